"""Advancing one block. Every driver's voxels pass through `advance`."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from . import regions
from .layout import Layout
from .plan import Block, Plan
from .types import Array, Region, Tick

#: A stage that can sweep takes this many steps between two chances to cancel.
_SWEEP = 4


@dataclass(frozen=True)
class Window:
    """An array in memory and where it lies in the image."""

    data: Array
    region: Region

    def __getitem__(self, region: Region) -> Array:
        return self.data[regions.within(region, self.region)]


def load(layout: Layout, source: Window, region: Region) -> Window:
    """Return a region of one plane or group as new floats, which `advance` may overwrite."""
    return Window(layout.to_float(source[region]), region)


def advance(
    plan: Plan,
    layout: Layout,
    block: Window,
    steps: range,
    fields: Mapping[str, Window],
    tick: Tick,
    *,
    workers: int = 1,
    holes: bool | None = None,
) -> Window:
    """Take `steps` on C-contiguous floats in one plane or group, overwriting them.

    The steps spoil `plan.halo(steps)` voxels at each side where the image goes on, and the block
    that is returned may lack those. Give `holes` if you know whether any voxel is missing.
    """
    joint, box, done = layout.joint_axis, layout.box(block.region), 0
    arranged = layout.as_block if joint is None else layout.as_group
    view = arranged(block.data)
    u, start = np.ascontiguousarray(view), 0 if joint is None else block.region[joint].start
    cuts = tuple((s.start > 0, s.stop < n) for s, n in zip(box, layout.grid.shape, strict=True))
    whole = {name: arranged(field[block.region]) for name, field in fields.items()}
    first_box, series_axis = box, layout.series_axis
    frame = 0 if series_axis is None else block.region[series_axis].start
    holes = not np.isfinite(u).all() if holes is None else holes

    def report(fraction: float) -> None:
        tick((done + fraction) / len(steps))

    for stage, own in plan.parts(steps):
        at_once = _SWEEP if stage.sweep else 1
        for first in range(0, len(own), at_once):
            report(0.0)
            indices, (z, y, x) = own[first : first + at_once], regions.within(box, first_box)
            here = {name: field[..., z, y, x] for name, field in whole.items()}
            origin = tuple(s.start for s in box)
            place = Block(origin, cuts, here, holes, workers, report, start, frame)
            u = (
                stage.sweep(u, indices, place)
                if stage.sweep
                else stage.advance(u, indices[0], place)
            )
            # Spoilt slices are dropped as it goes: along this axis alone that costs no copy.
            if joint is None:
                low, high = (stage.reach[0] * len(indices) * cut for cut in cuts[0])
                u = u[low : len(u) - high]
                box = (slice(box[0].start + low, box[0].stop - high), *box[1:])
            done += len(indices)
    if joint is not None:
        if not np.may_share_memory(u, view):
            view[...] = u
        return block
    region = layout.scatter(box, block.region)
    return Window(u.reshape(regions.shape_of(region)), region)


def advance_alone(plan: Plan, layout: Layout, u: Array, steps: range | None = None) -> Array:
    """Return what `steps`, by default all, make of a copy of a 3D array that is an image itself."""
    layout = layout.of_block(u)
    block = Window(u.copy(), regions.whole(u.shape))
    return advance(
        plan, layout, block, plan.steps if steps is None else steps, {}, lambda _: None
    ).data
