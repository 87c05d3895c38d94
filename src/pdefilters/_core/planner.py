"""Cutting an image into blocks and its steps into rounds, for a budget.

Threads, dask and streaming all plan here. They differ only in their budgets.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from .layout import Layout
from .plan import Plan
from .types import Triple

#: A length for each axis of the array.
Sides: TypeAlias = tuple[int, ...]

#: Starting a row costs as much as a halo of this many voxels, so the last axis is cut last.
_ROW_HALO = 14
_SHORTEST_SIDE = 8


@dataclass(frozen=True)
class Budget:
    """What a driver wants of its blocks, and what a round costs it.

    *Redundancy* is the voxels of all blocks with their halos, as a multiple of the image's.
    """

    #: The redundancy that cutting a block of these sides once more is worth; 0 if it is fine as is.
    worth: Callable[[Sides], float] = lambda block: 0
    #: Those cuts are judged with a halo for this many simple steps.
    short_round: int = 1
    #: The share of its limit that a block with a halo takes. Above 1 it is cut whatever that costs.
    load: Callable[[Sides, Sides], float] = lambda block, halo: 0
    #: Sides are multiples of these, unless a block must be smaller to fit.
    unit: Sides | None = None
    #: What a cut multiplies the blocks along an axis by, at least.
    growth: float = 1.25
    #: Whether a block lies in one plane or group.
    planar: bool = False
    #: Rounds are made short enough to stay under this redundancy, if any are.
    redundancy: float = math.inf
    #: What passing a voxel from one round to the next costs, in simple steps.
    exchange: float = 8


@dataclass(frozen=True)
class Schedule:
    """The sides of a block, and the widest halo of a round along each block axis."""

    block: Sides
    halo: Triple
    #: False if no block fits. This is then the smallest, with the thinnest halo.
    fits: bool


def redundancy(shape: Sequence[int], block: Sequence[int], halo: Sequence[float]) -> float:
    """Return the voxels of all blocks with their halos, as a multiple of the voxels in `shape`."""
    each = zip(shape, counts(shape, block), halo, strict=True)
    return math.prod(min(1 + 2 * h * (count - 1) / n, count) for n, count, h in each)


def counts(shape: Sequence[int], block: Sequence[int]) -> Sides:
    """Return the number of blocks along each axis."""
    return tuple(-(-n // side) for n, side in zip(shape, block, strict=True))


def with_halo(shape: Sequence[int], block: Sequence[int], halo: Sequence[float]) -> Sides:
    """Return the largest sides of a block with its halo. Of two blocks, each has it on one side."""
    each = zip(shape, block, halo, strict=True)
    return tuple(min(side + math.ceil(h * (1 if 2 * side >= n else 2)), n) for n, side, h in each)


def schedule(
    layout: Layout, shape: Sides, plans: Sequence[Plan], budget: Budget, steps: range | None = None
) -> Schedule:
    """Return the quickest way to take `steps`, by default all, in a region of one channel.

    More rounds have thinner halos and so repeat less work, but each costs an exchange.
    """
    spans = [plan.steps if steps is None else steps for plan in plans]
    total = _widest(plan.halo(span) for plan, span in zip(plans, spans, strict=True))
    single, most = _widest(plan.reach for plan in plans), max(map(len, spans))

    def halo_of(length: int) -> Triple:
        return tuple(min(length * one, whole) for one, whole in zip(single, total, strict=True))

    cutter = _Cutter(layout, shape, budget, len(plans[0].steps) > 1)
    planar = budget.planar or any(plan.link for plan in plans)
    start = layout.scatter(layout.gather(shape, 1), layout.least) if planar else shape
    # A step that reaches far is slow enough to be worth a round of its own.
    wanted = cutter.as_wanted(start, halo_of(budget.short_round if max(single) <= 2 else 1))
    work = max(most, *total)  # a step costs about as many simple ones as it reaches voxels
    best, lowest, rounds = None, (math.inf,) * 3, 1
    while True:
        length = -(-most // rounds)
        halo = halo_of(length)
        block, fits = cutter.to_fit(wanted, halo)
        factor = redundancy(shape, block, layout.depth(halo))
        # Within a round the halo shrinks step by step.
        cost = work * (1 + factor) / 2 + rounds * budget.exchange * factor
        rank = (0, max(factor - budget.redundancy, 0), cost) if fits else (1, 0, length)
        if best is None or rank < lowest:
            best, lowest = Schedule(block, halo, fits), rank
        if length <= 1 or lowest < (0, 0, work + rounds * budget.exchange):
            return best
        rounds = min(max(-(-most // (length - 1)), rounds * 5 // 4), most)


def _widest(halos: Iterable[Triple]) -> Triple:
    return tuple(map(max, zip(*halos, strict=True)))


@dataclass(frozen=True)
class _Cutter:
    """Cuts again and again, each time along the axis where that adds the least halo."""

    layout: Layout
    shape: Sides
    budget: Budget
    several_steps: bool

    def as_wanted(self, block: Sides, halo: Triple) -> Sides:
        while (worth := self.budget.worth(block)) and (finer := self._cut(block, halo, False)):
            if redundancy(self.shape, finer, self.layout.depth(halo)) > worth:
                break
            block = finer
        return block

    def to_fit(self, block: Sides, halo: Triple) -> tuple[Sides, bool]:
        while self.budget.load(block, self.layout.depth(halo)) > 1:
            if not (finer := self._cut(block, halo, True)):
                return block, False
            block = finer
        return block, True

    def _cut(self, block: Sides, halo: Triple, forced: bool) -> Sides | None:
        # The halo along the first axis costs less, as its spoilt slices are dropped step by step.
        first = max(halo[0], 1) * (0.6 if self.several_steps else 1)
        margin = self.layout.scatter(
            (first, max(halo[1], 1), halo[2] + _ROW_HALO), [0.0] * len(block)
        )
        options = []
        for axis, (n, side) in enumerate(zip(self.shape, block, strict=True)):
            unit = self.budget.unit[axis] if self.budget.unit else 1
            shortest = (_SHORTEST_SIDE if axis in self.layout.axes else 1) if forced else unit
            if axis == self.layout.joint_axis:
                unit = shortest = self.layout.group
            if side > shortest:
                options.append(
                    (*block[:axis], _shorter(n, side, unit, self.budget.growth), *block[axis + 1 :])
                )

        def size(sides: Sides) -> float:
            return self.budget.load(sides, self.layout.depth(halo)) if forced else math.prod(sides)

        def waste(option: Sides) -> float:
            """Return the halo that a cut adds for what it makes a block smaller."""
            added = redundancy(self.shape, option, margin) / redundancy(self.shape, block, margin)
            saved = math.log(before / max(size(option), 1e-9))
            return round(math.log(added) / saved, 6) if saved > 0 else 1e9 + added

        before = size(block)
        return min(options, key=waste, default=None)


def _shorter(length: int, side: int, unit: int, growth: float) -> int:
    """Return the next shorter side that cuts an axis about evenly."""
    if side <= unit:
        return -(-side // 2)
    count = -(-length // side)
    even = -(-length // max(count + 1, int(count * growth)))
    return min(-(-even // unit), (side - 1) // unit) * unit
