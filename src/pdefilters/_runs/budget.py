"""The memory that a job's blocks need, and the budget that it makes for the planner."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core import planner, regions, threads
from .._core.job import Job
from .._core.notes import InputError, Note, Remedy
from .._core.plan import Plan
from .._core.planner import Budget, Schedule, Sides
from .._core.types import Triple
from ..io._arrays._stored import chunks_of, nbytes
from . import memory

#: Larger blocks gain little, and lose more work when a run is killed.
_LARGEST_BLOCK = 2**26
#: A cluster's work is not cut finer than this to give each worker some.
_SMALLEST_SHARE = 2**18
#: Writing a voxel to scratch and reading it back takes as long as this many simple steps.
SPILL_COST = 8
#: Block-sized temporaries of a plan's link.
_LINK_SCRATCH = 5
#: The allocator holds on to some of the memory that temporaries have freed.
_ALLOCATOR_SLACK = 1.4
#: A redundancy that the user is told of.
_WASTEFUL = 5


@dataclass(frozen=True)
class Resources:
    """What the work on one block may use."""

    memory: int
    threads: int
    #: How many blocks are worked on at once.
    slots: int = 1
    #: Whether the work is done by other processes.
    remote: bool = False


def fits_whole(job: Job, resources: Resources) -> bool:
    """Tell whether the image, its result and the work between fit in memory."""
    layout = job.layout
    channel = regions.shape_of(layout.parts[0])
    work = max(
        _temporaries(job, plan, channel, plan.halo(plan.steps), resources.threads)
        + math.prod(channel)
        * (_field_bytes(plan) + bool(plan.mask or plan.link) * layout.dtype.itemsize)
        for plan in job.plans
    )
    return (
        nbytes(job.image) + math.prod(layout.shape) * job.dtype.itemsize + work <= resources.memory
    )


def schedule(job: Job, resources: Resources, unit: Sequence[int]) -> Schedule:
    """Return the quickest schedule that fits. Its sides are multiples of `unit`, or shorter."""
    layout, largest = job.layout, math.inf
    shape = regions.shape_of(layout.parts[0])
    # Leave room for a chunk of the input, packed and decoded.
    chunk = 2 * math.prod(chunks_of(job.image)) * job.image.dtype.itemsize
    reserved = min(chunk, resources.memory // 2)
    if all(plan.local for plan in job.plans):  # any other plan is cut only where it must be
        share = math.prod(shape) // (2 * resources.slots) if resources.slots > 1 else math.inf
        largest = min(max(share, _SMALLEST_SHARE), _LARGEST_BLOCK)

    def load(block: Sides, halo: Sides) -> float:
        room = resources.memory - reserved
        return max(
            math.prod(block) / largest, _bytes(job, block, halo, resources.threads, room) / room
        )

    budget = Budget(load=load, unit=tuple(unit), exchange=SPILL_COST)
    best = planner.schedule(layout, shape, job.plans, budget)
    if not best.fits:
        needed = _bytes(job, best.block, layout.depth(best.halo), resources.threads, math.inf)
        enough = memory.describe(1.1 * memory.limit_for(needed + min(chunk, needed))).replace(
            " ", ""
        )
        cause = "this filter reaches too far to work in so little memory"
        raise InputError(Note(cause, Remedy("give it at least {}", "memory", enough)))
    return best


def slowness(job: Job, schedule: Schedule) -> Note | None:
    """Say so if the blocks are mostly halo, and that is much work."""
    shape = job.layout.shape
    factor = planner.redundancy(shape, schedule.block, job.layout.depth(schedule.halo))
    if factor < _WASTEFUL or factor * math.prod(shape) < _LARGEST_BLOCK:
        return None
    cause = f"the blocks that fit are so small that each voxel is read {factor:.0f} times"
    return Note(cause, Remedy("it is faster with more {}", "memory"))


def wasted_decoding(job: Job, schedule: Schedule) -> float:
    """Return how many voxels of the job's image are decoded for each that a block needs."""
    factor, depth = 1.0, job.layout.depth(schedule.halo)
    for n, b, h, c in zip(
        job.layout.shape, schedule.block, depth, chunks_of(job.image), strict=True
    ):
        spans = [(max(start - h, 0), min(start + b + h, n)) for start in range(0, n, b)]
        decoded = sum(min(-(-stop // c) * c, n) - start // c * c for start, stop in spans)
        factor *= decoded / sum(stop - start for start, stop in spans)
    return factor


def _bytes(job: Job, block: Sides, halo: Sides, workers: int, room: float) -> int:
    """Return the bytes that a block takes; only roughly if that is far more than `room`."""
    layout, real, plans = job.layout, job.layout.dtype.itemsize, job.plans
    outer = math.prod(planner.with_halo(layout.shape, block, halo))
    spilled = any(max(np.subtract(layout.depth(p.halo(p.steps)), halo)) > 0 for p in plans)
    source = max(job.image.dtype.itemsize, real * spilled)
    held = outer * (source + max(map(_field_bytes, plans)))
    # The result of one step is the block. That of several first holds their halos too.
    held += real * (outer if any(len(plan.steps) > 1 for plan in plans) else math.prod(block))
    if held > 2 * room:
        return 4 * held
    unlike = {(plan.reach, len(plan.steps)): plan for plan in plans}  # channels are mostly alike
    own = (
        _temporaries(job, plan, block, layout.gather(halo, 0), workers) for plan in unlike.values()
    )
    return held + max(math.prod(block) * real, *own)


def _field_bytes(plan: Plan) -> int:
    return sum(int(array.dtype.itemsize) for array in plan.fields.values())


def _temporaries(job: Job, plan: Plan, shape: Sides, halo: Triple, workers: int) -> int:
    voxels = _ALLOCATOR_SLACK * threads.temporaries(job.layout, shape, halo, plan, workers)
    if plan.link:
        voxels = max(voxels, _LINK_SCRATCH * math.prod(job.layout.gather(shape, 1)))
    return int(voxels * job.layout.dtype.itemsize)
