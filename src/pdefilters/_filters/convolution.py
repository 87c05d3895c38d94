"""Long filters along one axis, symmetric or not, that leave missing voxels out.

A filter is applied as Σ weight·(neighbour - centre), and a missing neighbour counts as equal to the
centre. So flat regions stay exactly flat and a large offset costs no precision.

Lines are copied with their mirrored ends into a small panel, where a neighbour along any axis is a
fixed distance away. The sums then run in long flat loops, in cache, whatever the block's shape.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._core.jit import inline, kernel
from .._core.types import Array
from .scalar import Real, is_finite, known, mirror

#: Columns in a panel, few enough for the rows under a filter to stay in the first-level cache.
_WIDTH = 128
#: Voxels that are summed over all taps before the next are begun.
_RUN = 1024


@dataclass(frozen=True)
class Taps:
    """The weights of a voxel's neighbours along one axis. The centre's is implied."""

    offsets: tuple[int, ...] = ()
    weights: tuple[float, ...] = ()

    @classmethod
    def of(cls, offsets: Iterable[int], weights: Iterable[float]) -> "Taps":
        """Drop the centre, and order the rest so that mirrored data round alike."""
        taps = [(int(k), float(w)) for k, w in zip(offsets, weights, strict=True) if k and w]
        taps.sort(key=lambda tap: (-abs(tap[0]), tap[0]))
        return cls(tuple(k for k, _ in taps), tuple(w for _, w in taps))

    @property
    def reach(self) -> int:
        """The distance of the farthest neighbour."""
        return max(map(abs, self.offsets), default=0)

    @property
    def centre(self) -> float:
        """The centre's weight in a filter that sums to 1."""
        return 1 - math.fsum(self.weights)

    def smooth(self, u: Array, axis: int, out: Array | None = None) -> Array:
        """Apply the filter whose weights sum to 1. Missing voxels stay as they are.

        `u` and `out` are C-contiguous and may be the same array.
        """
        return self._apply(u, axis, out, True)

    def detail(self, u: Array, axis: int, out: Array | None = None) -> Array:
        """Apply the filter whose weights sum to 0. Missing voxels give 0."""
        return self._apply(u, axis, out, False)

    def _apply(self, u: Array, axis: int, out: Array | None, add_centre: bool) -> Array:
        out = np.empty_like(u) if out is None else out
        spare = (0,) * (-len(self.offsets) % 4)
        _filter_lines(
            u.reshape(-1),
            out.reshape(-1),
            (math.prod(u.shape[:axis]), u.shape[axis], math.prod(u.shape[axis + 1 :])),
            np.array(self.offsets + spare, np.intp),
            np.array(self.weights + spare, u.dtype),
            self.reach,
            add_centre,
        )
        return out


@inline
def _copy(target: Array, source: Array, count: int) -> None:
    for x in range(count):
        target[x] = source[x]


@inline
def _term(holes: bool, weight: Real, difference: Real) -> Real:
    return weight * (known(difference) if holes else difference)


@inline
def _add_four(
    holes: bool, total: Array, panel: Array, at: int, steps: Array, weights: Array
) -> None:
    centre = panel[at:]
    a, b = panel[at + steps[0] :], panel[at + steps[1] :]
    c, d = panel[at + steps[2] :], panel[at + steps[3] :]
    wa, wb, wc, wd = weights[0], weights[1], weights[2], weights[3]
    for x in range(total.size):
        value = centre[x]
        far = _term(holes, wa, a[x] - value) + _term(holes, wb, b[x] - value)
        total[x] += far + (_term(holes, wc, c[x] - value) + _term(holes, wd, d[x] - value))


@kernel
def _sum_taps(
    sums: Array, panel: Array, margin: int, steps: Array, weights: Array, add_centre: bool
) -> None:
    holes = False
    for x in range(sums.size + 2 * margin):
        holes |= not is_finite(panel[x])
    for start in range(0, sums.size, _RUN):
        total, at = sums[start : start + _RUN], start + margin
        for x in range(total.size):
            total[x] = 0
        for k in range(0, steps.size, 4):
            if holes:  # the same arithmetic as below, so a hole changes no bit beyond its reach
                _add_four(True, total, panel, at, steps[k:], weights[k:])
            else:
                _add_four(False, total, panel, at, steps[k:], weights[k:])
        if add_centre:
            centre = panel[at:]
            for x in range(total.size):
                total[x] += centre[x]


@kernel
def _filter_lines(
    u: Array,
    out: Array,
    shape: tuple[int, int, int],
    offsets: Array,
    weights: Array,
    reach: int,
    add_centre: bool,
) -> None:
    """Filter flat arrays of this `shape` along its middle axis."""
    outer, n, inner = shape
    padded = n + 2 * reach
    widest = min(inner, _WIDTH)
    batch = max(4 * _RUN // (padded * widest), 1)
    panel = np.empty(batch * padded * widest, u.dtype)
    sums = np.empty(panel.size, u.dtype)
    steps = np.empty(offsets.size, np.intp)
    for first in range(0, outer, batch):
        lines = min(batch, outer - first)
        for column in range(0, inner, widest):
            width = min(widest, inner - column)
            rows = n if width == inner else 1  # this many follow one another in memory
            for line in range(lines):
                source, own = (
                    u[(first + line) * n * inner + column :],
                    panel[line * padded * width :],
                )
                for i in range(0, n, rows):
                    _copy(own[(reach + i) * width :], source[i * inner :], rows * width)
                for k in range(2 * reach):
                    i = k if k < reach else n + k
                    j = mirror(i - reach, n)
                    if width == 1:
                        own[i] = own[reach + j]
                    else:
                        _copy(own[i * width :], source[j * inner :], width)
            for k in range(steps.size):
                steps[k] = offsets[k] * width
            count = (lines * padded - 2 * reach) * width
            _sum_taps(sums[:count], panel, reach * width, steps, weights, add_centre)
            for line in range(lines):
                target, own = (
                    out[(first + line) * n * inner + column :],
                    sums[line * padded * width :],
                )
                for i in range(0, n, rows):
                    _copy(target[i * inner :], own[i * width :], rows * width)
