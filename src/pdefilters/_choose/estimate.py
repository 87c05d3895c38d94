"""The public face of the noise estimator."""

from collections.abc import Sequence

from .._core import checks
from .._core.prepare import Subject
from .._core.types import AnyArray
from .._noise import NoiseModel, estimate
from .noise_map import noise_map


def estimate_noise(
    image: AnyArray,
    *,
    channel_axis: int | None = None,
    axes: int | Sequence[int] | None = None,
    spacing: float | Sequence[float] | None = None,
    preserve_range: bool = False,
    as_map: bool = False,
) -> NoiseModel | list[NoiseModel] | AnyArray:
    """Measure an image's noise: its kind, its strength and its correlation between neighbours.

    Parameters
    ----------
    image : array
        A NumPy, dask or zarr array. Of a large one, at most 17 million voxels per channel are read.
    channel_axis : int, optional
        The axis that holds channels, each of which gets its own model.
    axes : int or sequence of int, optional
        The 1 to 3 spatial axes; by default all but `channel_axis`.
    spacing : float or sequence of float, optional
        The voxel size, as for a filter. It matters little here.
    preserve_range : bool, optional
        Measure integers as they are, instead of scaled as `skimage.util.img_as_float` does.
    as_map : bool, optional
        Return the standard deviation at each voxel instead, which `denoise` takes as `noise`. That
        reads the whole image, and takes about as long as denoising it.

    Returns
    -------
    NoiseModel, list of NoiseModel, or array
        The model, or with channels one for each. A map has the shape of `image`, and is a dask
        array if that is dask or zarr.

    Notes
    -----
    The variance is measured in the highest DCT bands of the flattest patches at each intensity
    [1]_, leaving out patches that are clipped or filled with one value. A constant, a line and the
    Rician curve are fitted to it, and the simplest that explains it is taken. What the blind
    network of `denoise_learned` removes replaces that model where it is likely to be more right, as
    for enlarged, registered or compressed images. Outliers are left out first. Along an axis that
    is not among `axes`, such as time, the differences between frames are an upper limit. Noise that
    changes from place to place is given at its usual level, unless you ask for a map.

    References
    ----------
    .. [1] Colom and Buades, "Analysis and extension of the Ponomarenko et al. method, estimating a
       noise curve from a single image", 2013.
       :DOI:`10.5201/ipol.2013.45`

    Examples
    --------
    >>> import numpy as np, pdefilters as pf
    >>> photons = np.random.default_rng(0).poisson(np.linspace(5, 200, 256), (256, 256))
    >>> model = pf.estimate_noise(4.0 * photons + 100)
    >>> model.kind, round(model.gain)
    ('poisson_gaussian', 4)
    """
    subject = Subject.of(
        image, channel_axis=channel_axis, axes=axes, spacing=spacing, preserve_range=preserve_range
    )
    if checks.flag(as_map, "as_map"):
        return noise_map(subject)
    samples = subject.samples
    models = [estimate(samples.pop(0)) for _ in range(len(samples))]
    return models[0] if subject.layout.channel_axis is None else models
