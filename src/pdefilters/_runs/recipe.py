"""Recipes: what was done to an image, as data that does it again."""

import inspect
import os
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, Unpack

from .. import __version__
from .._core.job import Job
from .._core.layout import is_lazy
from .._core.types import AnyArray, Shared
from . import recipe_json
from .step import AbsentArray, Step, find_filter, is_array


@dataclass(frozen=True, eq=False)
class Recipe:
    """One or several filters with their parameters, to inspect, store and replay.

    Make one with `resolve`, `of` or `load`, and join two with ``+``.

    Examples
    --------
    >>> import numpy as np, pdefilters as pf
    >>> image = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> recipe = pf.Recipe.resolve(pf.denoise_perona_malik, image, num_iter=5)
    >>> round(recipe.steps[0].parameters[0]["step"], 3)
    0.125
    >>> np.array_equal(recipe.apply(image), pf.denoise_perona_malik(image, num_iter=5))
    True
    """

    #: Each has the `filter`'s name, its `arguments` as given, and `parameters` for each channel.
    steps: tuple[Step, ...]
    #: False if the parameters are for integers scaled as `skimage.util.img_as_float` does.
    preserve_range: bool = True
    #: The precision that the recipe was resolved in: "float32", "float64" or None.
    dtype: str | None = None
    #: The version of pdefilters that resolved it.
    package_version: str = __version__

    @classmethod
    def of(
        cls, filter: str | Callable[..., Any], /, *, slice_by_slice: bool = False, **arguments: Any
    ) -> Self:
        """Return a recipe that chooses the parameters left out anew for each image.

        `arguments` are the filter's own, with intensities in the units of the image.
        """
        return cls((Step(find_filter(filter).name, arguments, slice_by_slice=slice_by_slice),))

    @classmethod
    def resolve(
        cls, filter: str | Callable[..., Any], image: AnyArray, /, *args: Any, **keywords: Any
    ) -> Self:
        """Return what ``filter(image, *args, **keywords)`` would do, without doing it."""
        found = find_filter(filter)
        given = inspect.signature(found.function).bind(image, *args, **keywords).arguments
        arguments = {name: value for name, value in given.items() if name in found.parameters}
        layout = {name: given[name] for name in _LAYOUT if name in given}
        job = found.prepare(image, arguments, given.get("workers"), **layout)
        return cls._from_job(found.name, arguments, job)

    @classmethod
    def _from_job(cls, filter: str, arguments: Mapping[str, Any], job: Job) -> Self:
        """Return the recipe of a job that `Filter.prepare` made from `arguments`."""
        layout = job.layout
        stacked = len(layout.shape) - (layout.channel_axis is not None) > 2
        step = Step(filter, dict(arguments), slice_by_slice=stacked and len(layout.axes) == 2)
        scaled = job.image.dtype.kind in "ui" and not layout.preserve_range
        return cls((step.resolved(job),), not scaled, layout.dtype.name)

    def apply(self, image: AnyArray, **shared: Unpack[Shared]) -> AnyArray:
        """Run the steps on an array, with the keywords that every filter takes.

        `preserve_range` and `dtype` default to the recipe's own. A dask or zarr array gives a dask
        array. Where the voxel shape is not the one that a step was resolved for, this warns and
        chooses an automatic time step anew.
        """
        if unknown := shared.keys() - Shared.__annotations__.keys():
            raise TypeError(f"apply() takes only the shared keywords, not {min(unknown)!r}")
        layout: dict[str, Any] = dict(preserve_range=self.preserve_range, dtype=self.dtype)
        layout |= {name: value for name, value in shared.items() if name in _LAYOUT}
        workers, progress = shared.get("workers"), shared.get("progress")
        for index, step in enumerate(self.steps):

            def report(done: int, total: int, before: int = index) -> None:
                if progress:
                    progress(before * total + done, len(self.steps) * total)

            job = step.prepare(image, workers=workers, **layout)
            if is_lazy(job.image):
                image = job.lazy(workers)
            else:
                image = job.compute(None, workers, progress and report)
            layout["dtype"] = job.layout.dtype
        return image

    def automatic(self) -> Self:
        """Return this recipe with only the arguments that were given, so that it adapts."""
        steps = tuple(replace(step, parameters=(), spacing=None) for step in self.steps)
        return replace(self, steps=steps)

    def with_arrays(self, **arrays: AnyArray) -> Self:
        """Supply per-voxel arguments, such as a mask, which a stored recipe does not hold."""
        steps, unused = [], set(arrays)
        for step in self.steps:
            own = {n: a for n, a in arrays.items() if n in find_filter(step.filter).parameters}
            chosen = tuple({n: v for n, v in p.items() if n not in own} for p in step.parameters)
            steps.append(replace(step, arguments={**step.arguments, **own}, parameters=chosen))
            unused -= own.keys()
        if unused:
            raise TypeError(f"no filter in this recipe has a parameter {min(unused)!r}")
        return replace(self, steps=tuple(steps))

    def __add__(self, later: "Recipe") -> Self:
        if not isinstance(later, Recipe):
            return NotImplemented
        return replace(self, steps=self.steps + later.steps, dtype=self.dtype or later.dtype)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Recipe) and self.to_dict() == other.to_dict()

    def to_dict(self) -> dict[str, Any]:
        """Return the recipe as JSON values, the form that `pdefilters.io.Image.recipe` has."""
        return recipe_json.encode(self.steps, self.preserve_range, self.dtype, self.package_version)

    def to_json(self) -> str:
        """Return the recipe as JSON text."""
        return recipe_json.dumps(self.to_dict())

    @classmethod
    def from_json(cls, source: str | bytes | Mapping[str, Any]) -> Self:
        """Return the recipe in JSON text, or in the values parsed from it."""
        parsed = source if isinstance(source, Mapping) else recipe_json.loads(source)
        return cls(**recipe_json.decode(parsed))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a JSON file."""
        from ..io._staging import Staging

        with Staging(Path(path), overwrite=overwrite) as staging:
            staging.result.write_text(self.to_json(), encoding="utf-8")
            staging.commit()

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a JSON file, or the recipe that an earlier output records."""
        from ..io._reading import is_image_name, open_image

        path = Path(path).expanduser()
        source: bytes | Mapping[str, Any] | None
        if path.is_dir() or is_image_name(path):
            source = open_image(path).recipe
        else:
            source = path.read_bytes()
        if source is None:
            raise ValueError(f"{path} records no recipe: pdefilters did not make it")
        try:
            return cls.from_json(source)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def __str__(self) -> str:
        lines = []
        for step in self.steps:
            where = ", slice by slice" if step.slice_by_slice else ""
            lines.append(f"{step.filter}({_listed(step.arguments)}){where}")
            for channel, own in enumerate(step.parameters):
                label = f"channel {channel}" if len(step.parameters) > 1 else "resolved"
                lines.append(f"  {label}: {_listed(own)}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Recipe\n{textwrap.indent(str(self), '  ')}>"


_LAYOUT = ("channel_axis", "axes", "spacing", "preserve_range", "dtype")


def _listed(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={_brief(value)}" for name, value in values.items())


def _brief(value: Any) -> str:
    if isinstance(value, AbsentArray) or is_array(value):
        return f"<array {' x '.join(map(str, value.shape))}>"
    if isinstance(value, Mapping):
        return f"({_listed(value)})"
    if isinstance(value, list | tuple):
        flat = len(value) <= 6 and not any(isinstance(item, list | tuple) for item in value)
        return f"[{', '.join(map(_brief, value))}]" if flat else f"<{len(value)} entries>"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)
