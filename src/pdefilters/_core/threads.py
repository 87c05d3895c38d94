"""The driver for data in memory: blocks on threads."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from . import planner, regions, totals
from .block import Window, advance, load
from .layout import Layout
from .plan import Plan
from .planner import Budget, Schedule, Sides
from .pool import Pool
from .types import Array, Region, Tick, Triple

#: Voxels in a block that stays in the last-level cache from one step to the next. With more than
#: two threads, which share that cache, blocks are smaller.
CACHED_VOXELS = 2**21
#: Below the first a block is not worth a thread. Above the second it is cut whatever its halo
#: costs, to bound the temporaries.
_SMALLEST, _LARGEST = 2**14, 2**23
#: The redundancy that fitting the cache is worth.
CACHE_REDUNDANCY = 1.5
#: Halos are exchanged, which costs a copy, once they add this much.
_ROUND_REDUNDANCY = 1.26
#: Beyond this many threads, memory is the limit and blocks in cache are faster than work in place.
_MOST_IN_PLACE = 4
#: The most that the copies around the cuts may add to work in place.
_SEAM_SHARE = 1 / 12


def schedule(layout: Layout, shape: Sides, plan: Plan, steps: range, workers: int) -> Schedule:
    """Cut a region into blocks that fit the cache and keep all threads busy."""
    cached = CACHED_VOXELS * 2 / min(max(workers, 2), 8)
    largest = _LARGEST if workers <= 4 else _LARGEST / 2
    if any(stage.self_caching for stage in plan.stages):
        cached = largest = 8 * cached * layout.group
    threaded = any(stage.threaded for stage in plan.stages)

    def worth(block: Sides) -> float:
        count, voxels = math.prod(planner.counts(shape, block)), math.prod(block)
        if count % workers and count < 4 * workers and voxels >= 2 * _SMALLEST and not threaded:
            # A thread with nothing to do is worth any halo that still leaves the blocks smaller.
            return max(CACHE_REDUNDANCY, 0.9 * (count + 1) * (count < workers))
        return CACHE_REDUNDANCY * (voxels > cached)

    # Doubling keeps the number of blocks a multiple of the usual numbers of cores.
    budget = Budget(growth=2, planar=True, redundancy=_ROUND_REDUNDANCY)
    if plan.local:
        budget = replace(budget, worth=worth, load=lambda block, _: math.prod(block) / largest)
    return planner.schedule(layout, shape, [plan], budget, steps)


def temporaries(layout: Layout, keep: Sides, halo: Triple, plan: Plan, workers: int) -> float:
    """Return the voxels that `run` holds at once for a round, beside its source and its result."""
    later = layout.depth(tuple(max(h - one, 0) for h, one in zip(halo, plan.reach, strict=True)))
    shape = planner.with_halo(layout.shape, keep, later if len(plan.steps) > 1 else [0] * len(keep))
    cut = schedule(layout, shape, plan, plan.steps, workers)
    depth = layout.depth(tuple(map(min, cut.halo, halo)))
    outer = layout.gather(planner.with_halo(layout.shape, cut.block, depth), 1)
    busy = min(workers, math.prod(planner.counts(shape, cut.block)))
    saved = (planner.redundancy(shape, cut.block, depth) - 1) * (depth != layout.depth(halo))
    # Planes that lie along a later axis than the filtered ones are copied into their own order.
    copies = 1 + ((layout.joint_axis or 0) > layout.axes[0])
    each = layout.group * math.prod(outer) * (copies + plan.scratch(outer))
    return busy * each + saved * math.prod(shape)


def run(
    plan: Plan,
    layout: Layout,
    source: Window,
    keep: Region,
    *,
    steps: range,
    fields: Mapping[str, Window],
    pool: Pool,
    share: float = 1.0,
    out: Array | None = None,
    spend: bool = False,
) -> Array:
    """Return the floats in `keep`, a region of one channel, after `steps`.

    `source` and `fields` hold at least `layout.grow(keep, plan.halo(steps))`. `source` is the
    caller's image or the floats that the step before left; it is changed only if you `spend` it.
    The work is `share` of the pool's run. The plan's ending is left to `link.Ending`.
    """
    work = _Run(plan, layout, steps, fields, pool, share)
    outer = layout.grow(keep, plan.halo(steps))
    # Between the stages of a plan, values may be in other units than the image's.
    comparable = steps == plan.steps or (steps.start == 0 and len(plan.stages) == 1)
    watched = len(steps) > 0 and comparable and not plan.mask
    photon = totals.photon_of(source[keep]) if watched else None
    spend = spend and photon is None
    if cut := work.in_place_schedule(outer):
        if spend and source.region == outer and _is_usable(source.data, layout):
            state = source
        elif out is not None and outer == keep and _is_usable(out, layout):
            state = Window(out, outer)
        else:
            state = Window(np.empty(regions.shape_of(outer), layout.dtype), outer)
        work.in_place(source, state, cut)
    else:
        state = work.in_blocks(source, keep, out)
    if photon is not None:
        unit = float(layout.to_float(np.array([photon], source.data.dtype))[0]) / photon
        totals.check(source[outer], source[keep], state[keep], photon, unit)
    if out is None:
        return np.ascontiguousarray(state[keep])
    if state.data is not out:
        out[...] = state[keep]
    return out


def _is_usable(array: Array, layout: Layout) -> bool:
    return bool(array.dtype == layout.dtype and array.flags.c_contiguous)


@dataclass(frozen=True)
class _Run:
    plan: Plan
    layout: Layout
    steps: range
    fields: Mapping[str, Window]
    pool: Pool
    share: float

    def _share_of(self, steps: range) -> float:
        return self.share * max(len(steps), 1) / max(len(self.steps), 1)

    def in_blocks(self, source: Window, keep: Region, out: Array | None) -> Window:
        """Copy each block with its halo, advance it, and write it back."""
        plan, layout, steps, pool = self.plan, self.layout, self.steps, self.pool
        shape = regions.shape_of(layout.grow(keep, plan.halo(steps[1:])))
        cut = schedule(layout, shape, plan, steps, pool.workers)
        rounds = plan.rounds(steps, cut.halo)
        # Each round computes only what the rounds after it still need.
        targets = [layout.grow(keep, plan.halo(range(own.stop, steps.stop))) for own in rounds]
        if out is None or targets[0] != keep:
            out = np.empty(regions.shape_of(targets[0]), layout.dtype)
        state = Window(out, targets[0])

        def work(
            source: Window, region: Region, own: range, saved: list[Window], tick: Tick
        ) -> None:
            block = load(layout, source, layout.grow(region, plan.halo(own)))
            while saved:
                block[saved[-1].region][...] = saved[-1].data
                saved.pop()
            result = advance(plan, layout, block, own, self.fields, tick, workers=workers)
            state[region][...] = result[region]

        def halo_of(region: Region, own: range) -> list[Window]:
            """Copy a block's surroundings, which its neighbours are about to overwrite."""
            parts = regions.shell(region, layout.grow(region, plan.halo(own)))
            return [Window(state[part].copy(), part) for part in parts]

        for own, target in zip(rounds, targets, strict=True):
            counts = map(min, planner.counts(shape, cut.block), regions.shape_of(target))
            blocks = layout.split(target, list(counts))
            workers = max(pool.workers // len(blocks), 1)
            tasks = [
                partial(work, source, region, own, halo_of(region, own) if source is state else [])
                for region in blocks
            ]
            pool.run(tasks, self._share_of(own))
            source = state
        return state

    @property
    def _axis(self) -> int:
        """The outermost axis of the array that can be cut. Blocks along it are contiguous."""
        return self.layout.axes[self.layout.grid.active.index(True) - 3]

    def in_place_schedule(self, region: Region) -> Schedule | None:
        """Return one block for each thread, if it is faster to advance those where they lie.

        A step that needs no temporaries runs almost as fast from main memory as from cache, as
        long as few cores share the memory. Smaller blocks then only add copies and halos.
        """
        plan, layout, workers = self.plan, self.layout, self.pool.workers
        shape, box = regions.shape_of(region), regions.shape_of(layout.box(region))
        cheap = plan.local and len(self.steps) > 1 and not self.fields and plan.scratch(box) < 0.1
        if not (
            cheap
            and layout.joint_axis is None
            and workers <= _MOST_IN_PLACE
            and CACHED_VOXELS < math.prod(box) == math.prod(shape)
        ):
            return None
        budget = Budget(
            worth=lambda block: (
                math.inf if planner.counts(shape, block)[self._axis] < workers else 0
            ),
            unit=tuple(1 if axis == self._axis else n for axis, n in enumerate(shape)),
            redundancy=1 + _SEAM_SHARE / 2,
            exchange=0.1,
        )
        cut = planner.schedule(layout, shape, [plan], budget, self.steps)
        thin = planner.redundancy(shape, cut.block, layout.depth(cut.halo)) <= budget.redundancy
        return cut if thin else None

    def in_place(self, source: Window, state: Window, cut: Schedule) -> None:
        """Advance each thread's block where it lies, and mend the cuts from copies around them."""
        plan, layout, axis = self.plan, self.layout, self._axis
        first, length = state.region[axis].start, state.data.shape[axis]
        count, holes = -(-length // cut.block[axis]), list[bool]()

        def span(start: int, stop: int) -> Region:
            return (
                *state.region[:axis],
                slice(first + start, first + stop),
                *state.region[axis + 1 :],
            )

        def edges(halo: int) -> list[int]:
            # Every thread but the last also takes the copy at its block's end, so that is thinner.
            each = (length + 4 * halo * (count - 1)) // count - 4 * halo
            return [*(i * each for i in range(count)), length]

        def fill(start: int, stop: int, tick: Tick) -> None:
            stride = max(2**16 * length // state.data.size, 1)  # checked while it is in cache
            for part in (span(i, min(i + stride, stop)) for i in range(start, stop, stride)):
                if state is not source:
                    values = source[part]
                    state[part][...] = (
                        values if values.dtype.kind == "f" else layout.to_float(values)
                    )
                holes.append(not np.isfinite(state[part]).all())

        def work(own: range, blocks: Sequence[Window], tick: Tick) -> None:
            for block in blocks:
                result = advance(plan, layout, block, own, {}, tick, holes=any(holes))
                if not np.may_share_memory(result.data, block.data):
                    block[result.region][...] = result.data

        self.pool.run([partial(fill, *ends) for ends in itertools.pairwise(edges(0))])
        for own in plan.rounds(self.steps, cut.halo):
            halo = layout.depth(plan.halo(own))[axis]
            ends = edges(halo)
            blocks = [
                [Window(state[span(*pair)], span(*pair))] for pair in itertools.pairwise(ends)
            ]
            seams = [load(layout, state, span(at - 2 * halo, at + 2 * halo)) for at in ends[1:-1]]
            each = [[*block, *seams[i : i + 1]] for i, block in enumerate(blocks)]
            self.pool.run([partial(work, own, mine) for mine in each], self._share_of(own))
            for at, seam in zip(ends[1:-1], seams, strict=True):
                state[span(at - halo, at + halo)][...] = seam[span(at - halo, at + halo)]
