"""Sharing a kernel's rows among threads."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ..._core.pool import Pool
from ..._core.types import Triple

#: Fewer voxels than this are not worth waking a thread for.
_SHARE = 2**16


@dataclass(frozen=True)
class Rows:
    """The rows of a block. No row's result depends on how they are shared out."""

    shape: Triple
    pool: Pool

    @property
    def workers(self) -> int:
        """The number of threads that the block is large enough for."""
        rows = self.shape[0] * self.shape[1]
        return max(min(self.pool.workers, rows, rows * self.shape[2] // _SHARE), 1)

    def run(self, kernel: Callable[..., None], *arguments: object) -> None:
        """Call `kernel(first, stop, *arguments)` on runs of rows that together are all of them."""

        def task(first: int, stop: int, tick: object) -> None:
            kernel(first, stop, *arguments)

        rows, workers = self.shape[0] * self.shape[1], self.workers
        edges = [rows * i // workers for i in range(workers + 1)]
        self.pool.run([partial(task, *run) for run in itertools.pairwise(edges)])
