"""Detecting impulses again while deblurring, from what the estimate's blur fails to explain."""

import math

import numpy as np

from ..._core.types import Array

#: In the model's units: the first threshold on the residual, and its ratio from round to round.
_FIRST_THRESHOLD = 25.0
_RATIO = 0.76
#: The last threshold, in standard deviations of the noise.
_LAST_THRESHOLD = 3.0
#: Early rounds smooth more, or the estimate would explain faint impulses as detail. They do so by
#: this factor, and up to a weight that does not yet flatten a bead.
_EXTRA_SMOOTHING = 8.0
_MOST_WEIGHT = 0.05
#: Where impulses are rare, a residual is trusted up to this multiple of the typical one around it.
_LENIENCY = 8.0
#: The least weight at which to look for `blots`, and their residual as a share of their height.
PROBE_WEIGHT = 0.02
_BLOT_MISFIT = 0.27


def schedule(noise: str, weight: float, level: float) -> list[tuple[float, float, float]]:
    """Return each round's weight, and its thresholds for voxels first trusted and first flagged."""
    last = _LAST_THRESHOLD * level
    first = max(_FIRST_THRESHOLD, last)
    if noise == "salt_pepper":  # the first phase errs only on stray and on truly extreme values
        return [(weight, first, last)] * 2
    count = math.ceil(math.log(last / first) / math.log(_RATIO)) + 2
    highest = max(min(_EXTRA_SMOOTHING * weight, _MOST_WEIGHT), weight)
    weights = np.geomspace(highest, weight, count, endpoint=False).tolist()
    thresholds = np.geomspace(first, last, count).tolist()
    return list(zip(weights, thresholds, thresholds, strict=True))


class Redetector:
    """The trusted voxels of one block, from round to round.

    Photon noise is larger where the image is bright, and one threshold would drop good data there.
    So the threshold rises with the local residual, unless the first phase found impulses to be
    dense nearby: then they are the likelier cause.
    """

    def __init__(self, usable: Array, trusted: Array) -> None:
        self._usable, self._first, self.trusted = usable, trusted, trusted
        self._side = 5 if len(usable) > 1 else 7
        self._leniency = _LENIENCY * _local_mean(trusted, usable, self._side) ** 2

    def update(self, residual: Array, if_trusted: float, if_flagged: float) -> Array:
        """Return the new trusted voxels; `residual` is overwritten."""
        size = np.abs(residual, out=residual)
        small = np.where(self._first, size < if_trusted, size < if_flagged)
        # A geometric mean, which a few impulses among well fitted voxels hardly raise.
        typical = np.exp(_local_mean(np.log(size + 0.01), self.trusted, self._side))
        small |= size < self._leniency * typical
        self.trusted = small & self._usable
        return self.trusted


def blots(residual: Array, start: Array, usable: Array, trusted: Array, level: float) -> Array:
    """Return True around clusters too thick for the first phase, such as cosmic rays.

    No scene blurs to such sharp sides, so the residual there is a large share of the feature's own
    height, which it is not at a bead. The cluster's middle may fit well, and goes with the sides.
    """
    from scipy.ndimage import maximum_filter, minimum_filter

    window, size = _window(start, 7), np.abs(residual)
    misfits = trusted & (size > 8 * level)
    if misfits.any():
        misfits &= size > _BLOT_MISFIT * (
            maximum_filter(start, window) - minimum_filter(start, window)
        )
    if misfits.any():
        # Among dense impulses a cluster is chance, and its neighbours cannot be spared.
        sparse = _local_mean(trusted & ~misfits, usable, 25) > 0.75
        misfits = maximum_filter(sparse & (_local_mean(misfits, usable, 5) > 0.1), window)
    return np.asarray(misfits)


def _window(values: Array, side: int) -> list[int]:
    return [1 if n == 1 else side for n in values.shape]


def _local_mean(values: Array, where: Array, side: int) -> Array:
    from scipy.ndimage import uniform_filter

    window = _window(values, side)
    total = uniform_filter(np.multiply(values, where, dtype=np.float32), window)
    return np.asarray(total / np.maximum(uniform_filter(where.astype(np.float32), window), 1e-5))
