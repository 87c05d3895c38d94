"""What to put back of the network's change: bumps in it that noise seldom makes.

The network was trained to make no spots of pure noise, so it flattens faint true ones as well. The
limits and shares below trade spots found against false ones, on the fields of `tests/spots.py`.
"""

import math
from typing import TypeAlias

import numpy as np

from .._core.types import Array

#: What a bump has beyond the first of these many standard deviations is put back, up to the second.
#: That cap keeps a rare high photon count from becoming a visible spot.
_FROM, _FULL = 1.5, 4.5
#: The shares of that which are put back after one blur and after two.
Shares: TypeAlias = tuple[float, float]
#: By the set of weights and the number of axes. "general-2" needs a larger second share to keep
#: nearly as many wide spots. That costs 0.07 dB on generated scenes, mostly on the empty ones.
SHARES: dict[str, dict[int, Shares]] = {
    "general-1": {2: (0.45, 0.75), 3: (0.9, 0.6)},
    "general-2": {2: (0.45, 1.5), 3: (0.9, 1.5)},
}
#: Per axis, the variance of white noise after one blur and after two, over that of a pair's mean.
_VARIANCES = (3 / 4, 35 / 64)
#: The mean absolute difference of two normal values, in their standard deviations.
_DIFFERENCE = 2 / math.sqrt(math.pi)


def bumps(shares: Shares, ndim: int, once: Array, twice: Array, contrast: Array) -> Array:
    """Return the part to take back of a change that was blurred `once` and `twice` by [1, 2, 1].

    `contrast` is the mean difference between the image's cells at the next coarser level. Structure
    raises it, so this acts on an even background only.
    """
    total = np.zeros_like(once)
    for blurred, share, variance in zip((once, twice), shares, _VARIANCES, strict=True):
        sigma = contrast * np.float32(variance ** (ndim / 2) / _DIFFERENCE)
        with np.errstate(over="ignore"):  # where there is no contrast at all
            size = np.minimum(abs(blurred) / np.maximum(sigma, 1e-37), _FULL)
        total += np.copysign(share * sigma * np.maximum(size - _FROM, 0), blurred)
    return total
