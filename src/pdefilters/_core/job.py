"""A filter call that is settled but not yet run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import regions, threads
from .block import Window
from .layout import Layout, is_lazy
from .link import Ending
from .plan import Plan
from .pool import Pool
from .types import AnyArray, Array, Progress, Region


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

    def result(self, workers: int | None = None, progress: Progress | None = None) -> AnyArray:
        """Return the result: for a dask or zarr image, as a dask array."""
        if not is_lazy(self.image):
            return self.compute(None, workers, progress)
        from . import graph

        return graph.run(self.image, self.layout, self.channels, workers)

    def compute(
        self,
        region: Region | None = None,
        workers: int | None = None,
        progress: Progress | None = None,
    ) -> Array:
        """Return the result, or the part of it in `region`, reading no more than that needs.

        A part equals that part of the whole result, unless the plan has a link or is not local.
        """
        layout = self.layout
        region = region or regions.whole(layout.shape)
        result = Window(np.empty(regions.shape_of(region), self.dtype), region)
        channels = [(own, plan) for own, plan in self.channels if regions.meet(own, region)]
        with Pool(workers, progress) as pool:
            for channel, plan in channels:
                keep = regions.overlap(channel, region)
                outer = layout.grow(keep, plan.halo(plan.steps))
                values = threads.run(
                    plan,
                    layout,
                    _read(self.image, outer),
                    keep,
                    steps=plan.steps,
                    fields={name: _read(array, outer) for name, array in plan.fields.items()},
                    pool=pool,
                    share=1 / len(channels),
                    out=None if plan.mask else result[keep],
                )
                if plan.mask or plan.link:
                    Ending.of(plan, layout)(values, result[keep])
        return result.data


def _read(array: AnyArray, region: Region) -> Window:
    return Window(np.asarray(array[region]), region)
