"""Separable smoothing that leaves missing voxels out."""

import math
from dataclasses import dataclass

import numpy as np

from ..._core.grid import Grid
from ..._core.types import Array, Triple
from .convolution import Taps


@dataclass(frozen=True)
class Smoother:
    """A filter along each block axis in turn, with weights that sum to 1 and mirrored borders."""

    taps: tuple[Taps, ...]

    @classmethod
    def gaussian(cls, sigma: float, grid: Grid, truncate: float = 3.0) -> "Smoother":
        """Return a Gaussian whose `sigma` is in voxels of the finest axis."""
        taps = []
        for on, h in zip(grid.active, grid.spacing, strict=True):
            radius = int(truncate * sigma / h + 0.5) if on else 0
            offsets = range(-radius, radius + 1)
            weights = [math.exp(-0.5 * (k * h / sigma) ** 2) if k else 1.0 for k in offsets]
            total = math.fsum(weights)
            taps.append(Taps.of(offsets, [weight / total for weight in weights]))
        return cls(tuple(taps))

    @property
    def reach(self) -> Triple:
        """The radius along each block axis."""
        return tuple(taps.reach for taps in self.taps)

    def __call__(self, u: Array, out: Array | None = None) -> Array:
        """Return a C-contiguous 3D block, filtered, in `out`, which may be `u`."""
        out = np.empty_like(u) if out is None else out
        for axis, taps in enumerate(self.taps):
            if taps.offsets:
                u = taps.smooth(u, axis, out)
        if u is not out:
            out[...] = u
        return out
