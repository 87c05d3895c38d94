"""The network on the blocks of one image."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._core.grid import Grid
from .._core.plan import Block
from .._core.types import Array, Triple
from .boost import Boost
from .flow import Flow, band_for
from .network import NEWEST, levels, of_mode, stored


class Law(NamedTuple):
    """White noise of a known strength: ``variance = max(gain * intensity + offset, least)``."""

    gain: float
    offset: float
    least: float


@lru_cache(32)
def _flow(weights: str, ndim: int, ratio: float, told: bool, mapped: bool) -> tuple[Flow, Triple]:
    flow = Flow(levels(of_mode(stored(weights, ndim), told), ndim, ratio), mapped)
    return flow, flow.reach


@lru_cache(256)
def _sheets_held(flow: Flow, height: int, band: int) -> float:
    """Return the floats in all rings for each voxel of a sheet."""
    scales = np.cumprod([(1, 1, 1), *(level.cell for level in flow.levels)], 0)
    extents = [(np.zeros(3, int), -(-np.array([64, height, 64]) // scale)) for scale in scales]
    return sum(
        (slots + 1) * ring.channels / math.prod(scales[ring.level, ::2].tolist())
        for ring, slots in flow.schedule(extents[0], extents, band).slots.items()
    )


@dataclass(frozen=True)
class Diffusion:
    """A set of weights on an image's grid. Without a `law` it judges the noise by itself."""

    grid: Grid
    weights: str = NEWEST
    law: Law | None = None
    strength: float = 1.0
    #: Whether it is told the noise by a map in each call, and not by a `law`.
    mapped: bool = False

    @property
    def share(self) -> float:
        """The share of the network's change that is made.

        It was trained at a strength of 1. Below that, a share is certain to grow steadily from 0.
        Above, it is all of the change, and a `Boost` makes that larger.
        """
        return float(1 - (1 - min(self.strength, 1)) ** 1.5)

    @property
    def boost(self) -> Boost:
        """What becomes of a strength above 1."""
        return Boost.of(self.strength, self.weights, self._is_told)

    @property
    def _is_told(self) -> bool:
        return self.mapped or self.law is not None

    @property
    def _order(self) -> Triple:
        """The block axes as the network takes them: absent ones first, or else the coarsest."""
        if self.grid.ndim < 3:
            return tuple(sorted(range(3), key=self.grid.active.__getitem__))
        return tuple(sorted(range(3), key=lambda axis: axis != np.argmax(self.grid.spacing)))

    @property
    def _network(self) -> tuple[Flow, Triple]:
        depth, height, width = (self.grid.spacing[axis] for axis in self._order)
        ndim = max(self.grid.ndim, 2)
        ratio = depth / math.sqrt(height * width) if ndim == 3 else 1.0
        return _flow(self.weights, ndim, ratio, self._is_told, self.mapped)

    @property
    def reach(self) -> Triple:
        """How far a voxel's result depends on the input, along each block axis."""
        return self.grid.reach([self._network[1][self._order.index(axis)] for axis in range(3)])

    def scratch(self, shape: Triple) -> float:
        """Return the size of the rings for a block of this shape, as a multiple of the block's."""
        depth, height, width = (shape[axis] for axis in self._order)
        return (
            _sheets_held(self._network[0], min(-(-height // 16) * 16, 384), band_for(depth, width))
            / height
        )

    def __call__(
        self,
        u: Array,
        known: Array,
        block: Block,
        margin: Triple = (0, 0, 0),
        sigma: Array | None = None,
    ) -> Array:
        """Denoise the `known` voxels of a 3D block in place, but not within `margin` of a cut.

        If it is `mapped`, `sigma` is the noise's standard deviation at each voxel.
        """
        from .sweep import Sweep  # it imports numba

        order = list(self._order)
        low, high = (np.array(block.cuts) * np.array(margin)[:, None])[order].T
        view, known = u.transpose(order), known.transpose(order)
        if (low < view.shape - high).all():
            origin = tuple(block.origin[axis] for axis in order)
            sweep = Sweep(self._network[0], view.shape, u.dtype, origin, (low, view.shape - high))
            # In units of the noise, its variance is within float32's range.
            gain, offset, least = self.law or (0.0, 0.0, 0.0)
            unit = math.sqrt(least) or 1.0
            law = gain / unit, offset / unit**2, least / unit**2
            told = law if sigma is None else sigma.transpose(order)
            sweep.run(view, known, unit, told, self.boost, self.share, block.tick)
        return u
