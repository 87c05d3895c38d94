"""Separable smoothing that leaves missing voxels out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core.grid import Grid
from .._core.jit import inline, kernel
from .._core.types import Array, Triple
from .scalar import Real, known, mirror


@dataclass(frozen=True)
class Smoother:
    """A symmetric filter whose weights sum to 1, with mirrored borders.

    It is computed as centre + Σ weight·(neighbour - centre), and a missing neighbour counts as
    equal to the centre. So flat regions stay exactly flat, missing voxels stay as they are, and
    blocks with and without holes take the same path, as chunked results require.
    """

    #: Per block axis, the weights at distances 1, 2, ...; the centre's is what they leave of 1.
    taps: Sequence[tuple[float, ...]]

    @classmethod
    def gaussian(cls, sigma: float, grid: Grid, truncate: float = 3.0) -> "Smoother":
        """Return a Gaussian whose `sigma` is in voxels of the finest axis."""
        taps = []
        for on, h in zip(grid.active, grid.spacing, strict=True):
            radius = int(truncate * sigma / h + 0.5) if on else 0
            side = [math.exp(-0.5 * (k * h / sigma) ** 2) for k in range(1, radius + 1)]
            total = 1 + 2 * sum(side)
            taps.append(tuple(weight / total for weight in side))
        return cls(taps)

    @property
    def reach(self) -> Triple:
        """The radius along each block axis."""
        return tuple(len(side) for side in self.taps)

    def __call__(self, u: Array) -> Array:
        """Return a smoothed copy of a C-contiguous 3D block, using one temporary."""
        result, spare = u, None
        for axis, side in enumerate(self.taps):
            if side:
                out = np.empty_like(u) if spare is None else spare
                weights = np.array(side, u.dtype)
                if axis == 2:
                    _along_rows(result, out, weights)
                else:
                    _across_rows(result, out, weights, axis)
                result, spare = out, None if result is u else result
        return u.copy() if result is u else result


@inline
def _add_pair(total: Array, centre: Array, before: Array, after: Array, weight: Real) -> None:
    for x in range(total.size):
        total[x] += weight * (known(before[x] - centre[x]) + known(after[x] - centre[x]))


@kernel
def _across_rows(u: Array, out: Array, weights: Array, axis: int) -> None:
    nz, ny, nx = u.shape
    for z in range(nz):
        for y in range(ny):
            centre, total = u[z, y], out[z, y]
            total[:] = 0
            for k in range(1, weights.size + 1):
                if axis == 0:
                    before, after = u[mirror(z - k, nz), y], u[mirror(z + k, nz), y]
                else:
                    before, after = u[z, mirror(y - k, ny)], u[z, mirror(y + k, ny)]
                _add_pair(total, centre, before, after, weights[k - 1])
            for x in range(nx):
                total[x] += centre[x]


@kernel
def _along_rows(u: Array, out: Array, weights: Array) -> None:
    nz, ny, nx = u.shape
    r = weights.size
    padded = np.empty(nx + 2 * r, u.dtype)
    middle = padded[r:]
    for z in range(nz):
        for y in range(ny):
            centre, total = u[z, y], out[z, y]
            for x in range(nx):
                middle[x] = centre[x]
                total[x] = 0
            for k in range(r):
                padded[k] = centre[mirror(k - r, nx)]
                middle[nx + k] = centre[mirror(nx + k, nx)]
            for k in range(1, r + 1):
                _add_pair(total, centre, padded[r - k :], padded[r + k :], weights[k - 1])
            for x in range(nx):
                total[x] += centre[x]
