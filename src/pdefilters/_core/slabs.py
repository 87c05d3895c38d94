"""Running cheap steps in place on a whole image, one slab to a thread.

A step that needs no temporaries runs almost as fast from main memory as from cache, as long as few
cores share the memory. Tiles then only add copies and halos. Here each thread advances its slab
where it lies, as if the cuts were borders, and the voxels that this spoils are replaced from a thin
copy of each cut's surroundings.
"""

import itertools
import math
from functools import partial

import numpy as np

from . import tiling
from .grid import Grid
from .layout import Layout
from .plan import Block, Plan
from .pool import Pool, Tick
from .types import Array

#: Beyond this many threads, memory is the limit and tiles in cache are faster.
MOST_THREADS = 4
#: The copies around the cuts are at most this share of the image.
SEAM_SHARE = 1 / 12
#: The widest halo of a round. Short rounds waste little, and let a run be cancelled.
_LONGEST = 2
#: Voxels that are converted and checked at a time, while they are in cache.
_PIECE = 2**16
#: On more voxels, a round would keep a cancelled run waiting.
_LARGEST = 2**27


def _axis(grid: Grid) -> int:
    """Return the outermost axis that can be cut, along which slabs are contiguous."""
    return grid.active.index(True)


def _widest_halo(grid: Grid, workers: int) -> int:
    return int(SEAM_SHARE * grid.shape[_axis(grid)] / (4 * max(workers - 1, 1)))


def is_cheap(plan: Plan) -> bool:
    """Tell whether a plan is many steps that need nothing but the block that they overwrite."""
    return plan.local and len(plan.steps) > 1 and not (plan.fields or plan.scratch)


def suit(plan: Plan, grid: Grid, workers: int) -> bool:
    """Tell whether slabs are faster than tiles for a whole image."""
    return (
        is_cheap(plan)
        and not (plan.mask or plan.link)
        and workers <= MOST_THREADS
        and tiling.TILE_VOXELS < math.prod(grid.shape) <= _LARGEST
        and tiling.widest_step(plan)[_axis(grid)] <= _widest_halo(grid, workers)
    )


def advance(plan: Plan, layout: Layout, source: Array, u: Array, pool: Pool, share: float) -> None:
    """Fill the C-contiguous block `u` with what all steps make of the block `source`."""
    axis = _axis(layout.grid)
    length, widest = u.shape[axis], _widest_halo(layout.grid, pool.workers)
    before = (slice(None),) * axis
    holes = []

    def load(start: int, stop: int, tick: Tick) -> None:
        piece = max(_PIECE * length // u.size, 1)
        for first in range(start, stop, piece):
            part = (*before, slice(first, min(first + piece, stop)))
            u[part] = source[part] if source.dtype.kind == "f" else layout.to_float(source[part])
            holes.append(not np.isfinite(u[part]).all())

    def run(steps: range, parts: list[tuple[int, Array]], tick: Tick) -> None:
        for start, part in parts:
            tick(0.0)
            origin = tuple(start * (a == axis) for a in range(3))
            result = plan.run(part, Block(origin, holes=any(holes)), steps)
            if result is not part:
                part[...] = result

    def edges(halo: int) -> list[int]:
        # Every thread but the last also takes the copy at its slab's end, so its slab is thinner.
        work = length + 4 * halo * (pool.workers - 1)
        return [*(i * (work // pool.workers - 4 * halo) for i in range(pool.workers)), length]

    pool.run([partial(load, *span) for span in itertools.pairwise(edges(0))])
    for steps in plan.rounds(plan.steps, lambda halo: halo[axis] <= min(widest, _LONGEST)):
        halo = plan.halo(steps)[axis]
        spans = list(itertools.pairwise(edges(halo)))
        work = [[(a, u[(*before, slice(a, b))])] for a, b in spans]
        for own, (_, cut) in zip(work, spans[:-1], strict=False):
            own.append((cut - 2 * halo, u[(*before, slice(cut - 2 * halo, cut + 2 * halo))].copy()))
        pool.run([partial(run, steps, own) for own in work], share * len(steps) / len(plan.steps))
        for _, (start, seam) in work[:-1]:
            u[(*before, slice(start + halo, start + 3 * halo))] = seam[
                (*before, slice(halo, 3 * halo))
            ]
