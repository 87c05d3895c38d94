"""Running a recipe from a file of any size to another."""

import errno
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._catalogue import find_filter
from .._core import regions
from .._core.job import Job
from .._core.layout import as_array
from .._core.notes import InputError, InputTypeError, Note
from .._core.operation import Operation
from .._core.prepare import Subject, prepare
from .._core.types import AnyArray, Progress
from ..io._arrays._stored import fetch, nbytes
from ..io._image import Image
from ..io._metadata import _record
from ..io._output._staging import Staging, overwriting
from ..io._reading import open_image, unwrapped, without_alpha
from . import disk, pyramid
from .budget import fits_whole
from .journal import Identity, Journal, fingerprint, last_change
from .memory import parse_size, release
from .output import Output
from .recipe import Recipe
from .stream import Stream, Work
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
    call resumes a Zarr output from its finished blocks, with any memory that is enough.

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
        raise InputTypeError(
            f"recipe must be a Recipe, such as Recipe.of(pf.denoise); got {recipe!r}"
        )
    limit = None if memory is None else parse_size(memory)
    path = Path(destination).expanduser()

    def work(meter: Meter) -> Report:
        image = source if isinstance(source, Image) else open_image(source)
        run = Run(image, path, recipe, dtype, meter)
        staging = Staging(path, overwrite=overwrite, inputs=run.inputs)
        with connect(scheduler, workers) as pool, staging:
            return run.complete(staging, pool, limit, overwrite)

    try:
        return watched(work, progress, notify)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise OSError(error.errno, f"no room is left for {path}: {error.strerror}") from error
        raise


class Run:
    """One call of `process`. Making it checks all that can be checked without reading voxels."""

    def __init__(
        self, image: Image, path: Path, recipe: Recipe, dtype: DTypeLike | None, meter: Meter
    ) -> None:
        self.inputs, self._chosen = [*image.files], list[Operation]()
        image = image.with_data(unwrapped(as_array(image.data)))
        if made_from := fingerprint(image):
            image = replace(image, _hints={**image._hints, _record.MADE_FROM: made_from})
        masks = [find_filter(step.filter).kind == "mask" for step in recipe.steps]
        image = without_alpha(image) if any(masks) else image
        self.image, self.meter, self.output = image, meter, Output(path, image, dtype)
        self.recipe = replace(recipe, steps=tuple(map(self._aligned, recipe.steps)))
        self.keywords: dict[str, Any] = dict(
            image.keywords,
            preserve_range=recipe.preserve_range,
            dtype=self.output.precision,
            alpha=image.has_alpha,
        )
        self.recipe._check(Subject.of(image.data, **self.keywords), meter.note)
        self.writer = self.output.writer(recipe, masks[-1])

    @cached_property
    def identity(self) -> Identity:
        """All that the output depends on."""
        return Identity(self.image, self.recipe, self.writer.dtype)

    def already_done(self) -> Recipe | None:
        """Return the output's recipe if it records this very run, and is newer than the input."""
        earlier, made_from = open_image(self.output.path), self.image._hints.get(_record.MADE_FROM)
        if not (
            earlier.recipe and made_from and earlier._hints[_record.WAS_MADE_FROM] == made_from
        ):
            return None
        recorded, subject = (
            Recipe.from_json(earlier.recipe),
            Subject.of(self.image.data, **self.keywords),
        )

        def chosen(recipe: Recipe) -> Any:
            """Return what was asked for, with the parameters of the steps that came resolved."""
            steps = tuple(
                replace(
                    own.automatic(),
                    parameters=tuple(own.per_channel(subject.for_(own).layout, lambda _: None)),
                )
                if asked.parameters
                else own.automatic()
                for own, asked in zip(recipe.steps, self.recipe.steps, strict=True)
            )
            return Recipe(steps, recipe.preserve_range).to_dict()

        same = (
            len(recorded.steps) == len(self.recipe.steps)
            and not any(step.per_voxel for step in recorded.steps)  # those arrays may differ
            and chosen(recorded) == chosen(self.recipe)
            and earlier.data.dtype == self.writer.dtype
            and last_change(earlier) >= last_change(self.image)
        )
        return recorded if same else None

    def _aligned(self, step: Operation) -> Operation:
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
        journal, meter = Journal(staging.folder, staging.claim), self.meter
        for note in self.image.notes:
            meter.note(Note(note))
        try:
            if not journal.exists:
                self.output.check_room(self.writer, staging.folder, meter.note)
            resources = workers.resources(limit, staging.folder, meter)
            self._begin(journal, staging, overwrite)
            stream = Stream(staging.folder, journal, workers, resources, staging.claim, meter)
            recipe, clipped = self._filter(stream, staging.result)
            if clipped:
                meter.note(Note(self.writer.clipping_note(clipped)))
            meter.confirm()
            staging.commit()
        except BaseException:
            staging.keep = self.output.is_zarr and journal.exists
            raise
        return Report(self.output.path, recipe, meter.notes, clipped)

    def _begin(self, journal: Journal, staging: Staging, overwrite: bool) -> None:
        """Take up an unfinished run, or else clear the folder for a new one."""
        changed = (
            journal.changed(self.identity) if journal.exists and not journal.is_damaged else None
        )
        if changed and self.output.is_zarr and not overwrite:
            cause = f"cannot resume {self.output.path}: {changed} changed since it was begun"
            raise InputError(Note(cause, overwriting("start again")))
        if changed or journal.is_damaged:
            reason = f"{changed} changed" if changed else "the earlier run's journal is damaged"
            self.meter.note(Note(f"starting again, because {reason}"))
        if changed or journal.is_damaged or not journal.exists:
            staging.clear()
            journal.forget()
        else:
            self.meter.note(Note("resuming from the finished blocks of an earlier run"))
        journal.start(self.identity)

    def _filter(self, stream: Stream, path: Path) -> tuple[Recipe, int]:
        """Run the steps, each in memory if it fits, and write the result to `path`."""
        note, data, steps = self.meter.note, self.image.data, self.recipe.steps
        if not self.recipe.preserve_range and data.dtype.kind in "ui":
            note(
                Note(
                    "the recipe was resolved without preserve_range, so values are scaled to 0 to 1"
                )
            )
        *parts, writing = self.meter.split([*[9] * len(steps), 1])
        first, state = self._resumed(stream, path)
        state = self._readable(stream) if state is None else state
        for index, part in list(enumerate(parts))[first:]:
            name, job = steps[index].filter, self._prepare(stream, index, state)
            if not any(plan.steps for plan in job.plans):
                note(Note(f"{name} found nothing to do, and leaves the voxels as they are"))
            if not self._has_begun(stream, index) and self._fits(job, stream):
                state = _computed(job, stream.workers.threads, part)
                continue
            if not all(plan.local for plan in job.plans):
                note(Note(f"{name} is solved in blocks, so its result depends slightly on memory"))
            work = self._work(stream, index, job, path)
            if isinstance(work, pyramid.Pyramid):
                return self._resolved(), work.fill(job, part)
            stream.fill(work, job, part)
            state = work.sink
        del job  # and with it the input
        return self._resolved(), self.writer.write(path, state, writing)

    def _resumed(self, stream: Stream, path: Path) -> tuple[int, AnyArray | None]:
        """Return the step to begin with, and a stand-in for its input if it reads none of that."""
        inputs: list[AnyArray] = [self.image.data]
        jobs = []
        for index in range(stream.journal.resolved):
            jobs.append(self._prepare(stream, index, inputs[-1]))
            inputs.append(stream.scratch(f"step-{index}", inputs[0].shape, jobs[-1].dtype))
        for index, job in reversed(list(enumerate(jobs))):
            if self._has_begun(stream, index):
                work = self._work(stream, index, job, path)
                if not (work.work if isinstance(work, pyramid.Pyramid) else work).reads_image:
                    return index, inputs[index]
        return 0, None

    def _prepare(self, stream: Stream, index: int, data: AnyArray) -> Job:
        """Settle a step, as it was settled before if it was, and keep what it chose."""
        step, journal = self.recipe.steps[index], stream.journal
        subject = Subject.of(data, stream.workers.threads, **self.keywords)
        recalled = journal.recall(index, step)
        if index < journal.resolved:  # for this very image, which version 1 did not record
            recalled = replace(recalled, order=subject.for_(step).layout.order)
        job = prepare(subject, recalled, self.meter.note)
        release()
        self._chosen[index : index + 1] = [step.resolved(job)]
        journal.remember(index, self._chosen[index])
        if index + 1 == len(self.recipe.steps):
            # Only the last plan knows for sure whether the result is a mask.
            self.writer = self.output.writer(self.recipe, job.dtype.kind == "b")
            self.writer.image = replace(self.writer.image, recipe=self._resolved().to_dict())
            for note in self.writer.notes:
                self.meter.note(Note(note))
        return job

    def _resolved(self) -> Recipe:
        return Recipe(tuple(self._chosen), self.recipe.preserve_range, self.output.precision.name)

    def _is_direct(self, index: int) -> bool:
        """Tell whether a step's blocks go straight into the output."""
        return self.output.is_zarr and index + 1 == len(self.recipe.steps)

    def _has_begun(self, stream: Stream, index: int) -> bool:
        names = (pyramid.NAME, "level") if self._is_direct(index) else (f"step-{index}",)
        return any(map(stream.has_begun, names))

    def _work(self, stream: Stream, index: int, job: Job, path: Path) -> Work | pyramid.Pyramid:
        if self._is_direct(index):
            return pyramid.Pyramid(stream, job, self.writer, path)
        return stream.to_scratch(job, f"step-{index}")

    def _readable(self, stream: Stream) -> AnyArray:
        """Return the input in a form whose regions are quick to read."""
        data, resources = self.image.data, stream.resources
        if nbytes(data) <= min(resources.memory // 16, _LOADED_BYTES) and not resources.remote:
            return fetch(data, regions.whole(data.shape))
        if getattr(data, "sequential", False):
            (path := stream.folder / "unpacked").unlink(missing_ok=True)  # it has no checksum
            disk.require(stream.folder, nbytes(data), "the input's voxels, unpacked,")
            return data.unpacked(path)
        return data

    def _fits(self, job: Job, stream: Stream) -> bool:
        long = self.output.is_zarr and math.prod(job.layout.shape) > _RESUMABLE_VOXELS
        if stream.resources.remote or (long and all(plan.local for plan in job.plans)):
            return False
        return fits_whole(job, stream.resources)


def _computed(job: Job, threads: int, meter: Meter) -> AnyArray:
    loaded = replace(job, image=fetch(job.image, regions.whole(job.layout.shape)))
    return loaded.compute(None, threads, lambda done, total: meter(done / total))
