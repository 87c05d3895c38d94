"""Hysteresis that is exact across blocks: a weak edge stays if it is joined to a strong one.

Each block reports the edge voxels on its sides, grouped into its own connected pieces. The pieces
are joined across blocks, and each block is told which of those voxels lead to a strong edge.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._core.grid import Grid
from ..._core.jit import kernel
from ..._core.types import Array, Triple

#: A voxel's value before linking; all others are 0.
WEAK, STRONG = 1, 2
_ON_SIDE = 4


@dataclass(frozen=True)
class _Sides:
    """The edge voxels on a block's sides."""

    shape: Triple
    #: Their flat indices in the block with its rim.
    voxels: Array
    #: The piece that each belongs to.
    pieces: Array
    #: Per piece, whether it has a strong voxel within the block.
    strong: Array


@dataclass(frozen=True)
class Hysteresis:
    """A `Link` with full connectivity."""

    grid: Grid

    def summarise(self, u: Array) -> _Sides:
        if u.shape == self.grid.shape:
            return _Sides(u.shape, np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0, bool))
        marks = self._rimmed(u)
        for axis in np.flatnonzero(np.less(u.shape, self.grid.shape)):
            for end in (1, -2):
                side = marks[(*[slice(None)] * axis, end)]
                side[side > 0] |= _ON_SIDE
        voxels = np.flatnonzero(marks > _ON_SIDE)
        pieces, strong = _pieces(marks.reshape(-1), voxels, self._steps(marks.shape))
        return _Sides(u.shape, voxels, pieces, strong)

    def merge(self, summaries: Mapping[Triple, _Sides]) -> dict[Triple, Array]:
        """Return, for each block, the voxels on its sides that are joined to a strong edge."""
        blocks = list(summaries.values())
        firsts = np.cumsum([0] + [block.strong.size for block in blocks])
        pieces = [block.pieces + first for block, first in zip(blocks, firsts, strict=False)]
        strong = np.concatenate([block.strong for block in blocks])
        if strong.size:
            groups = _join(*self._touching(summaries, np.concatenate(pieces)), strong.size)
            strong = np.isin(groups, groups[strong])
        return {
            place: block.voxels[strong[own]]
            for (place, block), own in zip(summaries.items(), pieces, strict=True)
        }

    def apply(self, u: Array, answer: Array) -> Array:
        marks = self._rimmed(u)
        flat = marks.reshape(-1)
        flat[answer] = STRONG
        seeds = np.flatnonzero(flat == STRONG)
        queue = np.pad(seeds, (0, int(np.count_nonzero(flat)) - seeds.size + 1))
        _spread(flat, queue, seeds.size, self._steps(marks.shape))
        return np.asarray(marks[self._inside] == STRONG)

    @property
    def _inside(self) -> tuple[slice, ...]:
        return tuple(slice(1, -1) if on else slice(None) for on in self.grid.active)

    def _with_rim(self, shape: Triple) -> Triple:
        return tuple(n + 2 * on for n, on in zip(shape, self.grid.active, strict=True))

    def _rimmed(self, u: Array) -> Array:
        """Return the marks as bytes inside an empty rim, so that every voxel has all neighbours."""
        marks = np.zeros(self._with_rim(u.shape), np.uint8)
        marks[self._inside] = u
        return marks

    def _steps(self, shape: Triple) -> Array:
        """Return the flat distances from a voxel to its neighbours."""
        moves = itertools.product(*([-1, 0, 1] if on else [0] for on in self.grid.active))
        steps = [(z * shape[1] + y) * shape[2] + x for z, y, x in moves if z or y or x]
        return np.array(steps, np.intp)

    def _touching(self, summaries: Mapping[Triple, _Sides], pieces: Array) -> tuple[Array, Array]:
        """Return the pairs of different pieces that have neighbouring voxels."""
        starts = []
        for axis in range(3):
            lengths = {place[axis]: block.shape[axis] for place, block in summaries.items()}
            starts.append(np.cumsum([0] + [lengths[i] for i in sorted(lengths)]))
        whole = self._with_rim(tuple(int(along[-1]) for along in starts))
        parts = []
        for place, block in summaries.items():
            local = np.unravel_index(block.voxels, self._with_rim(block.shape))
            moved = [i + along[at] for i, along, at in zip(local, starts, place, strict=True)]
            parts.append(np.ravel_multi_index(moved, whole))
        voxels = np.concatenate(parts)
        order = np.argsort(voxels)
        voxels, pieces = voxels[order], pieces[order]
        pairs = []
        for step in (step for step in self._steps(whole) if step > 0):
            found = np.searchsorted(voxels, voxels + step).clip(max=voxels.size - 1)
            touch = (voxels[found] == voxels + step) & (pieces[found] != pieces)
            pairs.append((pieces[touch], pieces[found[touch]]))
        first, second = np.concatenate(pairs, axis=1)
        return first, second


def _join(first: Array, second: Array, count: int) -> Array:
    """Return a group for each of `count` pieces, given the pairs that touch."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(first.size, bool), (first, second)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


@kernel
def _spread(marks: Array, queue: Array, end: int, steps: Array) -> None:
    """Make strong every weak voxel that is joined to one in `queue[:end]`.

    The queue has room for all edge voxels and one more, so that the loop needs no branch.
    """
    done = 0
    while done < end:
        voxel = queue[done]
        done += 1
        for k in range(steps.size):
            other = np.uintp(voxel + steps[k])
            weak = marks[other] == WEAK
            marks[other] += weak
            queue[np.uintp(end)] = other
            end += weak


@kernel
def _pieces(marks: Array, voxels: Array, steps: Array) -> tuple[Array, Array]:
    """Return the piece of each of the sorted `voxels`, and which pieces are strong.

    The pieces are erased from `marks`.
    """
    pieces = np.full(voxels.size, -1, np.intp)
    strong = np.zeros(voxels.size, np.bool_)
    count = 0
    for seed in voxels:
        if not marks[seed]:
            continue
        stack = [(seed, marks[seed])]
        marks[seed] = 0
        while stack:
            voxel, mark = stack.pop()
            if mark & STRONG:
                strong[count] = True
            if mark & _ON_SIDE:
                pieces[np.searchsorted(voxels, voxel)] = count
            for step in steps:
                if marks[voxel + step]:
                    stack.append((voxel + step, marks[voxel + step]))
                    marks[voxel + step] = 0
        count += 1
    return pieces, strong[:count]
