"""How finely to cut an image, given what its halos cost."""

import math
from collections.abc import Sequence

from .plan import Plan
from .types import Triple

#: Voxels in a tile that stays in the last-level cache from one step to the next. With more than
#: two threads, which share that cache, tiles are smaller.
TILE_VOXELS = 2**21
#: Below this a tile is not worth a thread.
SMALLEST_TILE = 2**14
#: Above this a tile is cut whatever its halo costs, to bound the temporaries.
LARGEST_TILE = 2**23
#: Tiles are not cut further if one step would then do more than this multiple of the work.
TILE_REDUNDANCY = 1.5
#: A cut that gives idle threads work may multiply the work by this much.
_IDLE_REDUNDANCY = 1.8
#: Halos are exchanged, which costs a copy, once they add this much.
ROUND_REDUNDANCY = 1.26
#: Starting a row costs as much as this many voxels, so the last axis is cut last.
ROW_COST = 48


def redundancy(shape: Sequence[int], counts: Sequence[int], halo: Sequence[float]) -> float:
    """Return the voxels of all parts with their halos, as a multiple of the voxels in `shape`."""
    return math.prod(
        min(1 + 2 * h * (count - 1) / n, count)
        for n, count, h in zip(shape, counts, halo, strict=True)
    )


def widest_step(plan: Plan) -> Triple:
    """Return the halo that any single step fits in."""
    return tuple(
        max((s.reach[axis] for s in plan.stages if s.steps), default=0) for axis in range(3)
    )


def tile_counts(shape: Triple, plan: Plan, planes: int, workers: int) -> Triple:
    """Return the number of tiles along each block axis."""
    counts = [1, 1, 1]
    if not plan.local:
        return tuple(counts)
    reach, wanted = widest_step(plan), TILE_VOXELS * 2 / min(max(workers, 2), 8)
    largest = LARGEST_TILE if workers <= 4 else LARGEST_TILE / 2
    # Cuts across the first axis cost half, as the runner drops their halos step by step.
    penalty = (
        max(reach[0], 1) * (0.6 if len(plan.steps) > 1 else 1),
        max(reach[1], 1),
        max(reach[2], 1) + ROW_COST // 3,
    )

    def finer(axis: int) -> list[int]:
        # Doubling keeps the number of tiles a multiple of the usual numbers of cores.
        return [min(2 * c, shape[a]) if a == axis else c for a, c in enumerate(counts)]

    while True:
        tasks, voxels = planes * math.prod(counts), math.prod(shape) / math.prod(counts)
        idle = tasks % workers and tasks < 4 * workers and voxels >= 2 * SMALLEST_TILE
        options = [finer(axis) for axis in range(3) if counts[axis] < shape[axis]]
        if not options or not (idle or voxels > wanted):
            return tuple(counts)
        best = min(options, key=lambda option: redundancy(shape, option, penalty))
        cost = redundancy(shape, best, reach)
        # A thread with nothing to do is worth any halo that still leaves the tiles smaller.
        sooner = tasks < workers and cost < _IDLE_REDUNDANCY * redundancy(shape, counts, reach)
        if cost > TILE_REDUNDANCY and voxels <= largest and not sooner:
            return tuple(counts)
        counts = best
