"""A layer's array with the roles of its axes, and a filter call on it. No Qt here."""

import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias, cast
from weakref import WeakKeyDictionary

import numpy as np
import psutil

from .._core import regions
from .._core.eager import Window
from .._core.filter import Filter
from .._core.job import Job
from .._core.layout import Layout, as_array, is_dask, is_lazy
from .._core.plan import Plan
from .._core.sample import Sample
from .._core.types import AnyArray, Array, Progress, Region
from .geometry import View, levels, voxel_size

Role: TypeAlias = Literal["space", "time", "channel"]

_LABELS: dict[Role, tuple[str, ...]] = {
    "space": ("z", "y", "x", "depth", "plane", "slice", "row", "column"),
    "time": ("t", "time", "frame", "p", "position"),
    "channel": ("c", "ch", "channel", "channels"),
}
#: A view is narrowed until it holds at most this many voxels with its halo.
_VIEW_VOXELS = 2**25
#: Voxels read around a view, so that a small pan or a few more steps read nothing.
_MARGIN = (4, 16, 16)
_CORRECTIONS: WeakKeyDictionary[Any, tuple[Any, Any]] = WeakKeyDictionary()


def guess_roles(layer: Any) -> tuple[Role, ...]:
    """Take each axis's role from its label or unit, and failing those from the shape."""
    shape = levels(layer)[0].shape
    roles: list[Role | None] = []
    for label, unit in zip(layer.axis_labels, layer.units, strict=True):
        named = (role for role, labels in _LABELS.items() if str(label).lower() in labels)
        roles.append(next(named, "time" if unit.is_compatible_with("s") else None))
    if layer.rgb:
        roles.append("channel")
    sizes = voxel_size(layer)
    for axis in reversed(range(layer.ndim)):
        if roles[axis] is None:
            few = layer.ndim > 2 and 1 < shape[axis] <= 4 and sizes[axis] == 1
            if "channel" not in roles and few:
                roles[axis] = "channel"
            else:
                roles[axis] = "space" if roles.count("space") < 3 else "time"
    return cast(tuple[Role, ...], tuple(roles))


def guess_spacing(layer: Any) -> tuple[float, ...]:
    """Return the voxel size along each axis of the array; lengths are in the last axis's unit."""
    last = layer.units[-1]
    sizes = [
        (size * unit).to(last).magnitude if unit.is_compatible_with(last) else size
        for size, unit in zip(voxel_size(layer), layer.units, strict=True)
    ]
    return tuple(float(f"{size:.12g}") for size in sizes + [1] * layer.rgb)


def sliceable(data: Any) -> AnyArray:
    """Return any array that a layer can hold as one that the filters take, without reading it."""
    if hasattr(data, "dims"):  # an xarray
        data = data.data
    return as_array(data if isinstance(data, np.ndarray) or is_lazy(data) else as_dask(data))


def as_dask(data: Any) -> AnyArray:
    """Return any array as dask, without reading or hashing it."""
    import dask.array as da

    return data if is_dask(data) else cast(Any, da).from_array(data, name=False)


def read(array: AnyArray, region: Region | None, progress: Progress) -> Array:
    """Bring a region, or all, of an array into memory; `progress` can cancel between chunks."""
    if region is not None:
        array = array[region]
    if isinstance(array, np.ndarray):
        return array
    before_each_task = (None, None, lambda *_: progress(0, 1), None, None)
    return np.asarray(as_dask(array).compute(scheduler="threads", callbacks=[before_each_task]))


def fits_memory(size: int) -> bool:
    """Tell whether this many bytes leave the machine room to work."""
    return bool(size < psutil.virtual_memory().available / 2)


@dataclass(frozen=True, eq=False)
class Source:
    """What a filter is applied to. It remembers what it has read, so that tuning reads nothing."""

    data: Any
    roles: tuple[Role, ...]
    spacing: tuple[float, ...]
    #: Filter along all space axes, rather than slice by slice along the last two.
    volume: bool = True
    rgb: bool = False
    _windows: list[Window] = field(default_factory=list, init=False)

    @classmethod
    def of(cls, layer: Any) -> "Source":
        """Return a layer as its labels, units and transform describe it, or as last corrected."""
        guess = (guess_roles(layer), guess_spacing(layer))
        guessed, corrected = _CORRECTIONS.get(layer, (None, None))
        roles, spacing = corrected if guessed == guess else guess
        return cls(levels(layer)[0], roles, spacing, rgb=layer.rgb)

    def describe(self, layer: Any) -> None:
        """Let these roles and spacing stand for a layer, until its own description changes."""
        guess = (guess_roles(layer), guess_spacing(layer))
        _CORRECTIONS[layer] = (guess, (self.roles, self.spacing))

    @property
    def keywords(self) -> dict[str, Any]:
        """The shared keywords that say which axis is what."""
        axes = tuple(self._space[self.flat :])
        return dict(
            channel_axis=self.roles.index("channel") if "channel" in self.roles else None,
            axes=axes,
            spacing=tuple(self.spacing[axis] for axis in axes),
        )

    @property
    def letters(self) -> str:
        """The axes as `pdefilters.io.Image` names them."""
        pools = dict(
            space=list("ZYX"[-len(self._space) :]),
            time=list("TPQRUVW"),
            channel=["S" if self.rgb else "C"],
        )
        return "".join(pools[role].pop(0) for role in self.roles)

    @property
    def _space(self) -> list[int]:
        space = [axis for axis, role in enumerate(self.roles) if role == "space"]
        if not 1 <= len(space) <= 3 or self.roles.count("channel") > 1:
            raise ValueError(
                "Under Axes, mark one to three axes as space and at most one as channel."
            )
        return space

    @property
    def flat(self) -> bool:
        """Whether a volume is filtered slice by slice."""
        return not self.volume and len(self._space) == 3

    @property
    def alpha(self) -> bool:
        """Whether the last channel is opacity, which is not filtered."""
        return self.rgb and self.data.shape[-1] == 4

    @cached_property
    def array(self) -> AnyArray:
        """The data as the filters take it."""
        return sliceable(self.data)

    @cached_property
    def layout(self) -> Layout:
        """The checked keywords, with values in the layer's own units as float32."""
        return Layout.of(self.array, **self.keywords, preserve_range=True, dtype=np.float32)

    @cached_property
    def samples(self) -> list[Sample]:
        """A sample of each channel that is filtered."""
        return Sample.channels(self.array, self.layout)[: 3 if self.alpha else None]

    def window(self, region: Region, progress: Progress) -> Window:
        """Return a window that holds the region."""
        if not is_lazy(self.array):
            return Window(self.array, regions.whole(self.array.shape))
        for kept in self._windows:
            if regions.overlap(region, kept.region) == region:
                return kept
        wider = self.layout.grow(region, _MARGIN)
        self._windows[:] = [window := Window(read(self.array, wider, progress), wider)]
        return window


@dataclass(frozen=True, eq=False)
class Call:
    """A filter with its arguments on a source. Everything here but the fields reads data."""

    filter: Filter
    source: Source
    #: The filter's own arguments: one mapping for all channels, or one for each.
    arguments: Sequence[Mapping[str, Any]]
    _jobs: list[Job] = field(default_factory=list, init=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False)

    @property
    def job(self) -> Job:
        """The call with its automatic parameters resolved from the whole layer."""
        # No cached_property: on Python 3.11 its lock would make all calls wait for each other.
        with self._lock:
            if not self._jobs:
                self._jobs.append(self._settle())
        return self._jobs[0]

    def _settle(self) -> Job:
        source, each = self.source, list(self.arguments)
        each *= len(source.samples) if len(each) == 1 else 1
        if len(each) != len(source.samples):
            raise ValueError(
                f"The settings are for {len(each)} channels, "
                f"but the layer has {len(source.samples)}."
            )
        pairs = zip(source.samples, each, strict=True)
        plans = [self.filter.plan(sample, **own) for sample, own in pairs]
        if source.alpha:
            plans.append(Plan({}, [], mask=plans[0].mask))
        return Job(source.array, source.layout, plans)

    @property
    def plans(self) -> Sequence[Plan]:
        """The plan of each channel that is filtered."""
        return self.job.plans[: len(self.source.samples)]

    def affordable(self, view: View) -> View:
        """Return the view, or its middle if the whole would take too long."""
        side = 4096
        while side > 256 and regions.size_of(self._outer(view.middle(side).region)) > _VIEW_VOXELS:
            side = side * 3 // 4
        return view.middle(side)

    @property
    def memory(self) -> int:
        """About how many bytes `whole` needs."""
        array = self.source.array
        # A local plan works on small tiles; any other holds its temporaries for a whole plane.
        scratch = max(
            0.5 if plan.local and not plan.link else 3 + plan.scratch for plan in self.plans
        )
        return int(
            math.prod(array.shape) * (4 + 4 * scratch + array.dtype.itemsize * is_lazy(array))
        )

    def read_ahead(self, region: Region, progress: Progress) -> Window:
        """Bring what a region's result depends on into memory."""
        return self.source.window(self._outer(region), progress)

    def part(self, region: Region, progress: Progress) -> Array:
        """Return the result in a region, from data that is kept for the next call."""
        window = self.read_ahead(region, progress)
        return self._showable(replace(self.job, image=window).compute(region, progress=progress))

    def whole(self, progress: Progress) -> Array:
        """Return the whole result in memory."""
        job = self.job
        job = replace(job, image=read(job.image, None, progress))
        return self._showable(job.compute(progress=progress))

    @property
    def keeps_dtype(self) -> bool:
        """Whether the result is rounded back to integers, as napari needs for opacity above 1."""
        return self.source.alpha and self.source.data.dtype.kind in "ui" and not self.plans[0].mask

    def _showable(self, values: Array) -> Array:
        if not self.keeps_dtype:
            return values
        limits = np.iinfo(self.source.data.dtype)
        return np.asarray(values.round().clip(limits.min, limits.max), self.source.data.dtype)

    def _outer(self, region: Region) -> Region:
        halo = np.max([plan.halo(plan.steps) for plan in self.job.plans], axis=0)
        return self.source.layout.grow(region, halo.tolist())
