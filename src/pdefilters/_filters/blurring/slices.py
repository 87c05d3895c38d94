"""Restoring a block as a whole, or slice by slice."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._core import regions
from ..._core.plan import Block
from ..._core.pool import Pool
from ..._core.types import Region, Tick, Triple


def in_slices(
    restore: Callable[[Region, Pool, Tick], None], shape: Triple, stacked: int | None, block: Block
) -> None:
    """Call `restore` on each slice along the `stacked` axis, or on all, sharing out the threads."""
    counts = [n if axis == stacked else 1 for axis, n in enumerate(shape)]
    parts = regions.split(regions.whole(shape), counts)
    done = np.zeros(len(parts))

    def task(number: int, heed_failures: Tick) -> None:
        def tick(fraction: float) -> None:
            heed_failures(fraction)
            done[number] = max(done[number], fraction)
            block.tick(float(done.mean()))

        with Pool(max(block.workers // len(parts), 1)) as threads:
            restore(parts[number], threads, tick)
        tick(1.0)

    with Pool(block.workers) as pool:
        pool.run([partial(task, number) for number in range(len(parts))])
