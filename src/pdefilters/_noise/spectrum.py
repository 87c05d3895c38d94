"""How correlated noise spreads over the bands of a small DCT."""

import functools
from collections.abc import Sequence

import numpy as np

from .._core.types import Array
from .model import Correlation, per_block_axis


@functools.cache
def dct_matrix(size: int) -> Array:
    """Return the orthonormal DCT-II, one basis function to a row."""
    k, j = np.ogrid[:size, :size]
    matrix: Array = np.cos(np.pi * k * (j + 0.5) / size) * np.sqrt(np.where(k, 2, 1) / size)
    return matrix


def lag_response(size: int, lags: int) -> Array:
    """Return what a covariance of 1 at each of 0 to `lags` voxels (columns) adds to each band."""
    basis = dct_matrix(size)
    columns = [2 * (basis[:, lag:] * basis[:, :-lag]).sum(1) for lag in range(1, lags + 1)]
    return np.stack([np.ones(size), *columns], 1)


def band_variances(sizes: Sequence[int], correlation: Correlation) -> Array:
    """Return each band's variance for noise of variance 1, as a 3D array of shape `sizes`."""
    z, y, x = (
        np.maximum(lag_response(size, len(lags)) @ [1, *lags], 0.02)
        for size, lags in zip(sizes, per_block_axis(correlation), strict=True)
    )
    result: Array = z[:, None, None] * y[:, None] * x
    return result
