"""The commands that adapt the network to an instrument, and assess a result."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._core import checks
from .._core.notes import InputError, Note, Remedy
from . import terminal
from .compare import read_like
from .options import READING, Reading, Switch

if TYPE_CHECKING:
    from ..io import Image


def adapt(
    source: Path,
    destination: Path,
    /,
    *,
    repeat: Path | None = None,
    clean: Path | None = None,
    along: str | None = None,
    slice_by_slice: Switch = False,
    seed: int = 0,
    workers: int | None = None,
    overwrite: Switch = False,
    quiet: Switch = False,
    reading: Reading = READING,
) -> None:
    """Teach denoise the noise of your own instrument, in about a minute.

    Give one of --repeat, --clean and --along; or none, if the values are counted photons. Then use
    the result with: pdefilters denoise noisy.tif clean.tif --weights DESTINATION

    Parameters
    ----------
    source
        A noisy image, or a folder of such files.
    destination
        The file to write, such as scope.weights.
    repeat
        The same scene with noise of its own. For a folder, a folder of files with the same names.
    clean
        The same scene with much less noise, or a folder of such files.
    along
        The letter of an axis, such as T, whose neighbouring frames serve as repeats.
    slice_by_slice
        Learn in 2D, along Y and X only.
    seed
        The same seed gives the same weights.
    workers
        Threads. By default all cores.
    overwrite
        Replace an existing file of weights.
    quiet
        Print only notes, warnings and errors.
    """
    from .._adapt.adapt import adapt as adapted
    from ..io import read
    from ..io._output._staging import check_destination
    from ..io._reading import without_alpha

    names = _separate_images(source.expanduser())
    images = [read(source / name, **reading.keywords) for name in names]
    first = images[0]
    images = [image.transpose(first.axes) for image in images]
    partners = {
        kind: [
            read_like(image, folder / name, reading)
            for image, name in zip(images, names, strict=True)
        ]
        for kind, folder in dict(repeat=repeat, clean=clean).items()
        if folder
    }
    files = [file for group in (images, *partners.values()) for i in group for file in i.files]
    check_destination(destination.expanduser(), overwrite, files)
    for text in first.notes:
        terminal.note(text)
    keywords: dict[str, Any] = first.keywords
    if slice_by_slice:
        keywords |= {name: keywords[name][-2:] for name in ("axes", "spacing")}
    if along is not None:
        keywords["along"] = _axis(along, first)
    keywords |= {kind: [without_alpha(i).data for i in group] for kind, group in partners.items()}
    with terminal.working("learning", quiet) as progress, checks.heard_by(_warning):
        arrays = [without_alpha(image).data for image in images]
        weights = adapted(arrays, seed=seed, workers=workers, progress=progress, **keywords)
    weights.save(destination, overwrite=overwrite)
    if not quiet:
        print(f"{weights}\nwrote {destination}")


def _separate_images(source: Path) -> list[str]:
    """Return the names of a folder's images, or "" for one image, which may be a DICOM folder."""
    from ..io._reading import is_image_name

    if not source.is_dir() or is_image_name(source):
        return [""]
    files = (file for file in source.iterdir() if not file.name.startswith("."))
    names = [file.name for file in files if is_image_name(file) and file.suffix.lower() != ".dcm"]
    return sorted(names) or [""]


def _axis(letter: str, image: "Image") -> int:
    if len(letter) != 1 or letter.upper() not in image.axes:
        cause = f"--along must be one of the axes {image.axes}; got {letter!r}"
        raise InputError(Note(cause, Remedy("name them anew with {}", "axes")))
    return image.axes.index(letter.upper())


def _check_made_from(raw: "Image", source: Path, result: str) -> None:
    """Refuse an output that cannot have come from the raw image. A recipe's file suits any."""
    from ..io._reading import is_image_name, open_image

    if not (os.path.isdir(result) or (os.path.exists(result) and is_image_name(Path(result)))):
        return
    output = open_image(Path(result))
    if raw.recipe and (not output.recipe or output.files == raw.files):
        raise InputError(f"{source} is a result; name the raw image first, and then the result")
    sides = [" x ".join(str(image.sizes[axis]) for axis in "YX") for image in (output, raw)]
    if sides[0] != sides[1]:
        raise InputError(
            f"{result} was not made from {source}: its slices have {sides[0]} pixels, and not "
            f"{sides[1]}"
        )


def _warning(text: str) -> None:
    from .._core.notes import Caution, Remark

    terminal.note(text if isinstance(text, Remark) else Caution(text))


def assess(
    source: Path,
    result: str,
    /,
    *,
    report: Path | None = None,
    repeat: Path | None = None,
    clean: Path | None = None,
    weights: Path | None = None,
    overwrite: Switch = False,
    reading: Reading = READING,
) -> None:
    """Show what a filter did to an image, by planting known objects in it.

    Parameters
    ----------
    source
        The raw image.
    result
        An output made from it, whose recipe is used; or a recipe's JSON file.
    report
        An HTML page to write, with pictures and a paragraph for a paper's methods.
    repeat
        The same scene with noise of its own, to measure the true error.
    clean
        The same scene with much less noise, likewise.
    weights
        The file of the recipe's adapted weights, if it has moved.
    overwrite
        Replace an existing page.
    """
    from .._assess.assess import assess as assessed
    from ..io import read
    from ..io._output._staging import check_destination
    from .apply import load_recipe

    image = read(source, **reading.keywords)
    _check_made_from(image, source, result)
    recipe = load_recipe(result)
    recipe = recipe.with_arrays(weights=weights) if weights else recipe
    named = dict(repeat=repeat, clean=clean)
    partners = {kind: read_like(image, path, reading).data for kind, path in named.items() if path}
    if report:
        if report.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--report must be a name ending in .html, got {report}")
        check_destination(report.expanduser(), overwrite, image.files)
    for text in image.notes:
        terminal.note(text)
    with terminal.working(source.name, quiet=False) as progress:  # warnings are in the report
        assessment = assessed(image, recipe, progress=progress, **partners)
    print("\n".join(map(terminal.printable, str(assessment).splitlines())))
    if report:
        assessment.save(report, overwrite=overwrite)
        print(f"wrote {report}")
