"""The larger block on which a restoration runs, and its first guess."""

from collections.abc import Sequence

import numpy as np

from ..._core.types import Array
from .spread import Spread

#: On a periodic canvas, the voxels in which each side's values turn into the opposite side's.
_SEAM = 4


def margins(
    shape: Sequence[int], spread: Spread, open_sides: Sequence[tuple[bool, bool]]
) -> list[tuple[int, int]]:
    """Return the voxels to add before and after each axis, at the sides where the scene goes on.

    They hold no data, only the unseen scene whose light the blur carries in. An asymmetric PSF
    needs them everywhere, as its canvas is periodic. They are widened to a fast transform length.
    """
    from scipy.fft import next_fast_len

    periodic, result = not spread.symmetric, []
    for n, radius, (low, high) in zip(shape, spread.radii, open_sides, strict=True):
        sides = 2 if periodic else low + high
        if n == 1 or not sides:
            result.append((0, 0))
            continue
        extra = next_fast_len(n + sides * (radius + _SEAM * periodic), real=True) - n
        before = extra // 2 if sides == 2 else extra * low
        result.append((before, extra - before))
    return result


def filled(values: Array, known: Array) -> Array:
    """Return `values` with each unknown voxel the mean of the nearest known ones; some must be."""
    from scipy.ndimage import uniform_filter

    if known.all():
        return values.copy()
    window = [min(n, 2) * 2 - 1 for n in values.shape]
    weights = uniform_filter(known.astype(values.dtype), window)
    reached = weights > 1e-3
    means = uniform_filter(np.where(known, values, 0), window) / np.maximum(weights, 1e-3)
    if not reached.all():
        coarse = filled(means[::2, ::2, ::2], reached[::2, ::2, ::2])
        means = np.where(reached, means, coarse[np.ix_(*(np.arange(n) // 2 for n in means.shape))])
    return np.where(known, values, means)
