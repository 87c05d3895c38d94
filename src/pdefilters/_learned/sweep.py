"""Running a flow over one block: its rings in memory, and each node bound to its kernel."""

import itertools
import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from .._core.types import Array, Triple
from .._core.vector import LANES
from . import transfer
from .flow import Box, Course, Flow, Node, Ring, band_for
from .network import Stencil
from .step import Sheets, step
from .transfer import Frame

#: Floats in a cache line. Long rows and all sheets begin on one.
_LINE = 16
#: Intensities are clipped to this for the kernels, so that no sum overflows float32.
_LARGEST = 1e30


class Sweep:
    """One trip of the network through a block, whose axes are the network's z, y and x."""

    def __init__(self, flow: Flow, shape: Triple, dtype: Any, origin: Triple, keep: Box) -> None:
        self._flow, self._frames, self._extents = flow, list[Frame](), list[Box]()
        self._dtype = dtype
        low, high = np.array(origin), np.add(origin, shape)
        for level in flow.levels:
            (depth, height, width), (deep, _, wide) = (high - low).tolist(), level.stencil.reach
            stride = _whole_lines(width + wide) if width >= 8 * _LINE else width + wide
            first, place = _whole_lines(deep * stride + wide), (low % level.cell).tolist()
            self._frames.append(Frame(depth, height, width, first, stride, level.cell[0], *place))
            self._extents.append((low, high))
            low, high = low // level.cell, -(-high // level.cell)
        boxes = np.array([(keep[0] + origin, keep[1] + origin), *self._extents])
        self._schedule = _course(flow, tuple(boxes.ravel().tolist()), band_for(shape[0], shape[2]))
        self._rings: dict[Ring, Array] = {}

    def run(
        self,
        u: Array,
        known: Array,
        unit: float,
        law: tuple[float, float, float],
        strength: float,
        share: float,
        tick: Callable[[float], None],
    ) -> None:
        """Add `share` of the network's change to the known voxels of `u`, within the kept box.

        The network and its `law` count intensities in multiples of `unit`.
        """
        nodes, edges = self._flow.nodes, self._schedule.edges
        laws, variance = [], np.array(law, np.float32)[:, None]
        for index, level in enumerate(self._flow.levels):
            laws.append(np.repeat(variance, self._length(index), 1))
            variance = variance / np.float32(math.prod(level.cell))
        calls: list[Callable[[int, int], None]] = [
            partial(self._read, u, known, unit),
            *(self._bind(node, laws[node.level], strength) for node in nodes[1:-1]),
            partial(self._write, u, known, share * unit),
        ]
        spans = [
            itertools.pairwise((edges[t] - self._extents[t.level][0][1]).tolist()) for t in nodes
        ]
        for done, band in enumerate(zip(*spans, strict=True)):
            tick(done / len(edges[nodes[0]]))
            for call, (first, stop) in zip(calls, band, strict=True):
                if first < stop:
                    call(first, stop)

    def _length(self, level: int) -> int:
        frame = self._frames[level]
        length = _whole_lines(2 * frame.first + frame.depth * frame.stride + LANES)
        return (
            length | _LINE
        )  # an odd number of lines, so that channels fall in different cache sets

    def _array(self, ring: Ring) -> Array:
        if ring not in self._rings:
            shape = (self._schedule.slots.get(ring, 1) + 1, ring.channels, self._length(ring.level))
            flat = np.zeros(math.prod(shape) + _LINE, self._dtype if ring.exact else np.float32)
            start = -flat.ctypes.data % 64 // flat.itemsize
            self._rings[ring] = flat[start : start + math.prod(shape)].reshape(shape)
        return self._rings[ring]

    def _voxels(self, ring: Ring, first: int, stop: int) -> tuple[Array, Array]:
        """Return a ring of the finest level as (slot, channel, z, x), and the slots of some y."""
        array, frame = self._array(ring), self._frames[0]
        rows = array[..., frame.first : frame.first + frame.depth * frame.stride]
        view = rows.reshape(*array.shape[:2], frame.depth, frame.stride)[..., : frame.width]
        return view, np.arange(first, stop) % (len(array) - 1)

    def _read(self, u: Array, known: Array, unit: float, first: int, stop: int) -> None:
        values, mask = (a[:, None, first:stop].transpose(2, 1, 0, 3) for a in (u, known))
        largest = min(_LARGEST * unit, float(np.finfo(u.dtype).max))
        parts = np.where(mask, values, 0).clip(-largest, largest) / u.dtype.type(unit), mask
        for ring, part in zip(self._flow.nodes[0].writes, parts, strict=True):
            view, slots = self._voxels(ring, first, stop)
            view[slots] = part

    def _write(self, u: Array, known: Array, factor: float, first: int, stop: int) -> None:
        node, part = self._flow.nodes[-1], u[:, first:stop]
        rings = (self._voxels(ring, first, stop) for ring, _ in node.reads)
        change = np.subtract(*(view[slots, 0] for view, slots in rings)) * u.dtype.type(factor)
        np.add(part, np.swapaxes(change, 0, 1), out=part, where=known[:, first:stop])

    def _sheets(self, node: Node, stencil: Stencil) -> Sheets:
        """Cover the rows of a node's box with vectors that do not overlap."""
        frame, corner = self._frames[node.level], self._extents[node.level][0]
        low, high = ((side - corner).tolist() for side in self._schedule.boxes[node])
        starts, covered = list[int](), frame.first
        for z in range(low[0], high[0]):
            row = frame.first + z * frame.stride
            starts += range(max((row + low[2]) // _LINE * _LINE, covered), row + high[2], LANES)
            covered = starts[-1] + LANES
        return Sheets.of(stencil, frame.stride, np.array(starts, np.int64), frame.height)

    def _bind(self, node: Node, law: Array, strength: float) -> Callable[[int, int], None]:
        rings = [self._array(ring) for ring in (*(ring for ring, _ in node.reads), *node.writes)]
        stencil = self._flow.levels[node.level].stencil
        kernel: Callable[..., None]
        given: tuple[Any, ...]
        if node.kind == "step":
            sheets = self._sheets(node, stencil)
            begin = int(self._schedule.edges[node][0] - self._extents[node.level][0][1])
            given = (sheets, node.weights, strength, law, *rings)
            return partial(_clear_and_step, rings[-2], stencil.reach[1], begin, given)
        if node.kind == "map":
            return partial(_map, node.weights, rings)
        if node.kind == "combine":
            kernel, given = transfer.combine, (self._sheets(node, stencil), node.weights)
        elif node.kind in ("smooth", "contrast"):
            deep = node.reads[0][1][0]
            stencil = Stencil.of(2 + deep, 1)
            weights = 0.5 ** (2 + deep + np.abs(stencil.taps).sum(1))
            kernel = getattr(transfer, node.kind)
            given = (self._sheets(node, stencil), weights.astype("f4"))
        else:
            finer = node.level - (node.kind != "spread")
            kernel, given = getattr(transfer, node.kind), tuple(self._frames[finer : finer + 2])
        return lambda first, stop: kernel(first, stop, *given, *rings)


@lru_cache(16)
def _course(flow: Flow, corners: tuple[int, ...], band: int) -> Course:
    """Plan once for the frames of a series, and for a preview whose strength changes."""
    keep, *extents = map(tuple, np.reshape(corners, (-1, 2, 3)))
    return flow.schedule(keep, extents, band)


def _clear_and_step(
    change: Array, lag: int, begin: int, given: tuple[Any, ...], first: int, stop: int
) -> None:
    """Clear the sheets that these are the first to send a flux to, and take the step."""
    if first > begin:  # a new ring is clear
        change[np.arange(first + lag, min(stop + lag, given[0].height)) % (len(change) - 1)] = 0
    step(first, stop, *given)


def _map(function: Callable[..., Array], rings: list[Array], first: int, stop: int) -> None:
    """Fill sheets of the last ring with a function of each voxel of the others."""
    *given, out = [(ring, np.arange(first, stop) % (len(ring) - 1)) for ring in rings]
    out[0][out[1]] = function(*(ring[slots] for ring, slots in given))


def _whole_lines(count: int) -> int:
    return -(-count // _LINE) * _LINE
