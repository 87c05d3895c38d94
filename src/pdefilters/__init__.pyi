from . import io as io
from . import metrics as metrics
from . import psf as psf
from ._choose.denoise import denoise as denoise
from ._choose.estimate import estimate_noise as estimate_noise
from ._filters.deblur_impulse import deblur_impulse as deblur_impulse
from ._filters.despeckle import despeckle as despeckle
from ._filters.forward_backward import sharpen_fab as sharpen_fab
from ._filters.forward_backward import sharpen_tfab as sharpen_tfab
from ._filters.fourth_order import denoise_fourth_order as denoise_fourth_order
from ._filters.impulses import adaptive_median as adaptive_median
from ._filters.impulses import center_weighted_median as center_weighted_median
from ._filters.impulses import detect_impulses as detect_impulses
from ._filters.lsek import deblur_lsek as deblur_lsek
from ._filters.lsek import denoise_lsek as denoise_lsek
from ._filters.lsek import edges_lsek as edges_lsek
from ._filters.lsek import enhance_lsek as enhance_lsek
from ._filters.lsek import evolve_lsek as evolve_lsek
from ._filters.multi_band import denoise_multi_band as denoise_multi_band
from ._filters.perona_malik import denoise_perona_malik as denoise_perona_malik
from ._filters.tensor import denoise_edge_enhancing as denoise_edge_enhancing
from ._filters.tensor import enhance_coherence as enhance_coherence
from ._filters.two_band import denoise_two_band as denoise_two_band
from ._noise import NoiseModel as NoiseModel
from ._runs.process import process as process
from ._runs.recipe import Recipe as Recipe

__version__: str
