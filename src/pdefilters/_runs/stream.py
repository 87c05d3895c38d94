"""The driver for long runs: a job from disk to disk, a block at a time.

It works back from the blocks that the result lacks to what those need, and computes only that. So
a fresh run, a resumed one, one that lost files and one with less memory than before are one case.
"""

import itertools
import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._core import regions
from .._core.job import Job
from .._core.layout import Layout
from .._core.link import Ending
from .._core.notes import Note
from .._core.plan import Plan
from .._core.planner import Schedule
from .._core.tiles import Round
from .._core.types import AnyArray, Region
from ..io._arrays._blocks import Blocks
from ..io._arrays._stored import cheap_block, compact, nbytes
from ..io._output._claim import Claim
from . import disk, passes
from .journal import Journal
from .planning import Allowance, wasted_decoding
from .sinks import Sink
from .watch import Meter
from .workers import Local, Pass

#: An input is first copied to scratch if blocks would decode it more often than this.
MOST_DECODING = 4
#: The most bytes in a block of that copy.
_LARGEST_COPY = 2**26
#: For the progress: writing a voxel to scratch and reading it back counts as so many steps.
SPILL_COST = 8


@dataclass(frozen=True)
class _Round:
    steps: range
    sink: Sink
    #: The blocks that it has to compute.
    blocks: list[Region]


@dataclass(frozen=True)
class _Channel:
    """What is left to do in one channel."""

    region: Region
    plan: Plan
    rounds: list[_Round]
    #: The blocks that the result lacks.
    missing: list[Region]


@dataclass(frozen=True)
class Work:
    """What is left to do of a job, to fill a sink."""

    name: str
    schedule: Schedule
    sink: Sink
    channels: list[_Channel]

    @property
    def reads_image(self) -> bool:
        """Whether any of it starts from the job's image."""
        return any(channel.rounds[0].blocks for channel in self.channels)


@dataclass(frozen=True)
class Stream:
    """The folder of one run, and who works in it."""

    folder: Path
    journal: Journal
    workers: Local
    allowance: Allowance
    claim: Claim
    #: For the notes, and to cancel by.
    meter: Meter
    _checked: set[Path] = field(default_factory=set)

    def scratch(self, name: str, shape: Sequence[int], dtype: np.dtype[Any]) -> Blocks:
        """Return a scratch array, with the blocks that it already has."""
        return Blocks(self.folder / name, shape, dtype)

    def has_begun(self, name: str) -> bool:
        """Tell whether an earlier attempt left any blocks of a job."""
        return (self.folder / name).exists() or any(self.folder.glob(f"{name}-*"))

    def to_scratch(
        self, job: Job, name: str, schedule: Schedule, wanted: Sequence[Region] | None = None
    ) -> Work:
        """Plan the job's result, or the `wanted` parts of it, as a scratch array."""
        sink = self.scratch(name, job.layout.shape, job.dtype)
        return self.plan(job, name, schedule, sink, wanted)

    def missing(self, sink: Sink, wanted: Sequence[Region], sides: Sequence[int]) -> list[Region]:
        """Return the blocks that a sink lacks. Those of an earlier attempt are checked first."""
        saved = sink.saved()
        if saved and sink.folder not in self._checked:
            (part,) = self.meter.split([0])
            verdicts = self.workers.map(passes.Check(sink), saved, part)
            if damaged := [
                block for block, sound in zip(saved, verdicts, strict=True) if not sound
            ]:
                self.meter.note(
                    Note("some blocks of the earlier run were damaged, and are done again")
                )
            for block in damaged:
                sink.drop(block)
            saved = list(itertools.compress(saved, verdicts))
        self._checked.add(sink.folder)
        return regions.uncovered(wanted, sides, saved)

    def plan(
        self,
        job: Job,
        name: str,
        schedule: Schedule,
        sink: Sink,
        wanted: Sequence[Region] | None = None,
    ) -> Work:
        """Find what must be computed for a sink to hold the job's result."""
        wanted = [regions.whole(job.layout.shape)] if wanted is None else wanted
        lacking, channels = self.missing(sink, wanted, schedule.block), []
        for index, (region, plan) in enumerate(job.channels):
            missing = [regions.overlap(own, region) for own in lacking if regions.meet(own, region)]
            fields = {name: compact(array) for name, array in plan.fields.items()}
            channel = _Channel(region, plan.for_workers(fields), [], missing)
            rounds = self._rounds(channel, f"{name}-channel-{index}", job.layout, schedule, sink)
            channels.append(replace(channel, rounds=rounds))
        return Work(name, schedule, sink, channels)

    def _rounds(
        self, channel: _Channel, name: str, layout: Layout, schedule: Schedule, sink: Sink
    ) -> list[_Round]:
        """Find, from the last round back to the first, the blocks that each has to compute."""
        # A round's scratch is named for the steps taken. Rounds end where earlier ones did.
        plan, prefix = channel.plan, f"{name}-after-"
        earlier = {int(f.name.removeprefix(prefix)) for f in self.folder.glob(f"{prefix}*")}
        spans = itertools.pairwise([0, *sorted(earlier - {len(plan.steps)}), len(plan.steps)])
        each = [own for span in spans for own in plan.rounds(range(*span), schedule.halo)]
        needed = [channel.region] if plan.link and channel.missing else channel.missing
        rounds: list[_Round] = []
        for steps in reversed(each):
            store = sink
            if rounds or plan.link:
                store = self.scratch(f"{prefix}{steps.stop}", layout.shape, layout.dtype)
                needed = needed and self.missing(store, needed, schedule.block)
            rounds.append(_Round(steps, store, needed))
            needed = [layout.grow(block, plan.halo(steps)) for block in needed]
        return rounds[::-1]

    def fill(self, work: Work, job: Job, meter: Meter) -> None:
        """Do the work. The job's image is read only if the work `reads_image`."""
        source, copied = job.image, self._check_room(work, job)
        weights = [sum(SPILL_COST + len(r.steps) for r in c.rounds) for c in work.channels]
        copying, *parts = meter.split([SPILL_COST * copied * len(weights), *weights])
        if copied:
            source = self._copied(source, f"{work.name}-input", copying)
        for channel, part in zip(work.channels, parts, strict=True):
            plan, state, ending = channel.plan, source, Ending.of(channel.plan, job.layout)
            costs = [SPILL_COST + len(own.steps) for own in channel.rounds]
            *shares, summing, linking = part.split([*costs, *[SPILL_COST * bool(plan.link)] * 2])
            for own, share in zip(channel.rounds, shares, strict=True):
                last = ending if own.sink is work.sink else None
                steps = Round(plan, job.layout, own.steps, work.schedule.tiling)
                advance = passes.Advance(state, self.target(own.sink), steps, last)
                self.run(advance, own.blocks, channel.region, share)
                if state is not source or channel is work.channels[-1]:
                    self.discard(state)
                state = own.sink
            if plan.link:
                self._link(work, channel, state, ending, summing, linking)
                self.discard(state)

    def target(self, sink: Sink) -> passes.Target:
        """Return a sink as a pass writes to it."""
        return passes.Target(sink, self.claim)

    def run(self, work: Pass, blocks: Sequence[Region], whole: Region, meter: Meter) -> None:
        """Run a pass over the blocks that are left of a region."""
        left = sum(map(regions.size_of, blocks))
        _, rest = meter.split([regions.size_of(whole) - left, left])
        if blocks:
            self.journal.save()
            self.workers.map(work, blocks, rest)
        meter(1.0)

    def discard(self, source: AnyArray) -> None:
        """Remove an array if it is this run's scratch."""
        if isinstance(source, Blocks):
            self.claim.check()
            shutil.rmtree(source.folder, ignore_errors=True)

    def _link(
        self,
        work: Work,
        channel: _Channel,
        state: AnyArray,
        ending: Ending,
        summing: Meter,
        linking: Meter,
    ) -> None:
        if not channel.missing:
            return
        sides, parts = work.schedule.block, dict[tuple[int, ...], list[Region]]()

        def cell(block: Region) -> tuple[int, ...]:
            return tuple(s.start // n for s, n in zip(block, sides, strict=True))

        for part in channel.missing:
            parts.setdefault(cell(part), []).append(part)
        blocks = list(regions.blocks(channel.region, sides))
        summaries = self.workers.map(passes.Summarise(state, ending), blocks, summing)
        answers = zip(blocks, ending.merge(blocks, *summaries), strict=True)
        left = [
            (block, answer, parts[cell(block)]) for block, answer in answers if cell(block) in parts
        ]
        self.workers.map(passes.Conclude(state, self.target(work.sink), ending), left, linking)

    def _check_room(self, work: Work, job: Job) -> bool:
        """Refuse scratch that cannot fit, and tell whether to copy the image there first."""
        size = math.prod(job.layout.shape) * job.layout.dtype.itemsize
        needed = work.schedule.scratch_bytes
        if not self.has_begun(work.name):
            disk.require(self.folder, needed, "the scratch copies of the image")
        if not work.reads_image or isinstance(job.image, np.ndarray):
            return work.reads_image and self.allowance.remote
        # Only for speed, so only if there is room to spare.
        roomy = 2 * nbytes(job.image) <= disk.free(self.folder) - needed - size
        roomy |= (self.folder / f"{work.name}-input").exists()
        return roomy and wasted_decoding(job, work.schedule) > MOST_DECODING

    def _copied(self, source: AnyArray, name: str, meter: Meter) -> Blocks:
        voxels = int(min(self.allowance.memory / 4, _LARGEST_COPY)) // source.dtype.itemsize
        copy, whole = self.scratch(name, source.shape, source.dtype), regions.whole(source.shape)
        stream = replace(self, workers=Local(1)) if isinstance(source, np.ndarray) else self
        blocks = self.missing(copy, [whole], cheap_block(source, voxels, source.shape))
        stream.run(passes.Copy(source, self.target(copy)), blocks, whole, meter)
        return copy
