"""Running a recipe over many files."""

import os
import traceback
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._core.notes import EXPECTED, InputError, InputTypeError, Note
from .._core.prepare import Subject
from .._core.types import Progress
from ..io._formats import _table
from ..io._formats._slices import natural_key
from ..io._image import Image
from ..io._metadata import _record
from ..io._output._staging import check_destination, is_zarr_folder
from ..io._reading import open_image
from . import memory
from .journal import last_change
from .process import process
from .recipe import Recipe
from .run import Report, Run
from .watch import TOTAL, Direct, Meter
from .workers import connect

Outcome = Report | Exception


def process_many(
    sources: Iterable[str | os.PathLike[str]],
    out_dir: str | os.PathLike[str],
    recipe: Recipe,
    *,
    suffix: str | None = None,
    read: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    on_file: Callable[[Path, Outcome], object] | None = None,
    **options: Any,
) -> dict[Path, Outcome]:
    """Run `process` on each source, and go on past those that fail.

    An output that this same call made from the same source is kept, so that an interrupted batch
    goes on where it stopped.

    Parameters
    ----------
    sources : iterable of path
        Files, Zarr stores or folders of slices: each is one image.
    out_dir : path
        The folder for the outputs, which take the names of their sources.
    recipe : Recipe
        Use ``recipe.automatic()`` to choose the parameters anew for each file.
    suffix : str, optional
        The outputs' format, such as ".ome.zarr". By default each source's own; DICOM gives NIfTI,
        JPEG gives PNG, and any other that cannot be written gives TIFF.
    read : dict, optional
        `axes`, `spacing`, `units`, `series` or `channel`, as `pdefilters.io.read` takes them.
    progress : callable, optional
        Called as ``progress(done, total)`` over all files. Raise in it to cancel the rest.
    on_file : callable, optional
        Called as ``on_file(source, outcome)`` after each file.
    **options
        `memory`, `overwrite`, `dtype`, `workers`, `scheduler` and `notify`, as for `process`.

    Returns
    -------
    dict
        For each source its report, or the exception that stopped it.
    """
    if not isinstance(recipe, Recipe):
        raise InputTypeError(
            f"recipe must be a Recipe, such as Recipe.of(pf.denoise); got {recipe!r}"
        )
    if isinstance(sources, str | os.PathLike):
        raise InputTypeError(f"sources must be a list of paths, got the one path {sources!r}")
    paths = list(dict.fromkeys(Path(source).expanduser() for source in sources))
    if suffix is not None:
        suffix = "." + suffix.lstrip(".")
        _table.for_writing(Path("NAME" + suffix))
    if options.get("memory") is not None:
        memory.parse_size(options["memory"])
    targets = {path: Path(out_dir).expanduser() / _output_name(path, suffix) for path in paths}
    uses = Counter(target.name.lower() for target in targets.values())
    outcomes: dict[Path, Outcome] = {}
    cancelled: list[BaseException] = []

    def report(done: int, total: int) -> None:
        try:
            if progress:
                progress(len(outcomes) * TOTAL + done, len(paths) * TOTAL)
        except Exception as error:
            cancelled.append(error)
            raise CancelledError from None

    told = Direct(report) if isinstance(progress, Direct | None) else report
    with connect(options.pop("scheduler", None), options.get("workers")) as pool:
        for path, target in targets.items():
            try:
                if uses[target.name.lower()] > 1:
                    raise InputError(f"{path} and another input would both be written to {target}")
                if target.exists():  # it might be another of the inputs
                    check_destination(target, True, paths)
                image = open_image(path, **(read or {}))
                outcomes[path] = _once(
                    image, target, recipe, progress=told, scheduler=pool.scheduler, **options
                )
            except Exception as error:
                if cancelled:
                    raise cancelled[0] from None
                outcomes[path] = _without_frames(error)
            if on_file:
                on_file(path, outcomes[path])
    report(0, TOTAL)
    return outcomes


def _once(image: Image, target: Path, recipe: Recipe, **options: Any) -> Report:
    """Process an image, unless the target records that it was made from it in the same way."""
    if target.exists() and not options.get("overwrite"):
        with suppress(*EXPECTED):  # what cannot be read is refused like any file in the way
            if done := _recorded(Run(image, target, recipe, options.get("dtype"), Meter())):
                note = Note(f"{target} was finished by an earlier run, and is kept")
                if notify := options.get("notify"):
                    notify(note)
                return Report(target, done, (note,), 0, _kept=True)
    return process(image, target, recipe, **options)


def _recorded(run: Run) -> Recipe | None:
    """Return the output's recipe if it records this very run, and is newer than the input."""
    earlier, made_from = open_image(run.output.path), run.image._hints.get(_record.MADE_FROM)
    if not (earlier.recipe and made_from and earlier._hints[_record.WAS_MADE_FROM] == made_from):
        return None
    recorded = Recipe.from_json(earlier.recipe)
    subject = Subject.of(run.image.data, **run.keywords)

    def request(recipe: Recipe) -> Recipe:
        """Keep what was asked for: the arguments, and any parameters that came resolved."""
        steps = []
        for own, asked in zip(recipe.steps, run.recipe.steps, strict=True):
            each = (
                own.per_channel(subject.for_(own).layout, lambda _: None)
                if asked.parameters
                else ()
            )
            steps.append(replace(own.automatic(), parameters=tuple(each)))
        return Recipe(tuple(steps), recipe.preserve_range)

    same = (
        len(recorded.steps) == len(run.recipe.steps)
        and not any(step.per_voxel for step in recorded.steps)  # those arrays may differ
        and request(recorded) == request(run.recipe)
        and earlier.data.dtype == run.writer.dtype
        and last_change(earlier) >= last_change(run.image)
    )
    return recorded if same else None


def images_in(folder: Path) -> list[Path]:
    """Return the image files and Zarr stores in a folder, in natural order."""
    entries = (p for p in folder.iterdir() if not p.name.startswith(".") and p.suffix != ".partial")
    return sorted((p for p in entries if _table.by_name(p) or is_zarr_folder(p)), key=natural_key)


def _output_name(path: Path, suffix: str | None) -> str:
    path = Path(os.path.abspath(path))
    own = _table.suffix(path)
    stem = path.name[: len(path.name) - len(own)]
    if suffix is not None:
        return stem + suffix
    try:
        form = _table.for_reading(path)
    except (OSError, ValueError):  # reading it will say why
        return path.name
    if own in form.writable:
        return path.name
    instead = {_table.DICOM: ".nii.gz", _table.PICTURE: ".png"}
    return stem + instead.get(form, min(form.writable, key=len, default=".tif"))


def _without_frames(error: Exception) -> Exception:
    """Drop the tracebacks, which would keep each failed file's arrays alive."""
    if not isinstance(error, EXPECTED):  # a bug, which someone will want to trace
        error.add_note("".join(traceback.format_tb(error.__traceback__)))
    error.__cause__ = error.__context__ = None
    return error.with_traceback(None)
