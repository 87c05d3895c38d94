"""The public function, and the parameters that it takes from the data."""

import math
from collections.abc import Mapping
from typing import Any, Final, NamedTuple, Unpack

import numpy as np

from ..._core import checks
from ..._core.filter import image_filter
from ..._core.grid import Grid
from ..._core.notes import InputError
from ..._core.plan import Plan
from ..._core.sample import Sample
from ..._core.types import Array, Intensity, Shared
from ..._noise import NoiseModel, argument
from ..._noise import outliers as outlier_argument
from ..._noise.model import to_json
from ..._noise.outliers import Action, slicing_axis
from ..blurring.argument import spread_of
from ..blurring.spread import Spread
from ..impulses import medians
from ..numerics.separable import Smoother
from .restoration import Restoration

#: By the number of axes, the weight over the noise of one photon as the blur passes it.
_WEIGHTS = {1: 0.9, 2: 0.68, 3: 0.45}
#: Below the first of these peaks, in photons, and above the second, the weight rises. Dim data hold
#: little detail, and in bright data the errors of the PSF outweigh the noise.
_DIM, _BRIGHT = 20, 1000
#: The value of `outliers` with which a recipe of release 0.2.0 replays.
_MEDIAN: Final = "median"


@image_filter("Deconvolve", "sharpen", main=("psf", "weight"))
def deconvolve(
    image: Sample,
    psf: Array | Mapping[str, Any] | str | None = None,
    *,
    weight: float | None = None,
    background: Intensity | None = None,
    noise: NoiseModel | float | Mapping[str, Any] | None = None,
    outliers: Action | Mapping[str, Any] = "auto",
    max_num_iter: int = 400,
    tol: float = 1.5e-3,
    **_: Unpack[Shared],
) -> Plan:
    """Undo a microscope's blur and remove its haze.

    Parameters
    ----------
    image : array
        A NumPy, dask or zarr array, as the camera gave it.
    psf : array, str or dict
        The blur, as the image of a single point; by default from the optics that the file states.
        An array from `pdefilters.psf` has the image's voxel size and filtered axes, any sum, and
        its centre at ``shape // 2``. A 2D one restores each slice of a volume alone. A dict has
        "model" ("widefield" or "confocal") and the arguments of that function, and a list has one
        for each channel. A file's own optics fill in what is left out.
    weight : float, optional
        How much to smooth. Double it if the result is grainy, and halve it for more detail. By
        default it follows the noise and the PSF.
    background : float, optional
        The intensity where there is no object. The result is never below it. By default it is
        the image's darkest level, less the haze that may lie there.
    noise : NoiseModel, float or dict, optional
        The camera's noise, if you know it, as `denoise` takes it. By default it is measured.
    outliers : str or dict, optional
        Hot pixels. "auto" leaves out of the fit what the PSF cannot have made: a lone pixel, one
        that is faulty in every slice or frame and, if the PSF is well sampled, a sharp spot of up
        to 5 x 5 pixels. "remove" always leaves those spots out, and "keep" looks for none.
    max_num_iter : int, optional
        The most iterations to run. A warning says if they were not enough.
    tol : float, optional
        Stop once an iteration changes the result by less than this fraction of its contrast.

    Returns
    -------
    array
        The restored image, in the units of `image`; a dask array if that is dask or zarr.

    Notes
    -----
    Hot and dead pixels are found first and left out of the fit, as in [1]_. The object, in photons
    above the background, is v² on a grid that extends beyond the image. With the blur H, v
    minimises the Poisson deviance of ``H v²`` plus::

        Σ weight (|∇v| + |Hessian v|) + 2 (min(weight, 0.1) |Hessian v|)²

    The few percent of light that this loses are then given back. The problem is global, so a
    chunked result is close to the whole one but not equal to it.

    References
    ----------
    .. [1] Cai, Chan and Nikolova, "Fast two-phase image deblurring under impulse noise", 2010.

    Examples
    --------
    >>> import numpy as np, pdefilters as pf
    >>> from scipy import signal
    >>> sharp = 20 + 2000 * (abs(np.hypot(*np.ogrid[-48:48, -48:48]) - 20) < 2)
    >>> psf = pf.psf.widefield(1.3, 520, (0.05, 0.05))
    >>> blurred = 20 + signal.fftconvolve(sharp - 20, psf, "same")
    >>> image = np.random.default_rng(0).poisson(blurred)
    >>> result = pf.deconvolve(image, psf, preserve_range=True)
    >>> bool(np.std(result - sharp) < 0.7 * np.std(image - sharp))
    True
    """
    weight = checks.optional(checks.positive, weight, "weight")
    background = checks.optional(checks.number, background, "background")
    max_num_iter = checks.steps(max_num_iter, "max_num_iter", 1)
    tol = checks.positive(tol, "tol")
    by_medians = isinstance(outliers, str) and str(outliers) == _MEDIAN
    if not by_medians:
        outlier_argument.check(outliers)
    spread, psf = spread_of(image, psf)
    noise = argument.of_channel(image, noise)
    # A blurred image has few flat parts, so the estimator alone would often settle for even noise.
    if not (model := argument.model_of(image, "poisson_gaussian" if noise is None else noise)):
        raise InputError("deconvolve needs a model of the noise, so noise cannot be 'blind'")

    if noise is None or model.gain <= 0:
        even = _as_photons(model, image.once(_levels))
        model = model if model.gain > even.gain else even
    if background is None:
        background = _background(model, image.once(_levels), spread)
    dark = max(float(model.variance(background)) / model.gain**2, 0.01)
    if weight is None:
        peak = (image.once(_levels).brightest - background) / model.gain
        weight = _automatic_weight(spread, peak, dark)
    found = None if by_medians else outlier_argument.detector_of(image, outliers)
    if found and isinstance(outliers, str) and (counts := outlier_argument.counts(image, found)):
        checks.tell(f"found {counts}")
    parameters = dict(
        psf=psf,
        weight=weight,
        background=background,
        noise=to_json(model),
        outliers=found.stored if found else outliers,
        max_num_iter=max_num_iter,
        tol=tol,
    )
    settings = (background, model.gain, dark, weight, max_num_iter, tol)
    restoration = Restoration(spread, image.grid, *settings, _MEDIAN if by_medians else found)
    return Plan(parameters, [restoration.stage()], local=False)


class _Levels(NamedTuple):
    """An image's intensities, noise and hot pixels aside."""

    darkest: float
    #: A tenth of the voxels are darker.
    dark: float
    median: float
    brightest: float


def _levels(image: Sample) -> _Levels:
    image = image.once(outlier_argument.without_outliers)
    excerpts = [
        np.array(values, order="C") for values in image.excerpts if np.isfinite(values).any()
    ]
    if not excerpts:
        return _Levels(0.0, 0.0, 0.0, 0.0)
    smooth = [Smoother.gaussian(2, Grid(values.shape))(values).ravel() for values in excerpts]
    darkest, dark, median = np.nanquantile(np.concatenate(smooth), [0.002, 0.1, 0.5]).tolist()
    grid = image.grid
    plane = [on and axis != slicing_axis(grid) for axis, on in enumerate(grid.active)]
    peaks = [np.nanmax(medians.median(v, plane) if any(plane) else v) for v in excerpts]
    return _Levels(darkest, dark, median, float(max(median, *peaks)))


def _background(model: NoiseModel, levels: _Levels, spread: Spread) -> float:
    """Return a level below the darkest, which holds haze too, but not below 0 or no photons.

    Too high a level cuts off the object, and too low a one costs little, so this leans low. An
    empty background is even. Where the darkest parts are not, the PSF's tails have filled them.
    """
    tails = float(spread.weights[spread.weights < 0.01 * spread.weights.max()].sum())
    haze = max(0.4 * (levels.median - levels.darkest), 7 * tails * (levels.dark - levels.darkest))
    lowest = max(-model.offset / model.gain, 0.0 if levels.darkest >= 0 else -math.inf)
    return min(max(levels.darkest - haze, lowest), levels.darkest)


def _as_photons(model: NoiseModel, levels: _Levels) -> NoiseModel:
    """Return photon noise that is nearly as even as this noise is."""
    span = max(levels.brightest - levels.darkest, model.sigma) or 1.0
    sigma = max(model.sigma, 1e-3 * span)
    gain = sigma**2 / (3 * span)
    return NoiseModel("poisson_gaussian", sigma, gain, sigma**2 - gain * levels.darkest)


def _automatic_weight(spread: Spread, peak: float, dark: float) -> float:
    """Return a weight that just flattens the noise, as the blur passes it back to the object."""
    ndim = max(sum(n > 1 for n in spread.weights.shape), 1)
    peak = max(peak, 1e-3)
    # Where the camera's own noise outweighs the photons', a count holds less than a photon does.
    share = peak / (peak + 3 * dark)
    photons = max(peak * share, 1.0)
    rise = max(1, (_DIM / photons) ** 0.4, (photons / _BRIGHT) ** 0.5)
    return _WEIGHTS[ndim] * math.sqrt(share * float(np.sum(spread.weights**2))) * rise
