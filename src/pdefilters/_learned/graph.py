"""The network as a graph of kernels, and the plan by which they move through a block together.

A *sheet* is all voxels of a block with one y. The network has dozens of channels for each voxel,
too many to keep for a whole block. So all nodes move along y together, a *band* of sheets at a
time, and each stays as far ahead as the later ones need. Between two nodes a ring buffer keeps only
the sheets that are still to be read.

Nothing here holds data; `buffers.py` does. Axes are (z, y, x), and level 0 is the finest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Literal, TypeAlias

import numpy as np

from .._core.types import Array, Triple
from .faint import Shares, bumps
from .network import Level

#: The first voxel and the one after the last, each of shape (..., 3).
Box: TypeAlias = tuple[Array, Array]
#: "read" and "write" exchange sheets with the block, "step" is that of `step.py`, and "map" applies
#: a NumPy function to each voxel. The others are the kernels of `transfer.py`.
Kind: TypeAlias = Literal[
    "read",
    "step",
    "downsample_share",
    "downsample",
    "combine",
    "upsample",
    "smooth",
    "contrast",
    "map",
    "write",
]
_NO_HALO = (0, 0, 0)
#: By the number of axes, how often the contrast is blurred to give a steady measure of the noise.
#: More would be steadier, but would widen the network's reach.
_CONTRAST_BLURS = {2: 12, 3: 5}


@dataclass(eq=False)
class RingBuffer:
    """Some channels at one level, passed from the node that writes them to those that read them.

    One that no node writes stays 0. One with no channels stands for an input that is absent.
    """

    level: int
    channels: int
    #: Whether it is in the block's own precision, as intensities are, rather than in float32.
    is_intensity: bool = False
    #: A step sends fluxes to its neighbours, so a voxel is complete only once the writer has gone
    #: this much further.
    lag: Triple = _NO_HALO


@dataclass(eq=False)
class Node:
    """One kernel on its way along y."""

    kind: Kind
    level: int
    #: Each ring, with how far around a voxel the node reads it.
    reads: Sequence[tuple[RingBuffer, Triple]]
    writes: Sequence[RingBuffer]
    #: A step's `Weights`, the matrix of "combine", or the function of "map".
    weights: Any = None


@dataclass(eq=False)
class Graph:
    """The nodes for a network's levels, each after those that it reads from."""

    levels: Sequence[Level]
    #: Whether the noise's law is read for each voxel. If not, the `laws` are filled once.
    mapped: bool = False
    #: How much of faint bumps is put back. Training leaves that out.
    bump_shares: Shares | None = None
    nodes: list[Node] = field(default_factory=list)
    #: At each level, the three terms of the noise's variance that `step.step` takes.
    laws: list[RingBuffer] = field(default_factory=list)
    #: At each level, the image and the share of each voxel that is known (not masked or missing).
    _pyramid: list[tuple[RingBuffer, RingBuffer]] = field(default_factory=list)

    def __post_init__(self) -> None:
        image, share = RingBuffer(0, 1, is_intensity=True), RingBuffer(0, 2)
        self.laws.append(RingBuffer(0, 3))
        inputs = [image, share, *self.laws] if self.mapped else [image, share]
        self.nodes.append(Node("read", 0, [], inputs))
        change, _ = self._cycle(0, image, share, RingBuffer(0, 0))
        taken_back = self._faint(change, self.bump_shares) if self.bump_shares else RingBuffer(0, 1)
        self.nodes.append(Node("write", 0, [(change, _NO_HALO), (taken_back, _NO_HALO)], []))

    def _faint(self, change: RingBuffer, bump_shares: Shares) -> RingBuffer:
        """Add the nodes that find what to take back of the change, as `faint.py` describes."""
        (_, finest), (_, share), (means, coarse) = (self._pyramid[index] for index in range(3))
        ndim = 1 + self.levels[1].cell[0]
        halo = tuple(n - 1 for n in self.levels[1].cell)
        contrast = self._add("contrast", RingBuffer(2, 1), coarse, means, halo=halo)
        for _ in range(_CONTRAST_BLURS[ndim]):
            contrast = self._add("smooth", RingBuffer(2, 1), coarse, contrast, halo=halo)
        contrast = self._add("upsample", RingBuffer(1, 1), contrast, RingBuffer(1, 0))

        def blurred(ring: RingBuffer) -> RingBuffer:
            return self._add("smooth", RingBuffer(1, 1), share, ring, halo=halo)

        once = blurred(self._add("downsample", RingBuffer(1, 1), finest, share, change))
        of_blurs = partial(bumps, bump_shares, ndim)
        bump = self._add("map", RingBuffer(1, 1), once, blurred(once), contrast, weights=of_blurs)
        # A bump's intensity is taken from around it, so that the sum is kept.
        even = self._add("map", RingBuffer(1, 1), bump, blurred(blurred(bump)), weights=np.subtract)
        return self._enlarged(even, finest)

    def _enlarged(self, coarse: RingBuffer, share: RingBuffer) -> RingBuffer:
        blocky = self._add(
            "upsample", RingBuffer(share.level, 1), coarse, RingBuffer(share.level, 0)
        )
        halo = tuple(n - 1 for n in self.levels[share.level].cell)
        return self._add("smooth", RingBuffer(share.level, 1), share, blocky, halo=halo)

    def _add(
        self,
        kind: Kind,
        out: RingBuffer,
        *rings: RingBuffer,
        halo: Triple = _NO_HALO,
        weights: Any = None,
    ) -> RingBuffer:
        self.nodes.append(Node(kind, out.level, [(ring, halo) for ring in rings], [out], weights))
        return out

    def _cycle(
        self, index: int, image: RingBuffer, share: RingBuffer, memory: RingBuffer
    ) -> tuple[RingBuffer, RingBuffer]:
        """Add the nodes of a level and all coarser ones; return its change and its memory.

        This is a V-cycle, as in multigrid. On the way down a level looks at the image and hands its
        memory on. On the way up it starts from the coarser level's change, and takes its steps.
        """
        level, coarser = self.levels[index], index + 1
        self._pyramid.append((image, share))
        reach = level.stencil.reach
        near = tuple(min(n, 1) for n in reach)
        change = RingBuffer(index, 1)  # no node fills it, so it stays 0

        def step(weights: Any, remember: bool) -> tuple[RingBuffer, RingBuffer]:
            is_look = not weights.gate.size
            new_change = RingBuffer(index, 0 if is_look else 1, lag=reach)
            new_memory = RingBuffer(index, len(weights.recall) if remember else 0)
            out = new_change, new_memory
            reads = [(image, reach), (share, reach), (change, reach), (memory, near)]
            reads.append((self.laws[index], _NO_HALO))
            self.nodes.append(Node("step", index, reads, out, weights))
            return out

        if level.up is None:  # the coarsest level
            memory = memory if memory.channels else RingBuffer(index, len(level.steps[0].recall))
        else:
            cells = self._add("downsample_share", RingBuffer(coarser, 2), share)
            means = self._add(
                "downsample", RingBuffer(coarser, 1, is_intensity=True), share, cells, image
            )
            self.laws.append(RingBuffer(coarser, 3))
            if self.mapped:
                mean_law = self._add(
                    "downsample", RingBuffer(coarser, 3), share, cells, self.laws[index]
                )
                of_a_mean = partial(np.multiply, np.float32(1 / math.prod(level.cell)))
                self._add("map", self.laws[coarser], mean_law, weights=of_a_mean)
            below = RingBuffer(coarser, 0)
            if level.look and level.down is not None:
                _, memory = step(level.look, remember=True)
                pooled = self._add(
                    "downsample", RingBuffer(coarser, memory.channels), share, cells, memory
                )
                below = self._add(
                    "combine", RingBuffer(coarser, len(level.down)), pooled, weights=level.down
                )
            coarse, below = self._cycle(coarser, means, cells, below)
            change = self._enlarged(coarse, share)
            below = self._add(
                "combine", RingBuffer(coarser, len(level.up)), below, weights=level.up
            )
            # The finest level's memory is too large to keep while the others run.
            from_look = memory if index else RingBuffer(index, 0)
            memory = self._add("upsample", RingBuffer(index, len(level.up)), below, from_look)
        for done, weights in enumerate(level.steps, 1):
            is_last_of_all = index == 0 and done == len(level.steps)
            change, memory = step(weights, remember=not is_last_of_all)
        return change, memory

    def wanted(self, node: Node, box: Box, ring: RingBuffer, halo: Triple) -> Box:
        """Return what a node reads of a ring for a box. Places count from the image's origin."""
        low, high = box[0] - halo, box[1] + halo
        cell = self.levels[min(node.level, ring.level)].cell
        if ring.level < node.level:
            return low * cell, high * cell
        if ring.level > node.level:
            return low // cell, -(-high // cell)
        return low, high

    def needs(self, result: Box) -> dict[Node, Box]:
        """Return the box that each node must compute for the result in a box."""
        boxes, wanted = {}, dict[RingBuffer, list[Box]]()
        for node in reversed(self.nodes):
            parts = [
                (low - ring.lag, high + ring.lag)
                for ring in node.writes
                for low, high in wanted.get(ring, ())
            ]
            lows, highs = zip(*parts or [result], strict=True)
            boxes[node] = np.minimum.reduce(lows), np.maximum.reduce(highs)
            for ring, halo in node.reads:
                wanted.setdefault(ring, []).append(self.wanted(node, boxes[node], ring, halo))
        return boxes

    @cached_property
    def scales(self) -> list[Triple]:
        """For each level, the voxels of the finest one that make one of its own along each axis."""
        cells = [(1, 1, 1), *(level.cell for level in self.levels[:-1])]
        return list(map(tuple, np.cumprod(cells, 0).tolist()))

    @cached_property
    def reach(self) -> Triple:
        """How far a voxel's result depends on the input, wherever it lies in the coarsest cell."""
        voxels = np.arange(2 ** len(self.levels))[:, None] + np.zeros(3, int)
        low, high = self.needs((voxels, voxels + 1))[self.nodes[0]]
        return tuple(np.maximum(voxels - low, high - voxels - 1).max(0).tolist())

    @cached_property
    def least_slots(self) -> dict[RingBuffer, int]:
        """The sheets that each ring holds beside a band, in a block of any height."""
        # A trial plan: a band of whole coarsest cells, in a block too tall for its ends to matter.
        band, height = 2 ** len(self.levels), 4 * self.reach[1]
        extents = [(np.zeros(3, int), height // np.array(scale)) for scale in self.scales]
        slots = self.plan_bands(extents[0], extents, band, [0] * len(self.nodes)).slots
        return {ring: count - band // self.scales[ring.level][1] for ring, count in slots.items()}

    def at_once(self, extents: Sequence[Box]) -> "BandPlan":
        """Plan one band that covers each level's extent, so that every ring keeps all sheets."""
        boxes = {node: extents[node.level] for node in self.nodes}
        edges = {node: np.array([low[1], high[1]]) for node, (low, high) in boxes.items()}
        heights = [int(high[1] - low[1]) for low, high in extents]
        # Also a ring that stays 0: the gradient finds a step's output by the places of its input.
        rings = [ring for node in self.nodes for ring in (*node.writes, *dict(node.reads))]
        slots = {ring: heights[ring.level] for ring in rings}
        return BandPlan(boxes, edges, slots)

    def plan_bands(
        self, keep: Box, extents: Sequence[Box], band: int, sections: Sequence[int]
    ) -> "BandPlan":
        """Plan the way along y, `band` sheets at a time, through each level's extent.

        Parameters
        ----------
        keep : Box
            The voxels whose result is wanted.
        extents : sequence of Box
            The block at each level.
        band : int
            The sheets of the finest level by which the result advances at a time.
        sections : sequence of int
            For each node, its section of the pipeline. A node that is n sections before another may
            be n bands ahead of it, so the ring between them needs that much more room.
        """
        boxes = {
            node: (
                np.maximum(low, extents[node.level][0]),
                np.minimum(high, extents[node.level][1]),
            )
            for node, (low, high) in self.needs(keep).items()
        }
        # The result's front begins so early that even the first node starts with one band.
        read = self.nodes[0]
        _, first_needed = self.needs((keep[0], keep[0] + 1))[read]
        ahead = int(first_needed[1] - boxes[read][0][1])
        fronts = np.arange(keep[0][1] - ahead - band, keep[1][1] + band, band)
        fronts = fronts[:, None] + np.zeros(3, int)
        edges = {
            node: high[:, 1].clip(boxes[node][0][1], boxes[node][1][1])
            for node, (_, high) in self.needs((fronts - 1, fronts)).items()
        }
        for node in self.nodes:
            edges[node][0] = boxes[node][0][1]
        return BandPlan(boxes, edges, self._slots(edges, extents, sections))

    def _slots(
        self, edges: dict[Node, Array], extents: Sequence[Box], sections: Sequence[int]
    ) -> dict[RingBuffer, int]:
        """Return each ring's size: the most sheets from the oldest still wanted to the newest."""
        slots, newest, written_in = {}, {}, {}
        for node, section in zip(self.nodes, sections, strict=True):
            edge = edges[node]
            is_unfinished = edge[:-1] < edge[-1]
            for ring in node.writes:
                newest[ring] = edge[1:] + ring.lag[1]
                written_in[ring] = section
                slots[ring] = int(np.diff(edge).max()) + 2 * ring.lag[1]
            for ring, halo in node.reads:
                if ring in newest:
                    starts = edge[:-1, None] + np.zeros(3, int)
                    oldest = self.wanted(node, (starts, starts), ring, halo)[0][:, 1]
                    writers_band = np.arange(len(oldest)) + section - written_in[ring]
                    held = newest[ring].take(writers_band, mode="clip") - oldest
                    slots[ring] = int(held[is_unfinished].max(initial=slots[ring]))
        heights = [int(high[1] - low[1]) for low, high in extents]
        return {ring: max(min(count, heights[ring.level]), 1) for ring, count in slots.items()}


@dataclass(frozen=True)
class BandPlan:
    """How a graph moves through one block."""

    #: All that each node computes.
    boxes: dict[Node, Box]
    #: For each node, the y at which each band begins, and last where the last one ends.
    edges: dict[Node, Array]
    #: The sheets that each ring holds.
    slots: dict[RingBuffer, int]
