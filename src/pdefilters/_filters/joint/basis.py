"""The transform across the planes of a group, which gathers what they share in a few components."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core import checks
from ..._core.jit import kernel
from ..._core.layout import Layout
from ..._core.notes import InputError
from ..._core.sample import Sample
from ..._core.types import Array
from ..._noise.stabilise import Stabiliser
from ..numerics.separable import Smoother

#: A longer series is a movie, whose frames change slowly, and gets cosines throughout.
_LONGEST_FITTED = 160
#: Principal components are taken if they lower the components' mean log variance by this much.
_CLEARLY = 0.15


def cosines(count: int) -> Array:
    """Return the orthonormal cosine transform of this many values."""
    matrix = np.cos(np.pi * np.outer(np.arange(count), np.arange(count) + 0.5) / count)
    return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True))


def fitted(image: Sample, stabiliser: Stabiliser | None) -> list[Any]:
    """Return for each group its principal components or None, or nothing if all would be None."""
    layout = image.layout
    if layout.joins_channels or layout.joint_length > _LONGEST_FITTED:
        return []
    planes = image.once(Sample.across).copy()
    planes = stabiliser.forward(planes) if stabiliser else planes
    fine, coarse = (Smoother.gaussian(sigma, image.grid) for sigma in (0.7, 3))
    with np.errstate(invalid="ignore"):
        detail = np.array([(fine(plane) - coarse(plane)).ravel() for plane in planes], float)
    found = [_components(detail[i : i + layout.group]) for i in range(0, len(detail), layout.group)]
    return found if any(found) else []


def _components(detail: Array) -> list[list[float]] | None:
    detail = detail[:, np.isfinite(detail).all(0)]
    if detail.shape[1] < 100 * len(detail) or not detail.any():
        return None
    detail /= abs(detail).max()
    covariance, usual = detail @ detail.T, cosines(len(detail))
    covariance += 1e-9 * covariance.trace() * np.eye(len(detail))
    variances, vectors = np.linalg.eigh(covariance)
    gain = np.log(np.diag(usual @ covariance @ usual.T) / variances).mean()
    return vectors.T[::-1].round(4).tolist() if gain > _CLEARLY else None


def checked(mixing: Any) -> list[Any]:
    """Return the argument `mixing` as JSON values."""
    try:
        arrays = [None if own is None else np.array(own, float) for own in mixing]
        if all(m is None or np.allclose(m @ m.T, np.eye(len(m)), atol=0.01) for m in arrays):
            return [None if m is None else np.atleast_2d(m).tolist() for m in arrays]
    except (TypeError, ValueError):
        pass
    raise InputError("mixing must be a list with an orthonormal matrix, or None, for each group")


def matrices(mixing: Sequence[Any], layout: Layout) -> dict[int, Array]:
    """Return the given matrices by the place of their group's first plane."""
    starts = range(0, layout.joint_length, layout.group)
    sizes = [min(layout.group, layout.joint_length - start) for start in starts]
    if mixing and (
        len(mixing) != len(sizes)
        or any(own and np.shape(own) != (n, n) for own, n in zip(mixing, sizes, strict=True))
    ):
        checks.warn("mixing is for a series of another length, so cosine transforms are used")
        return {}
    return {start: np.array(own) for start, own in zip(starts, mixing, strict=False) if own}


def inverse(matrix: Array) -> Array:
    """Invert a nearly orthonormal matrix by Newton's steps, which round alike on every machine."""

    def product(a: Array, b: Array) -> Array:
        return np.array([[math.fsum(row * column) for column in b.T] for row in a])

    result = matrix.T
    for _ in range(4):
        result = 2 * result - product(result, product(matrix, result))
    return result


@kernel
def transform(matrix: Array, planes: Array) -> None:
    """Multiply each column of a 2D array by a matrix, in place and in a fixed order."""
    count, length = planes.shape
    sums = np.empty((count, 512), planes.dtype)
    for start in range(0, length, 512):
        size = min(512, length - start)
        for k in range(count):
            total = sums[k]
            total[:] = 0
            for i in range(count):
                row, weight = planes[i, start:], matrix[k, i]
                for x in range(size):
                    total[x] += weight * row[x]
        for k in range(count):
            row = planes[k, start:]
            for x in range(size):
                row[x] = sums[k, x]
