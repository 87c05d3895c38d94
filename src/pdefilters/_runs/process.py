"""Running a recipe from a file of any size to another."""

import errno
import math
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import __version__
from .._core import regions
from .._core.job import Job
from .._core.layout import as_array
from .._core.types import AnyArray, Progress
from ..io import _formats
from ..io._image import Image
from ..io._reading import open_image, with_channels
from ..io._staging import Staging
from ..io._stored import fetch, nbytes
from ..io._writer import Writer
from ..io._writing import writer_for
from . import memory as sizes
from .journal import Journal, identity
from .recipe import Recipe
from .schedule import fits_whole
from .step import find_filter
from .stream import Stream
from .watch import Meter, watched
from .workers import Local, connect

#: A Zarr output with more voxels is written block by block even if it fits, so that it can resume.
_RESUMABLE_VOXELS = 2**25
#: An input up to this size is read once, before its parameters are chosen.
_LOADED_BYTES = 2**27
#: No result packs tighter than this, for all that one can tell beforehand.
_BEST_COMPRESSION = 100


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
    limit = None if memory is None else sizes.parse(memory)
    path = Path(destination).expanduser()

    def work(meter: Meter) -> Report:
        image = source if isinstance(source, Image) else open_image(source)
        run = _Run(replace(image, data=as_array(image.data), levels=()), path, recipe, dtype)
        staging = Staging(path, overwrite=overwrite, inputs=image.files)
        for note in (*image.notes, *run.writer.notes):
            meter.note(note)
        with connect(scheduler, workers) as pool, staging:
            return run.complete(staging, pool, limit, overwrite, meter)

    try:
        return watched(work, progress, notify)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise OSError(error.errno, f"no room is left for {path}: {error.strerror}") from error
        raise


class _Run:
    """One call of `process`. Making it checks all that can be checked without reading voxels."""

    def __init__(self, image: Image, path: Path, recipe: Recipe, dtype: DTypeLike | None) -> None:
        masks = [find_filter(step.filter).kind == "mask" for step in recipe.steps]
        if any(masks) and image.has_alpha:
            image = with_channels(image, slice(0, len(image.channel_names) - 1))
        self.image, self.path, self.recipe = image, path, recipe
        form, source = _formats.for_writing(path), image.data.dtype
        self.zarr = form is _formats.ZARR
        same = isinstance(dtype, str) and dtype == "same"
        if masks[-1] and (same or dtype is None):
            dtype = np.uint8
        elif same or (dtype is None and form is _formats.PICTURE):
            dtype = np.uint8 if source == bool else source
        wanted = np.dtype(np.float32 if dtype is None else dtype)
        if (
            not recipe.preserve_range
            and source.kind in "ui"
            and wanted.kind != "f"
            and not masks[-1]
        ):
            raise ValueError(
                "the recipe was resolved without preserve_range, so its results run from 0 to 1 "
                f"and cannot be stored as {wanted.name}"
            )
        real = np.result_type(wanted, np.float32)
        self.keywords = dict(image.keywords, preserve_range=recipe.preserve_range, dtype=real)
        blank = np.broadcast_to(np.zeros((), bool if masks[-1] else real), image.data.shape)
        self.writer: Writer = writer_for(path, image.with_data(blank), wanted)

    def complete(
        self, staging: Staging, workers: Local, limit: int | None, overwrite: bool, meter: Meter
    ) -> Report:
        journal = Journal(staging.folder)
        try:
            self._begin(journal, staging, workers, limit, overwrite, meter)
            recipe, clipped = self._filter(Stream(staging.folder, journal, workers), staging, meter)
            if clipped:
                meter.note(self.writer.clipping_note(clipped))
            meter.confirm()
            staging.commit()
        except BaseException:
            staging.keep = self.zarr and journal.exists
            raise
        return Report(self.path, recipe, meter.notes, clipped)

    def _begin(
        self,
        journal: Journal,
        staging: Staging,
        workers: Local,
        limit: int | None,
        overwrite: bool,
        meter: Meter,
    ) -> None:
        """Take up an unfinished run, or else clear the folder for a new one."""
        self._check_room(staging.folder, journal.exists)
        resources = workers.resources(limit, staging.folder, meter)
        current = identity(self.image, self.recipe, self.writer.dtype)
        if journal.exists:
            changed = journal.changed(current)
            if changed and self.zarr and not overwrite:
                raise ValueError(
                    f"cannot resume {self.path}: since it was begun, {changed} changed; start again "
                    "with --overwrite (overwrite=True)"
                )
            if not changed and limit in (None, journal.limit):
                meter.note("resuming from the finished blocks of an earlier run")
                return
            meter.note(f"starting again, because {changed or 'the memory limit'} changed")
        staging.clear()
        journal.start(current, limit, resources)

    def _check_room(self, folder: Path, begun: bool) -> None:
        size = math.prod(self.writer.shape) * self.writer.dtype.itemsize
        packed = self.zarr or self.writer.suffix.endswith((".gz", ".png"))
        free = shutil.disk_usage(folder).free
        if not begun and size > free * (_BEST_COMPRESSION if packed else 1):
            shape = " x ".join(map(str, self.image.data.shape))
            raise OSError(
                errno.ENOSPC,
                f"{shape} voxels take {sizes.describe(size)}, and the disk has "
                f"{sizes.describe(free)} free",
            )

    def _filter(self, stream: Stream, staging: Staging, meter: Meter) -> tuple[Recipe, int]:
        journal, steps = stream.journal, []
        state, keywords = self._readable(stream), self.keywords
        if not self.recipe.preserve_range and state.dtype.kind in "ui":
            meter.note("the recipe was resolved without preserve_range: values are scaled to 0-1")
        *parts, writing = meter.split([*[9] * len(self.recipe.steps), 1])
        for index, (step, part) in enumerate(zip(self.recipe.steps, parts, strict=True)):
            alpha = self.image.has_alpha
            job = journal.recall(index, step).prepare(
                state, alpha=alpha, notify=meter.note, **keywords
            )
            steps.append(step.resolved(job, alpha=alpha))
            journal.remember(index, steps[-1])
            recipe = Recipe(
                tuple(steps), self.recipe.preserve_range, job.layout.dtype.name, __version__
            )
            self.writer.image = replace(self.writer.image, recipe=recipe.to_dict())
            if self._in_memory(job, stream):
                state = _computed(job, stream.workers.threads, part)
                continue
            if not all(plan.local for plan in job.plans):
                meter.note(
                    f"{step.filter} is solved in blocks, which gives a slightly different result"
                )
            if self.zarr and len(steps) == len(parts):
                return recipe, stream.to_zarr(job, self.writer, staging.result, part)
            state = stream.to_scratch(job, f"step-{index}", part)
        del job  # and with it the input
        return recipe, self.writer.write(staging.result, state, writing)

    def _readable(self, stream: Stream) -> AnyArray:
        """Return the input in a form whose regions are quick to read."""
        data = self.image.data
        small = nbytes(data) <= min(stream.journal.resources.memory // 16, _LOADED_BYTES)
        if small and not stream.journal.resources.remote:
            return fetch(data, regions.whole(data.shape))
        if getattr(data, "sequential", False):
            return data.unpacked(stream.folder / "unpacked")
        return data

    def _in_memory(self, job: Job, stream: Stream) -> bool:
        long = self.zarr and math.prod(job.layout.shape) > _RESUMABLE_VOXELS
        if stream.journal.resources.remote or (long and all(plan.local for plan in job.plans)):
            return False
        return fits_whole(job, stream.journal.resources)


def _computed(job: Job, threads: int, meter: Meter) -> AnyArray:
    loaded = replace(job, image=fetch(job.image, regions.whole(job.layout.shape)))
    return loaded.compute(None, threads, lambda done, total: meter(done / total))
