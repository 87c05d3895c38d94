"""Running the network on the blocks of one image: the way in for the rest of pdefilters.

The network is a few steps of Perona-Malik diffusion at several scales, with trained filters and
conductances. It is either *told* the noise's variance, or *blind*, and then judges it by itself.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._core.grid import Grid
from .._core.plan import Block, Demand
from .._core.types import Array, Triple
from .adapted import Adapted, blind_network
from .boost import Boost
from .faint import SHARES
from .graph import Graph
from .network import NEWEST, levels, of_mode, stored
from .pipeline import Pipeline

#: For `Stage.halo_work`: what a voxel of the halo costs, against one that is kept. The first steps
#: need all of the halo, and the last only a fifth of it. This is the mean, weighted by their costs.
HALO_WORK = 0.5
#: Below a strength of 1, `share` is 1 - (1 - strength) to this power, which levels off towards 1.
#: Do not change it: stored recipes would give other results.
_EASING = 1.5


class Law(NamedTuple):
    """White noise of a known strength: ``variance = max(gain * intensity + offset, least)``.

    `gain` is in the image's units, and `offset` and the floor `least` in their square.
    """

    gain: float
    offset: float
    least: float


@lru_cache(32)
def _graph(weights: str | Adapted, ndim: int, ratio: float, told: bool, mapped: bool) -> Graph:
    """Load and wire a network. Adapted weights have only a blind one."""
    if isinstance(weights, Adapted):
        name, arrays = weights.base, blind_network(weights, ndim)
    else:
        name, arrays = weights, of_mode(stored(weights, ndim), told)
    return Graph(levels(arrays, ndim, ratio), mapped, SHARES[name][ndim])


@dataclass(frozen=True)
class LearnedDiffusion:
    """A set of weights on an image's grid.

    Attributes
    ----------
    grid : Grid
        The whole image's shape and voxel size.
    weights : str or Adapted
        The name of a shipped set, or weights that `adapt` has trained further.
    law : Law or None
        The noise, in the image's units. With neither this nor a map, the network judges it.
    strength : float
        1 is as it was trained. See `share` and `boost` for other values.
    mapped : bool
        Whether each call is given a map of the noise, in place of a `law`.
    """

    grid: Grid
    weights: str | Adapted = NEWEST
    law: Law | None = None
    strength: float = 1.0
    mapped: bool = False

    @property
    def share(self) -> float:
        """The share of the network's change that is made.

        Below a strength of 1, the result is a blend of the input and the network's output, so it
        moves steadily with the strength. From 1 on the share is 1, and `boost` takes over.
        """
        return float(1 - (1 - min(self.strength, 1)) ** _EASING)

    @property
    def boost(self) -> Boost:
        """What becomes of a strength above 1."""
        return Boost.of(self.strength, self.weights, self._is_told)

    @property
    def _is_told(self) -> bool:
        return self.mapped or self.law is not None

    @property
    def order(self) -> Triple:
        """The block's axes in the network's order.

        In 1D and 2D those of length 1 come first. In 3D the most coarsely sampled one becomes z.
        """
        if self.grid.ndim < 3:
            return tuple(sorted(range(3), key=self.grid.active.__getitem__))
        return tuple(sorted(range(3), key=lambda axis: axis != np.argmax(self.grid.spacing)))

    @property
    def ratio(self) -> float:
        """A voxel's length along the network's z, over its width."""
        depth, height, width = (self.grid.spacing[axis] for axis in self.order)
        return depth / math.sqrt(height * width) if self.grid.ndim == 3 else 1.0

    @property
    def _network(self) -> Graph:
        ndim = max(self.grid.ndim, 2)  # a line is an image of one row
        return _graph(self.weights, ndim, self.ratio, self._is_told, self.mapped)

    @property
    def reach(self) -> Triple:
        """How far a voxel's result depends on the input, along each block axis."""
        return self.grid.reach([self._network.reach[self.order.index(axis)] for axis in range(3)])

    def demand(self, shape: Triple, threads: int) -> Demand:
        """Return the time for each voxel of a block, and the buffers as a multiple of its size."""
        sides = [shape[axis] for axis in self.order]
        pipeline = Pipeline.of(self._network, threads)
        return Demand(pipeline.nanoseconds(*sides), pipeline.ring_floats(*sides) / math.prod(sides))

    def __call__(
        self,
        u: Array,
        known: Array,
        block: Block,
        margin: Triple = (0, 0, 0),
        sigma: Array | None = None,
    ) -> Array:
        """Denoise a block in place, and return it.

        Parameters
        ----------
        u : array
            The block, as 3D floats in the order of the grid's axes.
        known : array of bool
            Of the same shape. Voxels that are False take no part, and stay as they are.
        block : Block
            Its place in the image, and its threads.
        margin : tuple of int
            Along each axis, the width of halo to leave uncomputed on the sides where the image goes
            on. If nothing remains, `u` comes back as it is.
        sigma : array, optional
            If `mapped`, the noise's standard deviation at each voxel, in the units of `u`.
        """
        from .sweep import Sweep  # it imports numba

        order = list(self.order)
        skipped = np.where(block.cuts, np.array(margin)[:, None], 0)
        low, high = skipped[order].T
        view, known = u.transpose(order), known.transpose(order)
        if (low < view.shape - high).all():
            origin = tuple(block.origin[axis] for axis in order)
            pipeline = Pipeline.of(self._network, block.team.size)
            sweep = Sweep(pipeline, view.shape, u.dtype, origin, (low, view.shape - high))
            # The sweep divides intensities, and any `sigma`, by `unit`. With the least noise for
            # that, a variance stays within float32's range.
            gain, offset, least = self.law or (0.0, 0.0, 0.0)
            unit = math.sqrt(least) or 1.0
            law = gain / unit, offset / unit**2, least / unit**2
            noise = law if sigma is None else sigma.transpose(order)
            sweep.run(view, known, unit, noise, self.boost, self.share, block)
        return u
