"""Running a plan lazily: one dask task per chunk and round.

A task takes its neighbours whole and cuts its halo from them. `map_overlap` would add 26 tasks
to each chunk in 3D, and needs every chunk to be at least as thick as the halo.
"""

import bisect
import itertools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array
import dask.base
import dask.highlevelgraph
import numpy as np
from dask.task_spec import Task, TaskRef

from . import eager, regions, slabs, tiling
from .eager import Window
from .layout import Layout, is_dask
from .plan import Block, Link, Plan
from .pool import Pool
from .types import AnyArray, Array, Region, Triple

da: Any = dask.array

#: Chunks with their halos hold at most this multiple of the image's voxels.
REDUNDANCY = 2.0
#: Chunks are merged until a round holds this many steps, which bounds the number of rounds.
STEPS_PER_ROUND = 4
#: Merged chunks are cut along other axes to stay under this many voxels.
CHUNK_VOXELS = 2**25


def run(
    image: AnyArray, layout: Layout, plans: Sequence[Plan], workers: int | None = None
) -> AnyArray:
    """Return the lazy result for a dask or zarr array. `workers` is the threads of one task."""
    if not is_dask(image):
        # One task per stored chunk would make millions of tasks of a terabyte in small chunks.
        image = da.from_array(image, chunks="auto", name=False)
    channels = [
        _run_channel(image[channel], channel, plan, layout, workers or 1)
        for channel, plan in zip(layout.channels, plans, strict=True)
    ]
    if len(channels) == 1:
        return channels[0]
    return da.concatenate(channels, axis=layout.channel_axis)


def _run_channel(
    state: AnyArray, channel: Region, plan: Plan, layout: Layout, workers: int
) -> AnyArray:
    state = _rechunk(state, plan, layout)
    fields = {
        name: da.asarray(array[channel]).rechunk(state.chunks)
        for name, array in plan.fields.items()
    }
    shape, counts = layout.grid.shape, layout.gather(state.numblocks, 1)
    # Tasks get their part of the fields from the graph; the plan must not carry them whole.
    bare = Plan({}, plan.stages, local=plan.local)
    for steps in plan.rounds(
        plan.steps, lambda halo: tiling.redundancy(shape, counts, halo) <= REDUNDANCY
    ):
        state = _round(
            _Advance(bare, layout, steps, tuple(fields), workers),
            [state, *fields.values()],
            channel,
        )
    if plan.link:
        state = _link(state, plan.link, layout)
    return state == 1 if plan.mask else state


def _rechunk(array: AnyArray, plan: Plan, layout: Layout) -> AnyArray:
    """Merge chunks that are too thin for their halos, as those of one file per slice are."""
    shape = layout.grid.shape
    widest = tiling.widest_step(plan)
    halo = [min(STEPS_PER_ROUND * w, h) for w, h in zip(widest, plan.halo(plan.steps), strict=True)]
    if max(widest) > 2:  # a far-reaching step is slow enough to be worth a round of its own
        halo = list(widest)
    before = layout.gather(array.numblocks, 1)
    counts = list(before)
    # An approximate plan is cut where the caller cut it, unless its halo dwarfs the chunks.
    limit = REDUNDANCY if plan.local else 2 * REDUNDANCY

    def changed(axis: int, count: int) -> list[int]:
        return [count if a == axis else c for a, c in enumerate(counts)]

    def cost(option: Sequence[int]) -> float:
        return tiling.redundancy(shape, option, halo)

    # If chunks will have to be cut again, leave room for those halos.
    huge = math.prod(shape) / math.prod(counts) * max(halo) > CHUNK_VOXELS / 4
    while cost(counts) > (limit**0.8 if huge and tuple(counts) != before else limit):
        counts = min((changed(a, (c + 1) // 2) for a, c in enumerate(counts) if c > 1), key=cost)
    merged = tuple(counts) != before
    while merged and math.prod(shape) / math.prod(counts) > CHUNK_VOXELS:
        finer = min(
            (changed(a, 2 * c) for a, c in enumerate(counts) if 2 * c <= shape[a]), key=cost
        )
        if cost(finer) > limit:
            break
        counts = finer
    wanted = [
        chunks if count == old else -(-n // count)
        for n, count, old, chunks in zip(
            shape, counts, before, layout.gather(array.chunks, 1), strict=True
        )
    ]
    chunks = layout.scatter(wanted, [1] * array.ndim if plan.link else array.chunks)
    # A chunk of length 0, which slicing can leave behind, has nothing to compute.
    return array.rechunk(
        tuple(tuple(filter(None, c)) if isinstance(c, tuple) else c for c in chunks)
    )


@dataclass(frozen=True)
class _Advance:
    """The task of one round."""

    plan: Plan
    layout: Layout
    steps: range
    field_names: tuple[str, ...]
    workers: int

    def __call__(self, keep: Region, spans: list[list[slice]], *chunks: Array) -> Array:
        """Advance `keep`, given the chunks at `spans`: the state's, and then each field's."""
        outer = self.layout.grow(keep, self.plan.halo(self.steps))
        places = list(itertools.product(*spans))
        state, *fields = (
            _assemble(outer, places, chunks[first : first + len(places)])
            for first in range(0, len(chunks), len(places))
        )
        named = dict(zip(self.field_names, fields, strict=True))
        one_plane = regions.size_of(outer) == regions.size_of(self.layout.box(outer))
        if slabs.is_cheap(self.plan) and one_plane and self.workers == 1 and not named:
            return self._in_place(state, owned=len(places) > 1)[keep]
        with Pool(self.workers) as pool:
            return eager.advance(
                self.plan, self.layout, state, keep, steps=self.steps, fields=named, pool=pool
            )

    def _in_place(self, state: Window, owned: bool) -> Window:
        """Advance a chunk with its halo as one block, since tiles would only add copies."""
        layout, u = self.layout, self.layout.as_block(state.data)
        if not (owned and u.dtype == layout.dtype):
            u = layout.to_float(u)
        origin = tuple(s.start for s in layout.box(state.region))
        u = self.plan.run(u, Block(origin, holes=not np.isfinite(u).all()), self.steps)
        return Window(u.reshape(state.data.shape), state.region)


def _assemble(outer: Region, places: Sequence[Region], chunks: Sequence[Array]) -> Window:
    if len(chunks) == 1:
        return Window(np.asarray(chunks[0]), places[0])
    result = Window(np.empty(regions.shape_of(outer), chunks[0].dtype), outer)
    for place, chunk in zip(places, chunks, strict=True):
        common = regions.overlap(place, outer)
        result[common][...] = Window(chunk, place)[common]
    return result


def _round(advance: _Advance, arrays: list[AnyArray], channel: Region) -> AnyArray:
    layout, state = advance.layout, arrays[0]
    name = f"pdefilters-{dask.base.tokenize(advance, channel, *arrays)}"
    depth = layout.scatter(advance.plan.halo(advance.steps), [0] * state.ndim)
    # Per axis and chunk: its index, its span, and the indices and spans of the chunks it reads.
    per_axis = []
    for lengths, extent, halo in zip(state.chunks, channel, depth, strict=True):
        edges = list(itertools.accumulate(lengths, initial=extent.start))
        spans = [slice(a, b) for a, b in itertools.pairwise(edges)]
        entries = []
        for index, span in enumerate(spans):
            first = max(bisect.bisect_right(edges, span.start - halo) - 1, 0)
            stop = min(bisect.bisect_left(edges, span.stop + halo), len(spans))
            entries.append((index, span, range(first, stop), spans[first:stop]))
        per_axis.append(entries)
    references = [
        {index: TaskRef((a.name, *index)) for index in np.ndindex(a.numblocks)} for a in arrays
    ]
    graph = {}
    for entry in itertools.product(*per_axis):
        place, keep, near, near_spans = zip(*entry, strict=True)
        inputs = [refs[index] for refs in references for index in itertools.product(*near)]
        graph[name, *place] = Task((name, *place), advance, keep, near_spans, *inputs)
    return _array(name, graph, arrays, layout)


def _link(state: AnyArray, link: Link, layout: Layout) -> AnyArray:
    name = f"pdefilters-link-{dask.base.tokenize(link, layout, state)}"
    graph: dict[Any, Task] = {}

    def add(key: tuple[Any, ...], *call: Any) -> TaskRef:
        graph[key] = Task(key, *call)
        return TaskRef(key)

    for number, plane in enumerate(layout.planes(regions.whole(state.numblocks))):
        indices = list(itertools.product(*(range(s.start, s.stop) for s in plane)))
        places = [layout.gather(index, 0) for index in indices]
        chunks = [TaskRef((state.name, *index)) for index in indices]
        summaries = [
            add((f"summary-{name}", *index), _summarise, link, layout, chunk)
            for index, chunk in zip(indices, chunks, strict=True)
        ]
        answers = add((f"merge-{name}", number), _merge, link, places, *summaries)
        for index, place, chunk in zip(indices, places, chunks, strict=True):
            answer = add((f"answer-{name}", *index), operator.getitem, answers, place)
            add((name, *index), _apply, link, layout, chunk, answer)
    return _array(name, graph, [state], layout)


def _summarise(link: Link, layout: Layout, chunk: Array) -> Any:
    return link.summarise(np.ascontiguousarray(layout.as_block(chunk)))


def _merge(link: Link, places: list[Triple], *summaries: Any) -> Any:
    return link.merge(dict(zip(places, summaries, strict=True)))


def _apply(link: Link, layout: Layout, chunk: Array, answer: Any) -> Array:
    return (
        link.apply(np.ascontiguousarray(layout.as_block(chunk)), answer)
        .astype(layout.dtype)
        .reshape(chunk.shape)
    )


def _array(name: str, graph: dict[Any, Task], inputs: list[AnyArray], layout: Layout) -> AnyArray:
    layers = dask.highlevelgraph.HighLevelGraph.from_collections(name, graph, inputs)
    return da.Array(
        layers, name, inputs[0].chunks, meta=np.empty((0,) * inputs[0].ndim, layout.dtype)
    )
