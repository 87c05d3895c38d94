"""Running one job from disk to disk, a block at a time."""

import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._core.job import Job
from .._core.plan import Plan
from .._core.types import AnyArray, Array, Region
from ..io._blocks import Blocks
from ..io._stored import PIECE_BYTES, arrange, blocks, cheap_block, chunks_of, compact, nbytes
from . import disk, passes
from .journal import Journal
from .passes import Marked, Sink
from .schedule import Resources, Schedule, schedule
from .watch import Meter
from .workers import Local, Task

#: An input is first copied to scratch if blocks would decode it more often than this.
_MOST_DECODING = 4
#: Sides of scratch blocks are multiples of this.
_SCRATCH_UNIT = 16
#: For the progress bar: the time that reading and writing a block takes, counted in steps.
_TRANSFER_STEPS = 8


@dataclass(frozen=True)
class Stream:
    """The passes of one run. One that an earlier run finished is skipped, as are its blocks."""

    folder: Path
    journal: Journal
    workers: Local

    def to_scratch(self, job: Job, name: str, meter: Meter) -> Blocks:
        """Return the job's result as a scratch array."""
        plan = schedule(job, self._resources(job), [_SCRATCH_UNIT] * len(job.layout.shape))
        sink = Blocks(self.folder / name, job.layout.shape, job.dtype, plan.block)
        self._filter(job, plan, sink, name, meter)
        return sink

    def to_zarr(self, job: Job, writer: Any, path: Path, meter: Meter) -> int:
        """Write the job's result and its pyramid with a `ZarrWriter`; count the clipped voxels."""
        plan = schedule(job, self._resources(job), list(writer.chunks.values()))
        chunks = {a: min(c, b) for (a, c), b in zip(writer.chunks.items(), plan.block, strict=True)}
        levels = writer.levels(path, chunks)
        if not self.journal.is_finished("create"):
            writer.create(path, levels)
            self.journal.finish("create")
        sinks = [Marked(level, self.folder / f"level-{i}") for i, level in enumerate(levels)]
        steps = _TRANSFER_STEPS + max(len(own.steps) for own in job.plans)
        sizes = [2 * _TRANSFER_STEPS * math.prod(level.shape) for level in levels[:-1]]
        first, *rest = meter.split([2 * steps * math.prod(levels[0].shape), *sizes])
        self._filter(job, plan, _Arranged(sinks[0], writer.order), "output", first)
        voxels = min(PIECE_BYTES // 2, self.journal.resources.memory // 16)
        for finer, sink, part in zip(levels, sinks[1:], rest, strict=False):
            task = passes.Shrink(finer, sink, job.dtype == bool)
            self._run(sink.folder.name, task, sink, sink.level.blocks(voxels), part)
        for leftover in list(path.rglob("*.partial")):  # of a process that was killed while writing
            leftover.unlink()
        writer.finish(path, levels)
        return sinks[0].clipped()

    def _resources(self, job: Job) -> Resources:
        """Leave room for a chunk of the input, packed and decoded."""
        resources = self.journal.resources
        chunk = 2 * math.prod(chunks_of(job.image)) * job.image.dtype.itemsize
        return replace(resources, memory=max(resources.memory - chunk, resources.memory // 2))

    def _filter(self, job: Job, plan: Schedule, sink: Sink, name: str, meter: Meter) -> None:
        layout, source = job.layout, job.image
        plans = [_portable(own) for own in job.plans]
        linked = any(own.link for own in plans)
        copies = min(len(plan.rounds) - 1 + linked + isinstance(sink, Blocks), 2)
        size = math.prod(layout.shape) * layout.dtype.itemsize
        begun = self.journal.is_finished(f"{name}-0") or any(self.folder.glob(f"{name}*"))
        if not begun:
            disk.require(self.folder, copies * size, "the scratch copies of the image")
        if isinstance(source, np.ndarray):
            copied = self.journal.resources.remote
        else:  # only for speed, so only if there is room to spare
            spare = disk.free(self.folder) - (copies + 1) * size
            roomy = 2 * nbytes(source) <= spare or (self.folder / f"{name}-input").exists()
            copied = roomy and plan.wasted_decoding(job) > _MOST_DECODING
        weights = [_TRANSFER_STEPS + max(map(len, steps)) for steps in plan.rounds]
        copying, *rounds, summing, linking = meter.split(
            [_TRANSFER_STEPS * copied, *weights, *[_TRANSFER_STEPS * linked] * 2]
        )
        if copied:
            source = self._copied(source, f"{name}-input", copying)
        parts = list(blocks(layout.shape, plan.block))
        for index, (steps, part) in enumerate(zip(plan.rounds, rounds, strict=True)):
            last = index + 1 == len(rounds) and not linked
            spill = Blocks(self.folder / f"{name}-{index}", layout.shape, layout.dtype, plan.block)
            target = sink if last else spill
            task = passes.Advance(source, target, layout, plans, steps, last)
            self._run(spill.folder.name, task, target, parts, part)
            self._discard(source)
            source = spill
        if linked and not self.journal.is_finished(name):
            summarise = passes.Summarise(source, layout, plans)
            answers = summarise.merge(parts, self.workers.map(summarise, parts, summing))
            left = [pair for pair in zip(parts, answers, strict=True) if not sink.has(pair[0])]
            self.workers.map(passes.Conclude(source, sink, layout, plans), left, linking)
            self.journal.finish(name)
            self._discard(source)

    def _copied(self, source: AnyArray, name: str, meter: Meter) -> Blocks:
        voxels = min(self.journal.resources.memory // 4, 2**26) // source.dtype.itemsize
        copy = Blocks(self.folder / name, source.shape, source.dtype, cheap_block(source, voxels))
        stream = replace(self, workers=Local(1)) if isinstance(source, np.ndarray) else self
        stream._run(
            name, passes.Copy(source, copy), copy, list(blocks(copy.shape, copy.block)), meter
        )
        return copy

    def _run(
        self, name: str, task: Task, sink: Sink, parts: Sequence[Region], meter: Meter
    ) -> None:
        if not self.journal.is_finished(name):
            self.journal.save()
            left = [region for region in parts if not sink.has(region)]
            _, rest = meter.split([len(parts) - len(left), len(left)])
            self.workers.map(task, left, rest)
            self.journal.finish(name)
        meter(1.0)

    def _discard(self, source: AnyArray) -> None:
        if isinstance(source, Blocks):
            shutil.rmtree(source.folder, ignore_errors=True)


def _portable(plan: Plan) -> Plan:
    """Return only what a worker needs of a plan."""
    fields = {name: compact(array) for name, array in plan.fields.items()}
    return replace(plan, parameters={}, fields=fields, curve=None)


@dataclass(frozen=True)
class _Arranged:
    """A sink whose axes are in another order than the image's."""

    sink: Sink
    order: Sequence[int | None]

    def _place(self, region: Region) -> Region:
        return tuple(slice(0, 1) if axis is None else region[axis] for axis in self.order)

    def has(self, region: Region) -> bool:
        return self.sink.has(self._place(region))

    def put(self, region: Region, values: Array) -> None:
        self.sink.put(self._place(region), arrange(values, self.order))
