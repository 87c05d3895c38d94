"""One filter of a recipe, and how it is fitted to an image."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._catalogue import filters
from .._core import checks
from .._core.filter import Filter
from .._core.job import Job
from .._core.layout import Layout, as_array
from .._core.plan import Plan
from .._core.types import AnyArray

_ANEW = "choose its parameters anew with --auto, or with recipe.automatic()"


@dataclass(frozen=True)
class AbsentArray:
    """Stands for a per-voxel argument, which a stored recipe does not hold."""

    shape: tuple[int, ...]


def find_filter(name: object) -> Filter:
    """Return one of our filters, given its function or its name in Python or in the shell."""
    key = name.replace("-", "_") if isinstance(name, str) else getattr(name, "__name__", None)
    found = filters().get(key or "")
    if found is None or not (isinstance(name, str) or name is found.function):
        raise ValueError(f"{name!r} is not a filter; the filters are {', '.join(filters())}")
    return found


@dataclass(frozen=True)
class Step:
    """A filter with the arguments that it was given and, once resolved, those that it chose."""

    #: The filter's public name.
    filter: str
    #: The filter's own arguments as they were given. They may be arrays.
    arguments: Mapping[str, Any] = field(default_factory=dict)
    #: `Plan.parameters` for each channel, less the arrays in `arguments`. Empty until resolved.
    parameters: tuple[Mapping[str, Any], ...] = ()
    #: Filter along the last two spatial axes only.
    slice_by_slice: bool = False
    #: The relative voxel size that the parameters were resolved for.
    spacing: tuple[float, ...] | None = None
    #: The names of the arguments that have a value for each voxel.
    per_voxel: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        known = find_filter(self.filter).parameters
        for given in (self.arguments, *self.parameters):
            for name in given:
                if name not in known:
                    raise TypeError(
                        f"{self.filter} has no parameter {name!r}; it takes {', '.join(known)}"
                    )
        for name, parameter in known.items():
            if parameter.default is parameter.empty and not any(
                name in given for given in (self.arguments, *self.parameters)
            ):
                raise TypeError(f"{self.filter} needs a value for {name}")

    def resolved(self, job: Job, *, alpha: bool = False) -> Self:
        """Return this step with what `job`, made from it, has settled."""
        arrays = _arrays(self.arguments)
        plans = job.plans[:-1] if alpha else job.plans
        return replace(
            self,
            parameters=tuple(
                {name: value for name, value in plan.parameters.items() if name not in arrays}
                for plan in plans
            ),
            spacing=_spacing(job.layout),
            per_voxel=tuple(name for name in arrays if any(name in p.fields for p in plans)),
        )

    def prepare(
        self,
        image: AnyArray,
        *,
        workers: int | None = None,
        alpha: bool = False,
        notify: Callable[[str], object] = checks.warn,
        **keywords: Any,
    ) -> Job:
        """Settle this step for an image. `keywords` are those of `Layout.of`.

        With `alpha` the last channel is passed through.
        """
        image = as_array(image)
        if self.slice_by_slice:
            keywords = _in_plane(image, keywords)
        layout = Layout.of(image, **keywords)
        each = self._per_channel(layout, len(layout.channels) - alpha, notify)
        each += each[-1:] * alpha
        try:
            job = find_filter(self.filter).prepare(image, each, workers, **keywords)
        except ValueError as error:
            if self.spacing is None or len(self.spacing) == layout.grid.ndim:
                raise
            raise ValueError(
                f"{error}; the recipe is for {len(self.spacing)}D, so {_ANEW}"
            ) from None
        return replace(job, plans=[*job.plans[:-1], Plan({}, [])]) if alpha else job

    def _per_channel(
        self, layout: Layout, channels: int, notify: Callable[[str], object]
    ) -> list[Mapping[str, Any]]:
        for name, value in self.arguments.items():
            if isinstance(value, AbsentArray):
                raise ValueError(
                    f"{self.filter} was run with an array of shape {value.shape} as {name}, which "
                    f"a recipe does not store; give it with --array {name}=FILE, or with "
                    f"recipe.with_arrays({name}=...)"
                )
        sets = list(self.parameters)
        if not sets:
            return [self.arguments] * channels
        if len(sets) not in (1, channels):
            raise ValueError(
                f"the recipe has parameters for {len(sets)} channels, but this image has "
                f"{channels}; {_ANEW}"
            )
        if len(sets) != channels:
            notify(f"the recipe's one set of parameters is used for all {channels} channels")
            sets *= channels
        if self.spacing is None:  # written by hand
            return [{**self.arguments, **own} for own in sets]
        if self.spacing != _spacing(layout):
            notify(
                f"{self.filter} was resolved for voxels of {_ratio(self.spacing)} and these are "
                f"{_ratio(_spacing(layout))}, so the result may differ in strength"
            )
            sets = [_without_automatic_step(own, self.arguments) for own in sets]
        left_out = {n: v for n, v in self.arguments.items() if all(n not in own for own in sets)}
        return [{**left_out, **own} for own in sets]


def is_array(value: object) -> bool:
    """Tell whether an argument is an array of any kind, or stands for one."""
    return bool(getattr(value, "shape", ()))


def _arrays(arguments: Mapping[str, Any]) -> list[str]:
    return [name for name, value in arguments.items() if is_array(value)]


def _spacing(layout: Layout) -> tuple[float, ...]:
    grid = layout.grid
    return tuple(grid.spacing[axis] for axis in grid.order if grid.active[axis])


def _ratio(spacing: Sequence[float]) -> str:
    return " x ".join(f"{h:.6g}" for h in spacing)


def _without_automatic_step(chosen: Mapping[str, Any], given: object) -> dict[str, Any]:
    """Drop a time step that was not given: on another grid it could be unstable."""
    given = given if isinstance(given, Mapping) else {}
    return {
        name: _without_automatic_step(value, given.get(name))
        if isinstance(value, Mapping)
        else value
        for name, value in chosen.items()
        if name != "step" or given.get(name) is not None
    }


def _in_plane(image: AnyArray, keywords: dict[str, Any]) -> dict[str, Any]:
    """Keep the last two of the axes that the keywords filter along."""
    axes, spacing, channel_axis = map(keywords.get, ("axes", "spacing", "channel_axis"))
    if axes is None:
        skipped = None if channel_axis is None else channel_axis % image.ndim
        axes = [axis for axis in range(image.ndim) if axis != skipped]
    if spacing is not None and np.ndim(spacing):
        spacing = list(spacing)[-2:]
    return {**keywords, "axes": np.ravel(axes).tolist()[-2:], "spacing": spacing}
