"""A layer's array with the roles of its axes. No Qt here."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeAlias, cast
from weakref import WeakKeyDictionary

import numpy as np

from ..._core import regions
from ..._core.block import Window
from ..._core.layout import Layout, is_lazy
from ..._core.notes import InputError
from ..._core.prepare import Subject
from ..._core.sample import Sample
from ..._core.types import AnyArray, Progress, Region
from .arrays import read, sliceable
from .geometry import levels, voxel_size

Role: TypeAlias = Literal["space", "time", "channel"]

_LABELS: dict[Role, tuple[str, ...]] = {
    "space": ("z", "y", "x", "depth", "plane", "slice", "row", "column"),
    "time": ("t", "time", "frame", "p", "position"),
    "channel": ("c", "ch", "channel", "channels"),
}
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


@dataclass(frozen=True, eq=False)
class Source:
    """What a filter is applied to. It remembers what it has read, so that tuning reads nothing."""

    data: Any
    roles: tuple[Role, ...]
    spacing: tuple[float, ...]
    #: Filter along all space axes, rather than slice by slice along the last two.
    volume: bool = True
    rgb: bool = False
    #: The role of the axis whose images are filtered together, by the filters that can.
    joint: Role | None = None
    _windows: list[Window] = field(default_factory=list, init=False)

    @classmethod
    def of(cls, layer: Any) -> "Source":
        """Return a layer as its labels, units and transform describe it, or as last corrected."""
        guess = (guess_roles(layer), guess_spacing(layer))
        guessed, corrected = _CORRECTIONS.get(layer, (None, None))
        roles, spacing = corrected if guessed == guess else guess
        return cls(
            levels(layer)[0], roles, spacing, rgb=layer.rgb, joint="channel" if layer.rgb else None
        )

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
    def joint_letter(self) -> str | None:
        """The letter of the joint axis, if there is one."""
        return self.letters[self.roles.index(self.joint)] if self.joint in self.roles else None

    @property
    def _space(self) -> list[int]:
        space = [axis for axis, role in enumerate(self.roles) if role == "space"]
        if not 1 <= len(space) <= 3 or self.roles.count("channel") > 1:
            raise InputError(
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
    def subject(self) -> Subject:
        """The data as a filter is prepared for it, in the layer's own units and in float32."""
        layout = Layout.of(
            self.array, **self.keywords, preserve_range=True, dtype=np.float32, alpha=self.alpha
        )
        return Subject(self.array, layout, remember=True, letters=self.letters)

    @property
    def layout(self) -> Layout:
        """The checked keywords."""
        return self.subject.layout

    @property
    def samples(self) -> list[Sample]:
        """A sample of each channel that is filtered."""
        return self.subject.samples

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
