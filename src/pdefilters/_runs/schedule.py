"""Cutting a job into blocks and rounds that fit in memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .._core import regions, tiling
from .._core.job import Job
from .._core.plan import Plan
from .._core.types import Triple
from ..io._stored import chunks_of, nbytes
from . import memory

#: Larger blocks gain little, and lose more work when a run is killed.
_LARGEST_BLOCK = 2**26
#: A cluster's work is not cut finer than this to give each worker some.
_SMALLEST_SHARE = 2**18
_SHORTEST_SIDE = 8
#: Writing a voxel to scratch and reading it back takes as long as this many simple steps.
_SPILL_COST = 8
#: Block-sized temporaries of a plan's link.
_LINK_SCRATCH = 5
#: The allocator holds on to some of the memory that a tile's temporaries have freed.
_ALLOCATOR_SLACK = 1.4


@dataclass(frozen=True)
class Resources:
    """What the work on one block may use."""

    memory: int
    threads: int
    #: How many blocks are worked on at once.
    slots: int = 1
    #: Whether the work is done by other processes.
    remote: bool = False


@dataclass(frozen=True)
class Schedule:
    """The shape of a block, and for each round the steps of each channel."""

    block: tuple[int, ...]
    rounds: list[list[range]]
    #: The widest halo of any round, per axis of the image.
    halo: tuple[int, ...]

    def wasted_decoding(self, job: Job) -> float:
        """Return how many voxels of the job's image are decoded for each that a block needs."""
        factor = 1.0
        for n, b, h, c in zip(
            job.layout.shape, self.block, self.halo, chunks_of(job.image), strict=True
        ):
            starts = range(0, n, b)
            spans = [(max(start - h, 0), min(start + b + h, n)) for start in starts]
            decoded = sum(min(-(-stop // c) * c, n) - start // c * c for start, stop in spans)
            factor *= decoded / sum(stop - start for start, stop in spans)
        return factor


def fits_whole(job: Job, resources: Resources) -> bool:
    """Tell whether the image, its result and the work between fit in memory."""
    layout = job.layout
    channel = regions.shape_of(layout.channels[0])
    voxels = math.prod(layout.shape)
    work = max(
        _temporaries(job, plan, channel, resources.threads)
        + math.prod(channel)
        * (_field_bytes(plan) + bool(plan.mask or plan.link) * layout.dtype.itemsize)
        for plan in job.plans
    )
    return nbytes(job.image) + voxels * job.dtype.itemsize + work <= resources.memory


def schedule(job: Job, resources: Resources, unit: Sequence[int]) -> Schedule:
    """Return the quickest schedule that fits.

    Along each axis a block is a multiple of `unit` or shorter than it. More rounds have thinner
    halos and so repeat less work, but each writes the whole image to scratch.
    """
    layout = job.layout
    most = max(len(plan.steps) for plan in job.plans)
    # A step costs about as many simple ones as it reaches voxels.
    work = max(most, *(max(plan.halo(plan.steps)) for plan in job.plans))
    best, lowest, needed, count = None, math.inf, 0, 1
    while True:
        each = [_rounds(plan, count) for plan in job.plans]
        halos = [plan.halo(r) for plan, rounds in zip(job.plans, each, strict=True) for r in rounds]
        halo = layout.scatter([max(h) for h in zip(*halos, strict=True)], [0] * len(unit))
        length = max(map(len, each))
        block, needed = _largest_block(job, resources, unit, halo, length > 1)
        counts = [-(-n // b) for n, b in zip(layout.shape, block, strict=True)]
        redundancy = tiling.redundancy(layout.shape, counts, halo)
        # Within a round the halo shrinks step by step.
        cost = work * (1 + redundancy) / 2 + length * _SPILL_COST * redundancy
        if needed <= resources.memory and cost < lowest:
            idle = [[range(r[-1].stop, r[-1].stop)] * (length - len(r)) for r in each]
            rounds = zip(*(r + rest for r, rest in zip(each, idle, strict=True)), strict=True)
            best, lowest = Schedule(block, [list(r) for r in rounds], halo), cost
        if count >= most or length * _SPILL_COST > lowest:
            break
        count = min(max(count + 1, count * 4 // 3), most)
    if best is None:
        raise ValueError(
            "this filter reaches too far to work in so little memory; give it at least "
            f"--memory {memory.describe(1.1 * memory.limit_for(needed)).replace(' ', '')}"
        )
    return best


def _rounds(plan: Plan, count: int) -> list[range]:
    """Split a plan into about `count` rounds."""
    reaches = zip(plan.halo(plan.steps), tiling.widest_step(plan), strict=True)
    limit = [-(-total // count) + max(widest - 1, 0) for total, widest in reaches]
    return plan.rounds(
        plan.steps, lambda halo: all(h <= n for h, n in zip(halo, limit, strict=True))
    )


def _largest_block(
    job: Job, resources: Resources, unit: Sequence[int], halo: Triple, spilled: bool
) -> tuple[tuple[int, ...], int]:
    """Return the largest block that fits, or else the smallest of all, and the bytes it needs."""
    layout = job.layout
    block = list(regions.shape_of(layout.channels[0]))
    if any(plan.link for plan in job.plans):
        block = list(layout.scatter(layout.grid.shape, [1] * len(block)))
    largest = math.inf
    if all(plan.local for plan in job.plans):  # any other plan is cut only where it must be
        share = (
            math.prod(layout.shape) // (2 * resources.slots) if resources.slots > 1 else math.inf
        )
        largest = min(max(share, _SMALLEST_SHARE), _LARGEST_BLOCK)

    def waste(option: list[int]) -> float:
        """Return the halo that a cut adds for the memory that it saves."""
        return math.prod(_outer(layout.shape, option, margin)) / math.prod(option)

    # Short rows are slow to read and to filter, so the last axis counts as having a wider halo.
    margin = [h + (axis in layout.axes) for axis, h in enumerate(halo)]
    margin[layout.axes[-1]] += tiling.ROW_COST // 4
    while True:
        needed = _block_bytes(job, block, halo, resources.threads, spilled)
        options = []
        for axis, (n, b) in enumerate(zip(layout.shape, block, strict=True)):
            if b > (_SHORTEST_SIDE if axis in layout.axes else 1):
                options.append([*block[:axis], _shorter(n, b, unit[axis]), *block[axis + 1 :]])
        if not options or (needed <= resources.memory and math.prod(block) <= largest):
            return tuple(block), needed
        block = min(
            options,
            key=lambda option: (round(waste(option), 6), -min(layout.gather(option, 2**62))),
        )


def _shorter(length: int, side: int, unit: int) -> int:
    """Return the next shorter side that cuts an axis about evenly."""
    if side <= unit:
        return -(-side // 2)
    count = -(-length // side)
    even = -(-length // max(count + 1, count * 5 // 4))
    return min(-(-even // unit), (side - 1) // unit) * unit


def _outer(shape: Sequence[int], block: Sequence[int], halo: Sequence[int]) -> list[int]:
    # Of two blocks along an axis, each has a halo on one side only.
    return [
        min(b + h * (1 if 2 * b >= n else 2), n) for n, b, h in zip(shape, block, halo, strict=True)
    ]


def _block_bytes(job: Job, block: Sequence[int], halo: Triple, threads: int, spilled: bool) -> int:
    outer, real = _outer(job.layout.shape, block, halo), job.layout.dtype.itemsize
    source = max(job.image.dtype.itemsize, real * spilled)
    each = (
        math.prod(outer) * (source + real + _field_bytes(plan))
        + max(math.prod(block) * real, _temporaries(job, plan, outer, threads))
        for plan in job.plans
    )
    return int(max(each))


def _field_bytes(plan: Plan) -> int:
    return sum(int(array.dtype.itemsize) for array in plan.fields.values())


def _temporaries(job: Job, plan: Plan, shape: Sequence[int], threads: int) -> int:
    """Return the bytes that the tiles of a block of this shape hold at once."""
    box = job.layout.gather(shape, 1)
    planes = math.prod(shape) // math.prod(box)
    counts = tiling.tile_counts(box, plan, planes, threads)
    redundancy = tiling.redundancy(box, counts, tiling.widest_step(plan))
    redundancy = max(redundancy, tiling.ROUND_REDUNDANCY) if math.prod(counts) > 1 else 1
    tiles = min(threads, planes * math.prod(counts)) * math.prod(box) / math.prod(counts)
    working = tiles * redundancy * (1 + plan.scratch) * _ALLOCATOR_SLACK
    voxels = working + (redundancy - 1) * math.prod(shape)
    if plan.link:
        voxels = max(voxels, _LINK_SCRATCH * math.prod(box))
    return int(voxels * job.layout.dtype.itemsize)
