"""A filter with its arguments on a layer's data: where the dock meets the engine. No Qt here.

The dock makes a new `Call` at each change of a control. The preview asks it for a `draft` and a
`part`, and Run for the `whole`, all off the GUI thread.
"""

import math
import threading
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._core import checks, regions
from ..._core.block import Window
from ..._core.job import Job
from ..._core.layout import is_lazy
from ..._core.operation import Operation, holds_arrays
from ..._core.plan import Plan
from ..._core.prepare import prepare
from ..._core.registry import Filter
from ..._core.scales import ENDS
from ..._core.types import AnyArray, Array, Progress, Region, Triple
from ..layers.arrays import central_values, read
from ..layers.chain import shared
from ..layers.geometry import View
from ..layers.history import AppliedOperation, Named
from ..layers.source import Source

# These trade how much the preview shows, and how exactly, against how soon. They were chosen by
# trial; `benchmarks/preview.py` measures the delays.
#: A view is narrowed until it holds at most this many voxels with its halo.
_VIEW_VOXELS = 2**25
#: The voxels along its side that narrowing starts from, and stops at.
_WIDEST_VIEW, _NARROWEST_VIEW = 4096, 256
#: A draft sees this many voxels beyond the view, along (z, y, x).
_DRAFT_HALO = (1, 1, 1)
#: It is made if the exact result reads this many times its voxels, and more than `_DRAFT_FROM`.
_DRAFT_GAIN = 8
_DRAFT_FROM = 2**21
#: While it waits for another thread's solution, work may be cancelled this often, in seconds.
_POLL_SECONDS = 0.05


@dataclass(frozen=True, eq=False)
class Call:
    """A filter with its arguments on a source.

    Making one costs nothing. The first use of `job` reads the data to choose parameters, and most
    other members use it. Regions are in a layer's axes, and results in those of the source's data.
    """

    filter: Filter
    source: Source
    #: The filter's own arguments: one mapping for all channels, or one for each.
    arguments: Sequence[Mapping[str, Any]]
    #: How to name those that are arrays.
    arrays: Mapping[str, Named] = field(default_factory=dict)
    #: What the filter has warned of so far, as an ordered set.
    warnings: dict[str, None] = field(default_factory=dict, init=False)
    _jobs: list[Job] = field(default_factory=list, init=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False)
    #: For a filter that solves an image as a whole: the last solution, in the layers' axes.
    _solved: list[Window] = field(default_factory=list, init=False)
    _solving: threading.Lock = field(default_factory=threading.Lock, init=False)

    @property
    def job(self) -> Job:
        """The call with its automatic parameters resolved from the whole layer."""
        # No cached_property: on Python 3.11 its lock would make all calls wait for each other.
        with self._lock, self._listening():
            if not self._jobs:
                self._jobs.append(prepare(self.source.subject, self.operation))
        return self._jobs[0]

    @property
    def is_planned(self) -> bool:
        """Whether `job` is at hand."""
        return bool(self._jobs)

    def _listening(self) -> AbstractContextManager[None]:
        return checks.heard_by(self.warnings.setdefault)

    @property
    def operation(self) -> Operation:
        """The call as a step of a recipe. Its arguments are those that all channels share."""
        changed = {
            name: value
            for name, value in shared(self.arguments).items()
            if holds_arrays(value) or value != self.filter.parameters[name].default
        }
        per_channel = tuple(self.arguments) if len(self.arguments) > 1 else ()
        joint = self.source.joint_letter if self.filter.joins else None
        return Operation(self.filter.name, changed, per_channel, self.source.flat, joint_axis=joint)

    @property
    def step(self) -> AppliedOperation:
        """The call as a result remembers it."""
        source, asked = self.source, self.operation
        count = source.data.shape[0] if source.stacked else 1
        return AppliedOperation(asked, asked.resolved(self.job), self.arrays, source.axes, count)

    def continues(self, earlier: Sequence[AppliedOperation]) -> bool:
        """Tell whether one recipe can hold the steps that made the source, and this one."""
        return not self.source.rounded and all(step.axes == self.source.axes for step in earlier)

    @property
    def plans(self) -> Sequence[Plan]:
        """The plan of each channel that is filtered."""
        return self.job.plans

    @property
    def is_local(self) -> bool:
        """Whether a part of the result can be computed by itself, from a halo around it."""
        return all(plan.local for plan in self.plans)

    def affordable(self, view: View) -> View:
        """Return the view, or its middle if the whole would take too long."""
        side = _WIDEST_VIEW
        while side > _NARROWEST_VIEW:
            if regions.size_of(self._with_halo(view.middle(side).region)) <= _VIEW_VOXELS:
                break
            side = side * 3 // 4
        return view.middle(side)

    @property
    def memory(self) -> int:
        """About how many bytes `whole` needs."""
        array, job = self.source.array, self.job
        per_voxel = job.dtype.itemsize + (array.dtype.itemsize if is_lazy(array) else 0)
        return int(math.prod(array.shape) * per_voxel + job.usual_schedule().peak_bytes)

    def read_ahead(self, region: Region, progress: Progress) -> Window:
        """Bring what the result in a region of the layers depends on into memory."""
        return self.source.window(self._with_halo(region), progress)

    def part(self, region: Region, progress: Progress) -> Array:
        """Return the result in a region, from data or a solution that is kept for the next call."""
        if self.is_local:
            return self._result_in(region, progress)
        return self._solution(self.solved_with(region), progress)[self.source.data_region(region)]

    def _result_in(self, region: Region, progress: Progress) -> Array:
        job = replace(self.job, image=self.read_ahead(region, progress))
        return self._computed(job, self.source.subject_region(region), progress)

    def solved_with(self, region: Region) -> Region:
        """Return the region of the layers whose result comes at about the price of this one's.

        A filter that solves an image as a whole needs most of a stack for one slice of it.
        """
        if self.is_local:
            return region
        source, first_axis = self.source, self.source.first_layer_axis
        for kept in self._solved:
            held = kept.region[first_axis:]
            if regions.overlap(region, held) == region:
                return held
        most_voxels = max(_VIEW_VOXELS, regions.size_of(self._with_halo(region)))
        shape, wider = source.layer_shape, list(region)
        halos = zip(source.order, self._halo, strict=True)
        reaching = [axis - first_axis for axis, halo in halos if halo]
        # From the first axis on, so that the slices of a stack come before the sides of the view.
        for axis in sorted(reaching):
            trial = [*wider[:axis], slice(0, shape[axis]), *wider[axis + 1 :]]
            if regions.size_of(self._with_halo(tuple(trial))) <= most_voxels:
                wider = trial
        if "channel" in source.axes.roles:
            axis = source.axes.roles.index("channel")
            wider[axis] = slice(0, shape[axis])
        return tuple(wider)

    def has_solved(self, region: Region) -> bool:
        """Tell whether the result in a region of the layers is at hand."""
        region = self.source.data_region(region)
        return any(regions.overlap(region, kept.region) == region for kept in self._solved)

    def kept(self, place: int, otherwise: Array) -> AnyArray:
        """Return a layer's part of the kept solution, so that all its slices are shown alike."""
        return self.source.split(self._solved[0].data)[place] if self._solved else otherwise

    def _solution(self, region: Region, progress: Progress) -> Window:
        """Return the result in a region. The preview and Run wait for each other's."""
        while not self._solving.acquire(timeout=_POLL_SECONDS):
            progress(0, 1)
        try:
            if not self.has_solved(region):
                values = self._result_in(region, progress)
                self._solved[:] = [Window(values, self.source.data_region(region))]
            return self._solved[0]
        finally:
            self._solving.release()

    def draft(self, region: Region, progress: Progress) -> Array | None:
        """Return nearly the result in a region, from its near surroundings; None if no quicker."""
        source, layout = self.source, self.job.layout
        if not self.is_local:  # nothing near gives nearly the same
            return None
        exact_voxels = regions.size_of(self._with_halo(region))
        region = source.subject_region(region)
        near = list(layout.grow(region, _DRAFT_HALO))
        if layout.channel_axis is not None:
            near[layout.channel_axis] = slice(0, layout.shape[layout.channel_axis])
        slow = exact_voxels > max(_DRAFT_FROM, _DRAFT_GAIN * regions.size_of(tuple(near)))
        if not slow or any(plan.fields for plan in self.plans) or layout.joint_axis is not None:
            return None
        values = source.window(tuple(near), progress)[tuple(near)]
        with checks.heard_by():  # so few slices may fit badly where all of them do not
            job = prepare(source.subject_of(values), self.step.resolved)
            values = job.compute(regions.within(region, tuple(near)), progress=progress)
        return self._showable(values)

    def whole(self, progress: Progress) -> Array:
        """Return the whole result in memory."""
        job, everything = self.job, regions.whole(self.source.layer_shape)
        if self._solving.locked() or self.has_solved(everything):
            # A copy, as the layer that gets it may be edited.
            return self._solution(everything, progress).data.copy()
        return self._computed(replace(job, image=read(job.image, None, progress)), None, progress)

    def _computed(self, job: Job, region: Region | None, progress: Progress) -> Array:
        with self._listening():
            return self._showable(job.compute(region, progress=progress))

    def headroom(self, before: AnyArray, after: AnyArray) -> float:
        """Return how much higher white must be for a result not to burn out.

        Deconvolution gathers the haze into the objects, which makes them several times as bright.
        """
        if self.filter.name != "deconvolve" or self.source.rgb:
            return 0.0
        raw, sharp = central_values(before), central_values(after)
        if not (raw.size and sharp.size):
            return 0.0
        _, white = ENDS
        return max(float(np.percentile(sharp, white) - np.percentile(raw, white)), 0.0)

    @property
    def keeps_dtype(self) -> bool:
        """Whether the result is rounded back to the source's integers."""
        return self.source.rounded and not self.plans[0].mask

    def _showable(self, values: Array) -> Array:
        values = values.transpose(np.argsort(self.source.order))
        if not self.keeps_dtype:
            return values
        limits = np.iinfo(self.source.data.dtype)
        return np.asarray(values.round().clip(limits.min, limits.max), self.source.data.dtype)

    @property
    def _halo(self) -> tuple[int, ...]:
        """How far the result reaches, along each axis of the subject."""
        return self.job.layout.depth(self._block_halo)

    @property
    def _block_halo(self) -> Triple:
        return tuple(np.max([plan.halo(plan.steps) for plan in self.plans], axis=0).tolist())

    def _with_halo(self, region: Region) -> Region:
        return self.job.layout.grow(self.source.subject_region(region), self._block_halo)
