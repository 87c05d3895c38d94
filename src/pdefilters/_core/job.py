"""A filter call that is settled but not yet run, and the driver for data in memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from . import machine, planner, regions
from .block import Window
from .layout import Layout, is_lazy
from .link import Ending
from .plan import Plan
from .planner import IN_MEMORY, Resources, Schedule, Storage
from .pool import Pool, thread_count
from .tiles import Round
from .types import AnyArray, Array, Progress, Region
from .workload import Workload

#: Where nobody sets a limit, temporaries may take as much as the result and so many bytes for each
#: thread, within half of the free memory; but always the first figure.
_LEAST_BYTES, _THREAD_BYTES = 2**30, 2**28


def _default_resources(threads: int, result_bytes: int = 0) -> Resources:
    """Return what a call on an array may use. Unlike a run's limit, this is exceeded if need be."""
    memory = result_bytes + threads * _THREAD_BYTES
    if memory > _LEAST_BYTES:
        memory = min(memory, machine.memory() // 2)
    return Resources(max(memory, _LEAST_BYTES), threads)


@dataclass(frozen=True)
class Job:
    """An image and a plan for each of the channels that are filtered."""

    image: AnyArray
    layout: Layout
    plans: Sequence[Plan]

    @property
    def dtype(self) -> np.dtype[Any]:
        """The result's dtype."""
        return np.dtype(bool) if self.plans[0].mask else self.layout.dtype

    @property
    def channels(self) -> list[tuple[Region, Plan]]:
        """Each channel, or all that are joint, with its plan. That of opacity has no steps."""
        idle = [(region, Plan({}, [], mask=self.plans[0].mask)) for region in self.layout.opacity]
        return [*zip(self.layout.parts, self.plans, strict=False), *idle]

    def schedule(
        self, resources: Resources, storage: Storage = IN_MEMORY, region: Region | None = None
    ) -> Schedule:
        """Plan how to compute the result, or the part of it in `region`. See `planner.py`."""
        layout = self.layout
        extent = regions.shape_of(layout.parts[0])
        if region:
            wanted = regions.shape_of(layout.grow(region, (0, 0, 0)))  # in whole groups
            extent = tuple(map(min, extent, wanted))
        work = Workload(layout, self.plans[: len(layout.parts)], extent)
        return planner.schedule(work, resources, storage)

    def usual_schedule(self, workers: int | None = None, region: Region | None = None) -> Schedule:
        """Plan for memory, where nobody has set a limit."""
        voxels = regions.size_of(region or regions.whole(self.layout.shape))
        resources = _default_resources(thread_count(workers), voxels * self.dtype.itemsize)
        return self.schedule(resources, IN_MEMORY, region)

    def result(self, workers: int | None = None, progress: Progress | None = None) -> AnyArray:
        """Return the result: for a dask or zarr image, as a dask array."""
        if not is_lazy(self.image):
            return self.compute(None, workers, progress)
        from . import graph

        plan_for = partial(self.schedule, _default_resources(workers or 1))
        return graph.run(self.image, self.layout, self.channels, plan_for)

    def compute(
        self,
        region: Region | None = None,
        workers: int | None = None,
        progress: Progress | None = None,
        schedule: Schedule | None = None,
    ) -> Array:
        """Return the result, or the part of it in `region`, reading no more than that needs.

        A part equals that part of the whole result, unless the plan has a link or is not local.
        A `schedule` must be one for this region in memory.
        """
        layout, tiling = self.layout, (schedule or self.usual_schedule(workers, region)).tiling
        region = region or regions.whole(layout.shape)
        result = Window(np.empty(regions.shape_of(region), self.dtype), region)
        channels = [(part, plan) for part, plan in self.channels if regions.meet(part, region)]
        with Pool(tiling.threads, progress) as pool:
            for channel, plan in channels:
                keep, all_steps = (
                    regions.overlap(channel, region),
                    Round(plan, layout, plan.steps, tiling),
                )
                outer = all_steps.outer(keep)
                fields = {name: _read(array, outer) for name, array in plan.fields.items()}
                values = all_steps.run(
                    _read(self.image, outer),
                    keep,
                    fields,
                    pool,
                    share=1 / len(channels),
                    out=None if plan.mask else result[keep],
                )
                if plan.mask or plan.link:
                    Ending.of(plan, layout)(values, result[keep])
        return result.data


def _read(array: AnyArray, region: Region) -> Window:
    return Window(np.asarray(array[region]), region)
