"""Running a recipe over many files."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from .._core.types import Progress
from ..io import _formats
from ..io._reading import open_image
from ..io._slices import natural_key
from ..io._staging import check_destination, is_zarr_folder
from . import memory
from .process import Report, process
from .recipe import Recipe
from .watch import TOTAL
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
    if isinstance(sources, str | os.PathLike):
        raise TypeError(f"sources must be a list of paths, got the one path {sources!r}")
    paths = list(dict.fromkeys(Path(source).expanduser() for source in sources))
    if suffix is not None:
        suffix = "." + suffix.lstrip(".")
        _formats.for_writing(Path("NAME" + suffix))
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
        except BaseException as error:
            cancelled.append(error)
            raise CancelledError from None

    with connect(options.pop("scheduler", None), options.get("workers")) as pool:
        for path, target in targets.items():
            try:
                if uses[target.name.lower()] > 1:
                    raise ValueError(f"{path} and another input would both be written to {target}")
                if target.exists():  # it might be another of the inputs
                    check_destination(target, True, paths)
                image = open_image(path, **(read or {}))
                outcomes[path] = process(
                    image, target, recipe, progress=report, scheduler=pool.scheduler, **options
                )
            except Exception as error:
                if cancelled:
                    raise cancelled[0] from None
                outcomes[path] = _without_frames(error)
            if on_file:
                on_file(path, outcomes[path])
    report(0, TOTAL)
    return outcomes


def images_in(folder: Path) -> list[Path]:
    """Return the image files and Zarr stores in a folder, in natural order."""
    entries = (p for p in folder.iterdir() if not p.name.startswith(".") and p.suffix != ".partial")
    return sorted((p for p in entries if _formats.by_name(p) or is_zarr_folder(p)), key=natural_key)


def _output_name(path: Path, suffix: str | None) -> str:
    path = Path(os.path.abspath(path))
    own = _formats.suffix(path)
    stem = path.name[: len(path.name) - len(own)]
    if suffix is not None:
        return stem + suffix
    try:
        form = _formats.for_reading(path)
    except (OSError, ValueError):  # reading it will say why
        return path.name
    if own in form.writable:
        return path.name
    instead = {_formats.DICOM: ".nii.gz", _formats.PICTURE: ".png"}
    return stem + instead.get(form, min(form.writable, key=len, default=".tif"))


def _without_frames(error: Exception) -> Exception:
    """Drop the tracebacks, which would keep each failed file's arrays alive."""
    error.__cause__ = error.__context__ = None
    return error.with_traceback(None)
