"""The network as tasks that pass rings of sheets on, and what each needs of the one before.

A block holds dozens of channels for each voxel, too many to keep. So all tasks move along y
together, each as far ahead as the later ones need, and a ring keeps only the sheets between them.
Boxes here are pairs of arrays, (..., 3) each: the first voxel and the one after the last.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from .._core.types import Array, Triple
from .network import Level

Box: TypeAlias = tuple[Array, Array]
Kind: TypeAlias = Literal[
    "read", "step", "pool_share", "pool", "combine", "spread", "smooth", "write"
]
_NEAR = (0, 0, 0)


@dataclass(eq=False)
class Ring:
    """Channels at one level."""

    level: int
    channels: int
    dtype: type[Any] = np.float32
    #: How far around itself the task that fills it adds to it.
    lag: Triple = _NEAR


@dataclass(eq=False)
class Task:
    """One kernel on its way along y. It reads each ring within a halo of its own voxels."""

    kind: Kind
    level: int
    reads: Sequence[tuple[Ring, Triple]]
    writes: Sequence[Ring]
    weights: Any = None


@dataclass
class Flow:
    """The tasks for a network's levels, each after those that it reads from."""

    levels: Sequence[Level]
    tasks: list[Task] = field(default_factory=list)

    def __post_init__(self) -> None:
        image, share = Ring(0, 1, np.float64), Ring(0, 2)
        self.tasks.append(Task("read", 0, [], [image, share]))
        change, _ = self._cycle(0, image, share, Ring(0, 0))
        self.tasks.append(Task("write", 0, [(change, _NEAR)], []))

    def _add(
        self, kind: Kind, out: Ring, *rings: Ring, halo: Triple = _NEAR, weights: Any = None
    ) -> Ring:
        self.tasks.append(Task(kind, out.level, [(ring, halo) for ring in rings], [out], weights))
        return out

    def _cycle(self, index: int, image: Ring, share: Ring, memory: Ring) -> tuple[Ring, Ring]:
        """Add the tasks of a level and all coarser ones; return its change and its memory."""
        level, coarser = self.levels[index], index + 1
        reach = level.stencil.reach
        near = tuple(min(n, 1) for n in reach)
        change = Ring(index, 1)  # no task fills it, so it stays 0

        def step(weights: Any, remember: bool) -> tuple[Ring, Ring]:
            flux = int(weights.gate.size > 0)
            out = Ring(index, flux, lag=reach), Ring(index, remember * len(weights.recall))
            reads = [(image, reach), (share, reach), (change, reach), (memory, near)]
            self.tasks.append(Task("step", index, reads, out, weights))
            return out

        if level.look and level.down is not None and level.up is not None:
            _, memory = step(level.look, True)
            cells = self._add("pool_share", Ring(coarser, 2), share)
            means = self._add("pool", Ring(coarser, 1, np.float64), share, cells, image)
            pooled = self._add("pool", Ring(coarser, memory.channels), share, cells, memory)
            below = self._add("combine", Ring(coarser, len(level.down)), pooled, weights=level.down)
            coarse, below = self._cycle(coarser, means, cells, below)
            blocky = self._add("spread", Ring(index, 1), coarse, Ring(index, 0))
            halo = tuple(n - 1 for n in level.cell)
            change = self._add("smooth", Ring(index, 1), share, blocky, halo=halo)
            below = self._add("combine", Ring(coarser, len(level.up)), below, weights=level.up)
            # The finest level's memory is too large to keep while the others run.
            own = memory if index else Ring(index, 0)
            memory = self._add("spread", Ring(index, len(level.up)), below, own)
        for done, weights in enumerate(level.steps, 1):
            change, memory = step(weights, index > 0 or done < len(level.steps))
        return change, memory

    def wanted(self, task: Task, box: Box, ring: Ring, halo: Triple) -> Box:
        """Return what a task reads of a ring for a box. Places count from the image's origin."""
        low, high = box[0] - halo, box[1] + halo
        cell = self.levels[min(task.level, ring.level)].cell
        if ring.level < task.level:
            return low * cell, high * cell
        return (low // cell, -(-high // cell)) if ring.level > task.level else (low, high)

    def needs(self, result: Box) -> dict[Task, Box]:
        """Return the box that each task must compute for the result in a box."""
        boxes, wanted = {}, dict[Ring, list[Box]]()
        for task in reversed(self.tasks):
            parts = [
                (low - ring.lag, high + ring.lag)
                for ring in task.writes
                for low, high in wanted.get(ring, ())
            ]
            lows, highs = zip(*parts or [result], strict=True)
            boxes[task] = np.minimum.reduce(lows), np.maximum.reduce(highs)
            for ring, halo in task.reads:
                wanted.setdefault(ring, []).append(self.wanted(task, boxes[task], ring, halo))
        return boxes

    @property
    def reach(self) -> Triple:
        """How far a voxel's result depends on the input, wherever it lies in the coarsest cell."""
        voxels = np.arange(2 ** len(self.levels))[:, None] + np.zeros(3, int)
        low, high = self.needs((voxels, voxels + 1))[self.tasks[0]]
        return tuple(np.maximum(voxels - low, high - voxels - 1).max(0).tolist())

    def schedule(self, keep: Box, extents: Sequence[Box], band: int) -> "Schedule":
        """Plan the way along y, `band` sheets at a time, through each level's extent."""
        boxes = {
            task: (
                np.maximum(low, extents[task.level][0]),
                np.minimum(high, extents[task.level][1]),
            )
            for task, (low, high) in self.needs(keep).items()
        }
        # The result's front begins so early that even the first task starts with one band.
        ahead = int(
            self.needs((keep[0], keep[0] + 1))[self.tasks[0]][1][1] - boxes[self.tasks[0]][0][1]
        )
        fronts = np.arange(keep[0][1] - ahead - band, keep[1][1] + band, band)[:, None] + np.zeros(
            3, int
        )
        edges = {
            task: high[:, 1].clip(boxes[task][0][1], boxes[task][1][1])
            for task, (_, high) in self.needs((fronts - 1, fronts)).items()
        }
        slots, newest = {}, {}
        for task in self.tasks:
            edge = edges[task]
            edge[0], unfinished = boxes[task][0][1], edge[:-1] < edge[-1]
            for ring in task.writes:
                newest[ring] = edge[1:] + ring.lag[1]
                slots[ring] = int(np.diff(edge).max()) + 2 * ring.lag[1]
            for ring, halo in task.reads:
                if ring in newest:
                    starts = edge[:-1, None] + np.zeros(3, int)
                    oldest = self.wanted(task, (starts, starts), ring, halo)[0][:, 1]
                    slots[ring] = int((newest[ring] - oldest)[unfinished].max(initial=slots[ring]))
        heights = [int(high[1] - low[1]) for low, high in extents]
        return Schedule(
            boxes, edges, {r: max(min(n, heights[r.level]), 1) for r, n in slots.items()}
        )


@dataclass(frozen=True)
class Schedule:
    """What each task computes in all, where in y each band ends for it, and each ring's sheets."""

    boxes: dict[Task, Box]
    edges: dict[Task, Array]
    slots: dict[Ring, int]
