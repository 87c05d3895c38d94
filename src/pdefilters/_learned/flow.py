"""The network as nodes that pass rings of sheets on, and what each needs of the one before.

A block holds dozens of channels for each voxel, too many to keep. So all nodes move along y
together, each as far ahead as the later ones need, and a ring keeps only the sheets between them.
Boxes here are pairs of arrays, (..., 3) each: the first voxel and the one after the last.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Literal, TypeAlias

import numpy as np

from .._core.types import Array, Triple
from .faint import bumps
from .network import Level

Box: TypeAlias = tuple[Array, Array]
Kind: TypeAlias = Literal[
    "read", "step", "pool_share", "pool", "combine", "spread", "smooth", "contrast", "map", "write"
]
_NEAR = (0, 0, 0)
#: By the number of axes, how often the contrast is blurred to give a steady measure of the noise.
_CONTRAST_BLURS = {2: 12, 3: 5}


@dataclass(eq=False)
class Ring:
    """Channels at one level."""

    level: int
    channels: int
    #: Whether it is in the block's own precision, as intensities are, rather than in float32.
    exact: bool = False
    #: How far around itself the node that fills it adds to it.
    lag: Triple = _NEAR


@dataclass(eq=False)
class Node:
    """One kernel on its way along y. It reads each ring within a halo of its own voxels."""

    kind: Kind
    level: int
    reads: Sequence[tuple[Ring, Triple]]
    writes: Sequence[Ring]
    weights: Any = None


@dataclass(eq=False)
class Flow:
    """The nodes for a network's levels, each after those that it reads from."""

    levels: Sequence[Level]
    #: Whether the noise's law is read for each voxel. If not, the `laws` are filled once.
    mapped: bool = False
    #: Whether faint bumps are put back. Training leaves that out.
    restores: bool = True
    nodes: list[Node] = field(default_factory=list)
    #: At each level, the three terms of the noise's variance that `step.step` takes.
    laws: list[Ring] = field(default_factory=list)
    #: The image and its known share at each level.
    _pyramid: list[tuple[Ring, Ring]] = field(default_factory=list)

    def __post_init__(self) -> None:
        image, share = Ring(0, 1, exact=True), Ring(0, 2)
        self.laws.append(Ring(0, 3))
        inputs = [image, share, *self.laws] if self.mapped else [image, share]
        self.nodes.append(Node("read", 0, [], inputs))
        change, _ = self._cycle(0, image, share, Ring(0, 0))
        taken_back = self._faint(change) if self.restores else Ring(0, 1)
        self.nodes.append(Node("write", 0, [(change, _NEAR), (taken_back, _NEAR)], []))

    def _faint(self, change: Ring) -> Ring:
        """Add the nodes that find what to take back of the change, as `faint.py` describes."""
        (_, finest), (_, share), (means, coarse) = (self._pyramid[index] for index in range(3))
        ndim = 1 + self.levels[1].cell[0]
        halo = tuple(n - 1 for n in self.levels[1].cell)
        contrast = self._add("contrast", Ring(2, 1), coarse, means, halo=halo)
        for _ in range(_CONTRAST_BLURS[ndim]):
            contrast = self._add("smooth", Ring(2, 1), coarse, contrast, halo=halo)
        contrast = self._add("spread", Ring(1, 1), contrast, Ring(1, 0))

        def blurred(ring: Ring) -> Ring:
            return self._add("smooth", Ring(1, 1), share, ring, halo=halo)

        once = blurred(self._add("pool", Ring(1, 1), finest, share, change))
        found = self._add(
            "map", Ring(1, 1), once, blurred(once), contrast, weights=partial(bumps, ndim)
        )
        # A bump's intensity is taken from around it, so that the sum is kept.
        even = self._add("map", Ring(1, 1), found, blurred(blurred(found)), weights=np.subtract)
        return self._enlarged(even, finest)

    def _enlarged(self, coarse: Ring, share: Ring) -> Ring:
        blocky = self._add("spread", Ring(share.level, 1), coarse, Ring(share.level, 0))
        halo = tuple(n - 1 for n in self.levels[share.level].cell)
        return self._add("smooth", Ring(share.level, 1), share, blocky, halo=halo)

    def _add(
        self, kind: Kind, out: Ring, *rings: Ring, halo: Triple = _NEAR, weights: Any = None
    ) -> Ring:
        self.nodes.append(Node(kind, out.level, [(ring, halo) for ring in rings], [out], weights))
        return out

    def _cycle(self, index: int, image: Ring, share: Ring, memory: Ring) -> tuple[Ring, Ring]:
        """Add the nodes of a level and all coarser ones; return its change and its memory."""
        level, coarser = self.levels[index], index + 1
        self._pyramid.append((image, share))
        reach = level.stencil.reach
        near = tuple(min(n, 1) for n in reach)
        change = Ring(index, 1)  # no node fills it, so it stays 0

        def step(weights: Any, remember: bool) -> tuple[Ring, Ring]:
            flux = int(weights.gate.size > 0)
            out = Ring(index, flux, lag=reach), Ring(index, remember * len(weights.recall))
            reads = [(image, reach), (share, reach), (change, reach), (memory, near)]
            reads.append((self.laws[index], _NEAR))
            self.nodes.append(Node("step", index, reads, out, weights))
            return out

        if level.up is None:  # the coarsest level
            memory = memory if memory.channels else Ring(index, len(level.steps[0].recall))
        else:
            cells = self._add("pool_share", Ring(coarser, 2), share)
            means = self._add("pool", Ring(coarser, 1, exact=True), share, cells, image)
            self.laws.append(Ring(coarser, 3))
            if self.mapped:
                mean_law = self._add("pool", Ring(coarser, 3), share, cells, self.laws[index])
                of_a_mean = partial(np.multiply, np.float32(1 / math.prod(level.cell)))
                self._add("map", self.laws[coarser], mean_law, weights=of_a_mean)
            below = Ring(coarser, 0)
            if level.look and level.down is not None:
                _, memory = step(level.look, True)
                pooled = self._add("pool", Ring(coarser, memory.channels), share, cells, memory)
                below = self._add(
                    "combine", Ring(coarser, len(level.down)), pooled, weights=level.down
                )
            coarse, below = self._cycle(coarser, means, cells, below)
            change = self._enlarged(coarse, share)
            below = self._add("combine", Ring(coarser, len(level.up)), below, weights=level.up)
            # The finest level's memory is too large to keep while the others run.
            own = memory if index else Ring(index, 0)
            memory = self._add("spread", Ring(index, len(level.up)), below, own)
        for done, weights in enumerate(level.steps, 1):
            change, memory = step(weights, index > 0 or done < len(level.steps))
        return change, memory

    def wanted(self, node: Node, box: Box, ring: Ring, halo: Triple) -> Box:
        """Return what a node reads of a ring for a box. Places count from the image's origin."""
        low, high = box[0] - halo, box[1] + halo
        cell = self.levels[min(node.level, ring.level)].cell
        if ring.level < node.level:
            return low * cell, high * cell
        return (low // cell, -(-high // cell)) if ring.level > node.level else (low, high)

    def needs(self, result: Box) -> dict[Node, Box]:
        """Return the box that each node must compute for the result in a box."""
        boxes, wanted = {}, dict[Ring, list[Box]]()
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
    def least_slots(self) -> dict[Ring, int]:
        """The sheets that each ring holds beside a band, in a block of any height."""
        band, height = 2 ** len(self.levels), 4 * self.reach[1]
        extents = [(np.zeros(3, int), height // np.array(scale)) for scale in self.scales]
        slots = self.course(extents[0], extents, band, [0] * len(self.nodes)).slots
        return {ring: count - band // self.scales[ring.level][1] for ring, count in slots.items()}

    def at_once(self, extents: Sequence[Box]) -> "Course":
        """Plan one band that covers each level's extent, so that every ring keeps all sheets."""
        boxes = {node: extents[node.level] for node in self.nodes}
        edges = {node: np.array([low[1], high[1]]) for node, (low, high) in boxes.items()}
        heights = [int(high[1] - low[1]) for low, high in extents]
        # Also a ring that stays 0: the gradient finds a step's output by the places of its input.
        rings = [ring for node in self.nodes for ring in (*node.writes, *dict(node.reads))]
        slots = {ring: heights[ring.level] for ring in rings}
        return Course(boxes, edges, slots)

    def course(
        self, keep: Box, extents: Sequence[Box], band: int, sections: Sequence[int]
    ) -> "Course":
        """Plan the way along y, `band` sheets at a time, through each level's extent.

        `sections` has each node's, as in `pipeline.py`.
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
        slots, newest, written_in = {}, {}, {}
        for node, section in zip(self.nodes, sections, strict=True):
            edge = edges[node]
            edge[0], unfinished = boxes[node][0][1], edge[:-1] < edge[-1]
            for ring in node.writes:
                newest[ring], written_in[ring] = edge[1:] + ring.lag[1], section
                slots[ring] = int(np.diff(edge).max()) + 2 * ring.lag[1]
            for ring, halo in node.reads:
                if ring in newest:
                    starts = edge[:-1, None] + np.zeros(3, int)
                    oldest = self.wanted(node, (starts, starts), ring, halo)[0][:, 1]
                    writers_band = np.arange(len(oldest)) + section - written_in[ring]
                    held = newest[ring].take(writers_band, mode="clip") - oldest
                    slots[ring] = int(held[unfinished].max(initial=slots[ring]))
        heights = [int(high[1] - low[1]) for low, high in extents]
        return Course(boxes, edges, {r: max(min(n, heights[r.level]), 1) for r, n in slots.items()})


@dataclass(frozen=True)
class Course:
    """What each node computes in all, where in y each band ends for it, and each ring's sheets."""

    boxes: dict[Node, Box]
    edges: dict[Node, Array]
    slots: dict[Ring, int]
