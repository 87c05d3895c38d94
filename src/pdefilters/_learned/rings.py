"""A flow's rings in memory for one block, and each of its nodes bound to its kernel."""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import Any, TypeAlias

import numpy as np

from .._core.types import Array, Triple
from .._core.vector import LANES
from . import transfer
from .flow import Box, Course, Flow, Node, Ring
from .network import Level, Stencil
from .step import Sheets, step
from .transfer import Frame

#: Computes a node's sheets from the first y to the one before the second.
Call: TypeAlias = Callable[[int, int], None]

#: Floats in a cache line. Long rows and all sheets begin on one.
_LINE = 16


def extents_of(levels: Sequence[Level], shape: Triple, origin: Triple) -> list[Box]:
    """Return the cells that a block covers at each level. Cells are aligned to the whole image."""
    low, high = np.array(origin), np.add(origin, shape)
    extents = []
    for level in levels:
        extents.append((low, high))
        low, high = low // level.cell, -(-high // level.cell)
    return extents


class Rings:
    """The memory in which a flow follows its course through one block.

    Parameters
    ----------
    flow : Flow
        The network.
    extents : sequence of Box
        The block at each level, along the network's z, y and x.
    course : Course
        What each node computes, and how many sheets each ring holds.
    dtype : dtype
        The precision of the intensities. All else is float32.
    """

    def __init__(self, flow: Flow, extents: Sequence[Box], course: Course, dtype: Any) -> None:
        self._flow, self._extents, self._course, self._dtype = flow, extents, course, dtype
        self.frames = [_frame(*pair) for pair in zip(flow.levels, extents, strict=True)]
        self._arrays: dict[Ring, Array] = {}

    def __getitem__(self, ring: Ring) -> Array:
        """Return a ring as (slot, channel, place in a sheet). It starts as zeros."""
        if ring not in self._arrays:
            slots = self._course.slots.get(ring, 1) + 1
            shape = (slots, ring.channels, _sheet_length(self.frames[ring.level]))
            flat = np.zeros(math.prod(shape) + _LINE, self._dtype if ring.exact else np.float32)
            start = -flat.ctypes.data % 64 // flat.itemsize
            self._arrays[ring] = flat[start : start + math.prod(shape)].reshape(shape)
        return self._arrays[ring]

    def _voxels(self, ring: Ring, first: int, stop: int) -> tuple[Array, Array]:
        """Return a ring of the finest level as (slot, channel, z, x), and the slots of some y."""
        array, frame = self[ring], self.frames[0]
        rows = array[..., frame.first : frame.first + frame.depth * frame.stride]
        view = rows.reshape(*array.shape[:2], frame.depth, frame.stride)[..., : frame.width]
        return view, np.arange(first, stop) % (len(array) - 1)

    def put(
        self, ring: Ring, first: int, values: Array, channel: int | slice = slice(None)
    ) -> None:
        """Copy (z, y, x) values into channels of a ring of the finest level, from y = `first`."""
        view, slots = self._voxels(ring, first, first + values.shape[1])
        sheets = values.swapaxes(0, 1)
        view[slots, channel] = sheets[:, None] if isinstance(channel, slice) else sheets

    def get(self, ring: Ring, first: int, stop: int) -> Array:
        """Return the first channel of a ring of the finest level as (z, y, x), for some y."""
        view, slots = self._voxels(ring, first, stop)
        return np.asarray(view[slots, 0].swapaxes(0, 1))

    def set_law(self, law: tuple[float, float, float]) -> None:
        """Tell all voxels one law of the noise. A coarser level's are means, and so are quieter."""
        terms = np.array(law, np.float32)[:, None]
        for level, ring in zip(self._flow.levels, self._flow.laws, strict=True):
            self[ring][...] = terms
            terms = terms / np.float32(math.prod(level.cell))

    def sheets(self, node: Node) -> Sheets:
        """Return the voxels that a node of a vectorised kernel computes, and their neighbours."""
        corner = self._extents[node.level][0]
        low, high = (tuple((side - corner).tolist()) for side in self._course.boxes[node])
        stencil = self._flow.levels[node.level].stencil
        if node.kind in ("smooth", "contrast"):
            stencil = Stencil.of(_blurred_axes(node), 1)
        return _sheets(stencil, self.frames[node.level], low, high)

    def bind(self, node: Node, strength: float = 1.0, arrays: Sequence[Array] = ()) -> Call:
        """Return a node's call. `arrays` may stand in for the rings that it reads and writes."""
        rings = [*(ring for ring, _ in node.reads), *node.writes]
        arrays = arrays or [self[ring] for ring in rings]
        settings: tuple[Any, ...]
        if node.kind == "step":
            begin = int(self._course.edges[node][0] - self._extents[node.level][0][1])
            lag = self._flow.levels[node.level].stencil.reach[1]
            settings = (self.sheets(node), node.weights, strength, *arrays)
            return partial(_clear_and_step, arrays[-2], lag, begin, settings)
        if node.kind == "map":
            return partial(_map, node.weights, arrays)
        if node.kind == "combine":
            settings = (self.sheets(node), node.weights)
        elif node.kind in ("smooth", "contrast"):
            settings = (self.sheets(node), _binomial_weights(_blurred_axes(node)))
        else:
            finer = node.level if node.kind == "spread" else node.level - 1
            settings = tuple(self.frames[finer : finer + 2])
        kernel = getattr(transfer, node.kind)
        return lambda first, stop: kernel(first, stop, *settings, *arrays)


def _frame(level: Level, extent: Box) -> Frame:
    low, high = extent
    depth, height, width = (high - low).tolist()
    deep, _, wide = level.stencil.reach
    stride = _whole_lines(width + wide) if width >= 8 * _LINE else width + wide
    first = _whole_lines(deep * stride + wide)
    return Frame(depth, height, width, first, stride, level.cell[0], *(low % level.cell).tolist())


def _sheet_length(frame: Frame) -> int:
    """Return an odd number of cache lines, so that channels fall in different cache sets."""
    return _whole_lines(2 * frame.first + frame.depth * frame.stride + LANES) | _LINE


@lru_cache(256)
def _sheets(stencil: Stencil, frame: Frame, low: Triple, high: Triple) -> Sheets:
    """Cover the rows of a box with vectors that do not overlap."""
    starts, covered = list[int](), frame.first
    for z in range(low[0], high[0]):
        row = frame.first + z * frame.stride
        starts += range(max((row + low[2]) // _LINE * _LINE, covered), row + high[2], LANES)
        covered = starts[-1] + LANES
    return Sheets.of(stencil, frame.stride, np.array(starts, np.int64), frame.height)


def _blurred_axes(node: Node) -> int:
    _, halo = node.reads[0]
    return 2 + halo[0]


@cache
def _binomial_weights(ndim: int) -> Array:
    """Return the neighbours' weights in a blur by [1, 2, 1] / 4 along each axis."""
    distances = np.abs(Stencil.of(ndim, 1).taps).sum(1)
    return np.asarray(0.5 ** (ndim + distances), np.float32)


def _clear_and_step(
    change: Array, lag: int, begin: int, settings: tuple[Any, ...], first: int, stop: int
) -> None:
    """Clear the sheets that these are the first to send a flux to, and take the step."""
    if first > begin:  # a new ring is clear
        height = settings[0].height
        change[np.arange(first + lag, min(stop + lag, height)) % (len(change) - 1)] = 0
    step(first, stop, *settings)


def _map(function: Callable[..., Array], arrays: Sequence[Array], first: int, stop: int) -> None:
    """Fill sheets of the last ring with a function of each voxel of the others."""
    ys = np.arange(first, stop)
    *inputs, out = arrays
    out[ys % (len(out) - 1)] = function(*(ring[ys % (len(ring) - 1)] for ring in inputs))


def _whole_lines(count: int) -> int:
    return -(-count // _LINE) * _LINE
