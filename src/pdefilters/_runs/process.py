"""Running a recipe from a file of any size to another."""

import errno
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._core import regions
from .._core.job import Job
from .._core.layout import as_array
from .._core.types import AnyArray, Progress
from ..io._image import Image
from ..io._reading import open_image, unwrapped, with_channels
from ..io._staging import Staging
from ..io._stored import fetch, nbytes
from . import disk
from .journal import Journal, identity
from .memory import parse_size
from .output import Output
from .recipe import Recipe
from .schedule import Resources, fits_whole
from .step import Step, find_filter
from .stream import Stream
from .watch import Meter, watched
from .workers import Local, connect

#: A Zarr output with more voxels is written block by block even if it fits, so that it can resume.
_RESUMABLE_VOXELS = 2**25
#: An input up to this size is read once, before its parameters are chosen.
_LOADED_BYTES = 2**27


@dataclass(frozen=True)
class Report:
    """What `process` did."""

    destination: Path
    #: The recipe with its parameters resolved, as the output records it.
    recipe: Recipe
    #: What was assumed about the input, and anything else that the user should know.
    notes: tuple[str, ...]
    #: The number of voxels that did not fit an integer output.
    clipped: int


def process(
    source: str | os.PathLike[str] | Image,
    destination: str | os.PathLike[str],
    recipe: Recipe,
    *,
    memory: int | str | None = None,
    overwrite: bool = False,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    notify: Callable[[str], object] | None = None,
) -> Report:
    """Filter an image of any size into a file, within a limit on memory.

    The output appears whole or not at all, and records the recipe. After an interruption the same
    call resumes a Zarr output from its finished blocks.

    Parameters
    ----------
    source : path or pdefilters.io.Image
        What `pdefilters.io.read` can read, or an image around a NumPy, dask or zarr array.
    destination : path
        A name that `pdefilters.io.write` takes.
    recipe : Recipe
        The filters, such as ``Recipe.of(pf.denoise)``.
    memory : int or str, optional
        The most memory to use, in bytes or as "512MB"; on a cluster, in each worker. By default
        half of what is free.
    overwrite : bool, optional
        Replace an existing output, or an unfinished one that other parameters made.
    dtype : dtype or "same", optional
        The type to store. By default float32, for a mask uint8, and for PNG that of the input.
        Integers are rounded and clipped. The work is done in float32 unless the type needs more.
    workers : int, optional
        Threads; by default all cores, and on a cluster 1 for each block.
    scheduler : str or distributed.Client, optional
        The cluster to run on, or "threads" for none. By default the active Client, if there is one.
    progress : callable, optional
        Called as ``progress(done, total)`` ten times a second, in the calling thread. Raise in it
        to cancel.
    notify : callable, optional
        Called with each of the report's notes as soon as it is known, from any thread.

    Returns
    -------
    Report
        The `destination`, the resolved `recipe`, the `notes`, and how many voxels were `clipped`.

    Examples
    --------
    >>> import tempfile, numpy as np, pdefilters as pf
    >>> image = pf.io.Image(np.random.default_rng(0).poisson(50, (8, 32, 32)), "ZYX")
    >>> recipe = pf.Recipe.of(pf.denoise_perona_malik, kappa=10)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report = pf.process(image, f"{folder}/out.tif", recipe, memory="512MB")
    >>> report.recipe.steps[0].parameters[0]["num_iter"]
    10
    """
    if not isinstance(recipe, Recipe):
        raise TypeError(f"recipe must be a Recipe, such as Recipe.of(pf.denoise); got {recipe!r}")
    limit = None if memory is None else parse_size(memory)
    path = Path(destination).expanduser()

    def work(meter: Meter) -> Report:
        image = source if isinstance(source, Image) else open_image(source)
        run = _Run(image, path, recipe, dtype, meter)
        staging = Staging(path, overwrite=overwrite, inputs=run.inputs)
        with connect(scheduler, workers) as pool, staging:
            return run.complete(staging, pool, limit, overwrite)

    try:
        return watched(work, progress, notify)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise OSError(error.errno, f"no room is left for {path}: {error.strerror}") from error
        raise


class _Run:
    """One call of `process`. Making it checks all that can be checked without reading voxels."""

    def __init__(
        self, image: Image, path: Path, recipe: Recipe, dtype: DTypeLike | None, meter: Meter
    ) -> None:
        self.inputs = [*image.files]
        image = image.with_data(unwrapped(as_array(image.data)))
        masks = [find_filter(step.filter).kind == "mask" for step in recipe.steps]
        if any(masks) and image.has_alpha:
            image = with_channels(image, slice(0, len(image.channel_names) - 1))
        self.image, self.meter, self.output = image, meter, Output(path, image, dtype)
        self.recipe = replace(recipe, steps=tuple(map(self._aligned, recipe.steps)))
        self.keywords = dict(
            image.keywords, preserve_range=recipe.preserve_range, dtype=self.output.precision
        )
        self.writer = self.output.writer(recipe, masks[-1])

    def _aligned(self, step: Step) -> Step:
        """Turn the arguments that are images into arrays with the axes in the input's order."""
        arguments = dict(step.arguments)
        for name, value in arguments.items():
            if isinstance(value, Image):
                self.inputs += value.files
                sizes = self.image.sizes
                if all(sizes.get(axis, 1) == n for axis, n in value.sizes.items()):
                    data = value.transpose(self.image.axes).data
                    arguments[name] = np.broadcast_to(data, self.image.data.shape)
                else:
                    arguments[name] = value.data
        return replace(step, arguments=arguments)

    def complete(
        self, staging: Staging, workers: Local, limit: int | None, overwrite: bool
    ) -> Report:
        journal, meter = Journal(staging.folder), self.meter
        for note in self.image.notes:
            meter.note(note)
        try:
            self._begin(journal, staging, workers, limit, overwrite)
            recipe, clipped = self._filter(Stream(staging.folder, journal, workers), staging.result)
            if clipped:
                meter.note(self.writer.clipping_note(clipped))
            meter.confirm()
            staging.commit()
        except BaseException:
            staging.keep = self.output.is_zarr and journal.exists
            raise
        return Report(self.output.path, recipe, meter.notes, clipped)

    def _begin(
        self, journal: Journal, staging: Staging, workers: Local, limit: int | None, overwrite: bool
    ) -> None:
        """Take up an unfinished run, or else clear the folder for a new one."""
        if not journal.exists:
            self.output.check_room(self.writer, staging.folder, self.meter.note)
        resources = workers.resources(limit, staging.folder, self.meter)
        current = identity(self.image, self.recipe, self.writer.dtype)
        if journal.exists:
            changed = journal.changed(current)
            if changed and self.output.is_zarr and not overwrite:
                raise ValueError(
                    f"cannot resume {self.output.path}: {changed} changed since it was begun; "
                    "start again with --overwrite (overwrite=True)"
                )
            if not changed and limit in (None, journal.limit):
                self.meter.note("resuming from the finished blocks of an earlier run")
                return
            self.meter.note(f"starting again, because {changed or 'the memory limit'} changed")
        staging.clear()
        journal.start(current, limit, resources)

    def _filter(self, stream: Stream, path: Path) -> tuple[Recipe, int]:
        """Run the steps, each in memory if it fits, and write the result to `path`."""
        journal, note, alpha = stream.journal, self.meter.note, self.image.has_alpha
        recipe = Recipe((), self.recipe.preserve_range, self.output.precision.name)
        state, threads = self._readable(stream), stream.workers.threads
        if not recipe.preserve_range and state.dtype.kind in "ui":
            note("the recipe was resolved without preserve_range, so values are scaled to 0 to 1")
        *parts, writing = self.meter.split([*[9] * len(self.recipe.steps), 1])
        for index, (step, part) in enumerate(zip(self.recipe.steps, parts, strict=True)):
            job = journal.recall(index, step).prepare(
                state, workers=threads, alpha=alpha, notify=note, **self.keywords
            )
            recipe += Recipe((step.resolved(job, alpha=alpha),))
            journal.remember(index, recipe.steps[-1])
            if not any(plan.steps for plan in job.plans):
                note(f"{step.filter} found nothing to do, and leaves the voxels as they are")
            if last := part is parts[-1]:
                self._settle_writer(recipe, job)
            if self._in_memory(job, journal.resources):
                state = _computed(job, threads, part)
                continue
            if not all(plan.local for plan in job.plans):
                note(f"{step.filter} is solved in blocks, so its result depends slightly on memory")
            if last and self.output.is_zarr:
                return recipe, stream.to_zarr(job, self.writer, path, part)
            state = stream.to_scratch(job, f"step-{index}", part)
        del job  # and with it the input
        return recipe, self.writer.write(path, state, writing)

    def _settle_writer(self, recipe: Recipe, job: Job) -> None:
        """Only the last plan knows for sure whether the result is a mask."""
        self.writer = self.output.writer(recipe, job.dtype.kind == "b")
        self.writer.image = replace(self.writer.image, recipe=recipe.to_dict())
        for note in self.writer.notes:
            self.meter.note(note)

    def _readable(self, stream: Stream) -> AnyArray:
        """Return the input in a form whose regions are quick to read."""
        data, resources = self.image.data, stream.journal.resources
        if nbytes(data) <= min(resources.memory // 16, _LOADED_BYTES) and not resources.remote:
            return fetch(data, regions.whole(data.shape))
        if getattr(data, "sequential", False):
            if not (path := stream.folder / "unpacked").exists():
                disk.require(stream.folder, nbytes(data), "the input's voxels, unpacked,")
            return data.unpacked(path)
        return data

    def _in_memory(self, job: Job, resources: Resources) -> bool:
        long = self.output.is_zarr and math.prod(job.layout.shape) > _RESUMABLE_VOXELS
        if resources.remote or (long and all(plan.local for plan in job.plans)):
            return False
        return fits_whole(job, resources)


def _computed(job: Job, threads: int, meter: Meter) -> AnyArray:
    loaded = replace(job, image=fetch(job.image, regions.whole(job.layout.shape)))
    return loaded.compute(None, threads, lambda done, total: meter(done / total))
