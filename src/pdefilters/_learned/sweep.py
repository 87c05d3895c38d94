"""Running a flow over one block, band by band along y."""

import itertools
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from .._core.types import Array, Triple
from .boost import Boost
from .flow import Box, Course, Flow, band_for
from .rings import Call, Rings, extents_of

#: Intensities are clipped to this for the kernels, so that no sum overflows float32.
_LARGEST = 1e30


class Sweep:
    """One trip of the network through a block, whose axes are the network's z, y and x."""

    def __init__(self, flow: Flow, shape: Triple, dtype: Any, origin: Triple, keep: Box) -> None:
        self._flow, self._extents = flow, extents_of(flow.levels, shape, origin)
        boxes = np.array([(keep[0] + origin, keep[1] + origin), *self._extents])
        self._course = _course(flow, tuple(boxes.ravel().tolist()), band_for(shape[0], shape[2]))
        self._rings = Rings(flow, self._extents, self._course, dtype)

    def run(
        self,
        u: Array,
        known: Array,
        unit: float,
        law: tuple[float, float, float] | Array,
        boost: Boost,
        share: float,
        tick: Callable[[float], None],
    ) -> None:
        """Add `share` of the network's change to the known voxels of `u`, within the kept box.

        The network and its `law` count intensities in multiples of `unit`. For a mapped flow,
        `law` is the noise's standard deviation at each voxel, in the units of `u`.
        """
        nodes, edges = self._flow.nodes, self._course.edges
        if isinstance(law, tuple):
            gain, offset, least = (term * boost.noise**2 for term in law)
            self._rings.set_law((gain, offset, least))
        calls: list[Call] = [
            partial(self._read, u, known, unit, law, boost.noise),
            *(self._rings.bind(node, boost.thresholds) for node in nodes[1:-1]),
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

    def _read(
        self, u: Array, known: Array, unit: float, law: Any, louder: float, first: int, stop: int
    ) -> None:
        image, share = self._flow.nodes[0].writes[:2]
        mask = known[:, first:stop]
        largest = min(_LARGEST * unit, float(np.finfo(u.dtype).max))
        values = np.where(mask, u[:, first:stop], 0).clip(-largest, largest)
        self._rings.put(image, first, values / u.dtype.type(unit))
        self._rings.put(share, first, mask)
        if self._flow.mapped:
            sigma = np.where(mask, law[:, first:stop], 0) * (louder / unit)
            self._rings.put(self._flow.laws[0], first, sigma**2, channel=1)

    def _write(self, u: Array, known: Array, factor: float, first: int, stop: int) -> None:
        reads = self._flow.nodes[-1].reads
        change, taken_back = (self._rings.get(ring, first, stop) for ring, _ in reads)
        part = u[:, first:stop]
        added = (change - taken_back) * u.dtype.type(factor)
        np.add(part, added, out=part, where=known[:, first:stop])


@lru_cache(16)
def _course(flow: Flow, corners: tuple[int, ...], band: int) -> Course:
    """Plan once for the frames of a series, and for a preview whose strength changes."""
    keep, *extents = map(tuple, np.reshape(corners, (-1, 2, 3)))
    return flow.schedule(keep, extents, band)
