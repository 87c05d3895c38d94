"""Running a plan on data in memory: tiles on threads, in rounds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from . import regions, tiling
from .layout import Layout
from .plan import Block, Plan
from .pool import Pool
from .types import Array, Region


@dataclass(frozen=True)
class Window:
    """An array in memory and where it lies in the image."""

    data: Array
    region: Region

    def __getitem__(self, region: Region) -> Array:
        return self.data[regions.within(region, self.region)]


def advance(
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
) -> Array:
    """Return the floats in `keep`, a region of one channel, after `steps`.

    `source` and `fields` hold at least `layout.grow(keep, plan.halo(steps))`. `source` is the
    caller's image or the floats that the step before left, and is not changed. The work is `share`
    of the pool's run. The plan's link and mask are left to `finish`.
    """
    shape = regions.shape_of(layout.box(layout.grow(keep, plan.halo(steps[1:]))))
    planes = regions.size_of(keep) // regions.size_of(layout.box(keep))
    counts = tiling.tile_counts(shape, plan, planes, pool.workers)
    rounds = plan.rounds(
        steps, lambda halo: tiling.redundancy(shape, counts, halo) <= tiling.ROUND_REDUNDANCY
    )
    # Each round computes only what the rounds after it still need.
    targets = [layout.grow(keep, plan.halo(range(done.stop, steps.stop))) for done in rounds]
    if out is not None and targets[0] == keep:
        state = Window(out, keep)
    else:
        state = Window(np.empty(regions.shape_of(targets[0]), layout.dtype), targets[0])
    for own, target in zip(rounds, targets, strict=True):
        box = layout.box(target)
        boxes = regions.split(box, list(map(min, counts, regions.shape_of(box))))
        tiles = [_Tile(layout.scatter(b, plane)) for plane in layout.planes(target) for b in boxes]
        workers = 1 if plan.local else max(pool.workers // len(tiles), 1)
        work = _Round(plan, layout, own, source, state, fields, workers)
        if source is state:
            for tile in tiles:
                work.save_halo(tile)
        pool.run(
            [partial(work.run, tile) for tile in tiles],
            share * max(len(own), 1) / max(len(steps), 1),
        )
        source = state
    if out is None:
        return np.ascontiguousarray(state[keep])
    if state.data is not out:
        out[...] = state[keep]
    return out


def finish(plan: Plan, layout: Layout, values: Array) -> Array:
    """Apply the plan's link, taking each plane of `values` as a whole image, and then its mask."""
    if plan.link:
        for plane in layout.planes(regions.whole(values.shape)):
            view = layout.as_block(values[plane])
            u = np.ascontiguousarray(view)
            answers = plan.link.merge({(0, 0, 0): plan.link.summarise(u)})
            view[...] = plan.link.apply(u, answers[0, 0, 0])
    return values == 1 if plan.mask else values


@dataclass
class _Tile:
    region: Region
    #: Copies of the voxels around the tile, where its neighbours may overwrite them.
    halo: list[Window] = field(default_factory=list)


class _Round:
    """Some steps over all tiles, from `source` into `target`, which may be the same array."""

    def __init__(
        self,
        plan: Plan,
        layout: Layout,
        steps: range,
        source: Window,
        target: Window,
        fields: Mapping[str, Window],
        workers: int,
    ) -> None:
        self.plan, self.layout, self.steps, self.halo = plan, layout, steps, plan.halo(steps)
        self.source, self.target, self.fields, self.workers = source, target, fields, workers

    def save_halo(self, tile: _Tile) -> None:
        """Copy a tile's surroundings, so that the round can run in place."""
        outer = self.layout.grow(tile.region, self.halo)
        tile.halo = [
            Window(self.source[part].copy(), part) for part in regions.shell(tile.region, outer)
        ]

    def run(self, tile: _Tile, tick: Callable[[float], None]) -> None:
        layout, outer = self.layout, self.layout.grow(tile.region, self.halo)
        box = layout.box(outer)
        u = layout.to_float(layout.as_block(self.source[outer]))
        while tile.halo:
            saved = tile.halo.pop()
            u[regions.within(layout.box(saved.region), box)] = layout.as_block(saved.data)
        result = self._advance(u, outer, tick)
        layout.as_block(self.target[tile.region])[...] = result[layout.box(tile.region)]

    def _advance(self, u: Array, outer: Region, tick: Callable[[float], None]) -> Window:
        layout, box, done = self.layout, self.layout.box(outer), 0
        sides = zip(box, layout.grid.shape, strict=True)
        cuts = tuple((s.start > 0, s.stop < n) for s, n in sides)
        fields = {name: Window(layout.as_block(a[outer]), box) for name, a in self.fields.items()}
        holes = not np.isfinite(u).all()

        def report(fraction: float) -> None:
            tick((done + fraction) / len(self.steps))

        for stage, own in self.plan.parts(self.steps):
            low, high = (stage.reach[0] * cut for cut in cuts[0])
            for index in own:
                report(0.0)
                origin = tuple(s.start for s in box)
                here = {name: values[box] for name, values in fields.items()}
                u = stage.advance(u, index, Block(origin, cuts, here, holes, self.workers, report))
                # Spoilt planes are dropped as it goes: along this axis alone that costs no copy.
                u = u[low : len(u) - high]
                box = (slice(box[0].start + low, box[0].stop - high), *box[1:])
                done += 1
        return Window(u, box)
