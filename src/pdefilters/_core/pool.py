"""Threads that report progress to, and are cancelled from, the calling thread."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from typing import Self

from . import checks, machine
from .types import Progress, Tick

_TOTAL = 1000
_POLL_SECONDS = 0.1
_MOST_THREADS = 4096
_CANCEL = ContextVar[Callable[[], object]]("cancel", default=lambda: None)


@contextmanager
def cancelled_by(check: Callable[[], object]) -> Iterator[None]:
    """Let `check` stop this thread's planning, which reports no progress, by raising."""
    token = _CANCEL.set(check)
    try:
        yield
    finally:
        _CANCEL.reset(token)


def heed_cancel() -> None:
    """Mark a place where planning may stop."""
    _CANCEL.get()()


def thread_count(workers: int | None) -> int:
    """Check `workers`; None means the cores that this process may use."""
    return (
        machine.cores() if workers is None else checks.integer(workers, "workers", 1, _MOST_THREADS)
    )


class Pool:
    """Runs batches of tasks, each batch a share of one whole run."""

    def __init__(self, workers: int | None = None, progress: Progress | None = None) -> None:
        self.workers = thread_count(workers)
        self._progress = progress
        self._done = 0.0
        self._cancelled = threading.Event()
        self._threads = ThreadPoolExecutor(self.workers, thread_name_prefix="pdefilters")

    def __enter__(self) -> Self:
        self._report(0.0)
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self._cancelled.set()
        self._threads.shutdown(cancel_futures=True)
        if kind is None and self._progress:
            self._progress(_TOTAL, _TOTAL)

    def run(self, tasks: Sequence[Callable[[Tick], None]], share: float = 0.0) -> None:
        """Run all tasks and wait. The first error, in a task or in `progress`, is raised."""
        running: dict[int, float] = {}

        def tick(index: int, fraction: float) -> None:
            if self._cancelled.is_set():
                raise CancelledError
            running[index] = max(running.get(index, 0.0), min(fraction, 1.0))

        if self._progress is None and (self.workers == 1 or len(tasks) == 1):
            for task in tasks:
                task(partial(tick, 0))
            return
        start, submitted = self._done, 0
        futures: dict[Future[None], int] = {}
        while submitted < len(tasks) or futures:
            while submitted < len(tasks) and len(futures) < 4 * self.workers:
                work = partial(tasks[submitted], partial(tick, submitted))
                futures[self._threads.submit(copy_context().run, work)] = submitted
                submitted += 1
            for future in wait(futures, _POLL_SECONDS, FIRST_COMPLETED).done:
                future.result()
                running.pop(futures.pop(future), None)
            finished = submitted - len(futures) + sum(list(running.values()))
            self._report(start + share * finished / len(tasks))

    def _report(self, done: float) -> None:
        self._done = max(self._done, done)
        if self._progress:
            self._progress(min(int(self._done * _TOTAL), _TOTAL - 1), _TOTAL)
