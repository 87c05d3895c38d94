"""A filter call that is settled but not yet run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import eager, regions, slabs
from .eager import Window
from .layout import Layout
from .plan import Plan
from .pool import Pool
from .types import AnyArray, Array, Progress, Region


@dataclass(frozen=True)
class Job:
    """An image and a plan for each of its channels."""

    image: AnyArray
    layout: Layout
    plans: Sequence[Plan]

    @property
    def dtype(self) -> np.dtype[Any]:
        """The result's dtype."""
        return np.dtype(bool) if self.plans[0].mask else self.layout.dtype

    def lazy(self, workers: int | None = None) -> AnyArray:
        """Return the result as a dask array."""
        from . import chunked

        return chunked.run(self.image, self.layout, self.plans, workers)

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
        channels = list(zip(layout.channels, self.plans, strict=True))
        if layout.channel_axis is not None:
            channels = channels[region[layout.channel_axis]]
        with Pool(workers, progress) as pool:
            for channel, plan in channels:
                keep = regions.overlap(channel, region)
                self._fill(result[keep], keep, plan, pool, 1 / len(channels))
        return result.data

    def _fill(self, out: Array, keep: Region, plan: Plan, pool: Pool, share: float) -> None:
        """Compute a region of one channel."""
        layout, outer = self.layout, self.layout.grow(keep, plan.halo(plan.steps))
        source = read(self.image, outer)
        one_image = out.shape == layout.scatter(layout.grid.shape, [1] * out.ndim)
        if one_image and out.flags.c_contiguous and slabs.suit(plan, layout.grid, pool.workers):
            slabs.advance(
                plan, layout, layout.as_block(source.data), layout.as_block(out), pool, share
            )
            return
        values = eager.advance(
            plan,
            layout,
            source,
            keep,
            steps=plan.steps,
            fields={name: read(array, outer) for name, array in plan.fields.items()},
            pool=pool,
            share=share,
            out=None if plan.mask else out,
        )
        if plan.mask or plan.link:
            out[...] = eager.finish(plan, layout, values)


def read(array: AnyArray, region: Region) -> Window:
    """Bring a region of any array into memory."""
    return Window(np.asarray(array[region]), region)
