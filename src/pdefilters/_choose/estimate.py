"""The public face of the noise estimator."""

from collections.abc import Sequence

from .._core.layout import Layout, as_array
from .._core.sample import Sample
from .._core.types import AnyArray
from .._noise import NoiseModel, estimate


def estimate_noise(
    image: AnyArray,
    *,
    channel_axis: int | None = None,
    axes: int | Sequence[int] | None = None,
    spacing: float | Sequence[float] | None = None,
    preserve_range: bool = False,
) -> NoiseModel | list[NoiseModel]:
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

    Returns
    -------
    NoiseModel or list of NoiseModel
        The model, or with `channel_axis` one for each channel.

    Notes
    -----
    The variance is measured in the highest DCT bands of the flattest patches at each intensity
    [1]_, leaving out patches that are clipped or filled with one value. A constant, a line and the
    Rician curve are fitted to it, and the simplest that explains it is taken. What the blind
    network of `denoise_learned` removes then checks that model, and replaces it if it is far off,
    as for enlarged, registered or compressed images. Noise that changes from place to place is
    given at its usual level.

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
    array = as_array(image)
    layout = Layout.of(
        array, channel_axis=channel_axis, axes=axes, spacing=spacing, preserve_range=preserve_range
    )
    samples = Sample.channels(array, layout)
    models = [estimate(samples.pop(0)) for _ in range(len(samples))]
    return models[0] if channel_axis is None else models
