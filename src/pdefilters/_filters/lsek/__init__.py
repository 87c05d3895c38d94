"""Single-step filters on local spectral evolution kernels (Sun, Wu, Wei and Wang)."""

from .deblur import deblur_lsek
from .denoise import denoise_lsek
from .edges import edges_lsek
from .enhance import enhance_lsek
from .evolve import evolve_lsek

__all__ = ["deblur_lsek", "denoise_lsek", "edges_lsek", "enhance_lsek", "evolve_lsek"]
