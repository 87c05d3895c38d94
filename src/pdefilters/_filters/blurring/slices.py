"""Restoring a block as a whole, or slice by slice."""

import math
from collections.abc import Callable

import numpy as np

from ..._core import regions
from ..._core.plan import Block, Demand
from ..._core.pool import Team
from ..._core.types import Region, Tick, Triple
from .rows import useful_threads

#: The share of a restoration's time that a second thread does not shorten, from the benchmarks.
_SERIAL = 0.35


def in_slices(
    restore: Callable[[Region, Team, Tick], None], shape: Triple, stacked: int | None, block: Block
) -> None:
    """Call `restore` on each slice along the `stacked` axis, or on all, sharing out the threads."""
    counts = [n if axis == stacked else 1 for axis, n in enumerate(shape)]
    parts = regions.split(regions.whole(shape), counts)
    done = np.zeros(len(parts))

    def restore_part(number: int) -> None:
        def tick(fraction: float) -> None:
            done[number] = max(done[number], fraction)
            block.tick(float(done.mean()))

        restore(parts[number], block.team.limited(block.team.size // len(parts)), tick)
        tick(1.0)

    block.team.map(restore_part, range(len(parts)))


def demand_in_slices(
    of_one: Callable[[Triple], Demand], stacked: int | None, shape: Triple, threads: int
) -> Demand:
    """Return what `in_slices` takes, given what one part of a shape takes on one thread."""
    sides = tuple(1 if axis == stacked else n for axis, n in enumerate(shape))
    parts = math.prod(shape) // math.prod(sides)
    at_once, sharing = min(threads, parts), useful_threads(sides, threads // parts)
    nanoseconds, scratch = of_one(sides)
    nanoseconds *= (_SERIAL + (1 - _SERIAL) / sharing) * math.ceil(parts / at_once) / parts
    return Demand(nanoseconds, 1 + scratch * at_once / parts)
