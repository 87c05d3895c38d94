"""Reading TIFF files: plain, ImageJ and OME."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...._core.notes import Note, Remedy
from ..._arrays._stored import Stack
from ..._image import Image
from ..._metadata import _record, _units
from .._colour import sample_names, with_palette
from .._table import Request, choose_series, guess_axes, usable_steps
from ._pixels import Incomplete, Place, files_of, opened, pixels
from ._writer import TiffWriter

writer = TiffWriter

#: Resolutions that programs write for a screen or a printer, whatever the picture shows.
_PRINT_DPI = (1, 2.54, 25.4, 72, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600, 1200)
_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6


def read(path: Path, request: Request) -> Image:
    """Open one series of a TIFF file."""
    try:
        return _read(path, request, alone=False)
    except Incomplete:
        if request.axes is None:
            raise
    image = _read(path, request, alone=True)
    note = "the file's set is incomplete, so only its own pages are read, without their metadata"
    return replace(image, notes=[*image.notes, note])


def _read(path: Path, request: Request, alone: bool) -> Image:
    with opened(path, alone) as tiff:
        found = {i: s for i, s in enumerate(tiff.series) if i == 0 or not s.keyframe.is_reduced}
        kinds = {(s.kind, s.axes, s.shape, s.dtype) for s in tiff.series}
        if len(found) > 1 and len(kinds) == 1 and kinds.pop()[:2] == ("shaped", "YX"):
            return _appended_pages(path, tiff, list(found))
        titles = [f"{s.name} {' x '.join(map(str, s.shape))}".strip() for s in found.values()]
        index = list(found)[choose_series(titles, request)]
        image, text = _series(Place(path, alone, index), tiff)
        page = found[index].keyframe
        measured = image.axes != "YX" or tiff.is_imagej or tiff.is_ome or page.bitspersample > 8
        if page.photometric == _PALETTE and not measured:
            table = page.colormap.T
            table = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
            image = with_palette(replace(image, levels=()), table, request)
    return _record.restore(image, _record.loads(text))


def _series(place: Place, tiff: Any) -> tuple[Image, str | None]:
    """Return a series as its metadata describe it, and the text that may hold our record."""
    index, series, notes = place.index, place.series(tiff), list[str]()
    described = tiff.shaped_metadata[index] if series.kind == "shaped" else tiff.imagej_metadata
    described, page = described or {}, series.keyframe
    if tiff.is_ome:
        fields, text = _from_ome(tiff.ome_metadata, index, notes)
    else:
        fields, text = _from_imagej(described, page, notes), described.get("Info")
    known = "".join("?" if a in "QI" or series.axes.count(a) > 1 else a for a in series.axes)
    axes = guess_axes(series.shape, known, notes)
    names = fields.pop("channel_names")
    if "C" not in axes:
        names = _sample_names(series, "axes" in described, notes) if "S" in axes else ()
    elif len(names) != series.shape[axes.index("C")]:
        names = ()
    for name, values in fields.items():
        fields[name] = {axis: value for axis, value in values.items() if axis in axes + "ZYX"}
    if page.photometric == _MIN_IS_WHITE and page.bitspersample > 1:
        notes.append("the file is to be shown with 0 as white; the values are kept as they are")
    data, *levels = (pixels(replace(place, level=n), tiff) for n in range(len(series.levels)))
    image = Image(
        data,
        axes,
        **fields,
        channel_names=names,
        notes=notes,
        levels=levels,
        files=files_of(series),
        _hints={"series": True},
    )
    return image, text


def _appended_pages(path: Path, tiff: Any, found: list[int]) -> Image:
    """Stack the pages that a script wrote one by one, each as a series of its own."""
    data, notes = Stack([pixels(Place(path, False, index), tiff) for index in found]), list[str]()
    return Image(data, guess_axes(data.shape, "?YX", notes), notes=notes)


def _sample_names(series: Any, labelled: bool, notes: list[str]) -> tuple[str, ...]:
    page = series.keyframe
    if series.kind == "shaped" and not labelled and not series.axes.endswith("S"):
        # tifffile stores any array with 3 or 4 planes as a colour picture unless told otherwise.
        notes.append(
            Note(
                f"the {page.samplesperpixel} planes are stored as colours, "
                "so each is filtered alone",
                Remedy(
                    "if they are slices, say {}",
                    "axes",
                    series.axes.replace("Q", "T").replace("S", "Z"),
                ),
            )
        )
        return ()
    alpha = bool(page.extrasamples) and page.extrasamples[-1] != 0
    colours = {_MIN_IS_BLACK: 1, _RGB: 3, _YCBCR: 3}.get(page.photometric)
    count = page.samplesperpixel
    return sample_names(count, alpha) if count - alpha == colours else ()


def _from_ome(xml: str, index: int, notes: list[str]) -> tuple[dict[str, Any], str | None]:
    images = ElementTree.fromstring(xml).findall("{*}Image")
    element = images[index].find("{*}Pixels") if index < len(images) else None
    if element is None:  # the metadata are in another file of the set
        return dict(channel_names=()), None
    keys = {axis: f"PhysicalSize{axis}" for axis in "ZYX"} | {"T": "TimeIncrement"}
    spacing = usable_steps({axis: element.get(key) for axis, key in keys.items()}, notes)
    units = {a: element.get(f"{keys[a]}Unit", "s" if a == "T" else "µm") for a in spacing}
    origin = {}
    if (plane := element.find("{*}Plane")) is not None:
        for axis in spacing.keys() & set("ZYX"):
            unit = _units.canonical(plane.get(f"Position{axis}Unit"))
            if unit in _units.LENGTHS and (at := plane.get(f"Position{axis}")):
                origin[axis] = float(at) * _units.factor(unit, _units.canonical(units[axis]))
    names = [channel.get("Name") for channel in element.findall("{*}Channel")]
    fields = dict(
        spacing=spacing, units=units, origin=origin, channel_names=names if all(names) else ()
    )
    return fields, images[index].findtext("{*}Description")


def _from_imagej(described: dict[str, Any], page: Any, notes: list[str]) -> dict[str, Any]:
    """Read ImageJ's description, or where there is none the resolution tags alone."""
    unit = described.get("unit")
    steps = {}
    for axis in "YX":
        if tag := page.tags.get(f"{axis}Resolution"):
            steps[axis] = tag.value[1] / tag.value[0] if tag.value[0] else 0.0
    if not _units.canonical(unit):
        unit, steps = _from_resolution(steps, page.resolutionunit)
    steps = {"Z": described.get("spacing"), **steps, "T": described.get("finterval")}
    spacing = usable_steps({a: h for a, h in steps.items() if np.isscalar(h)}, notes)
    units = dict(
        X=unit,
        Y=described.get("yunit", unit),
        Z=described.get("zunit", unit),
        T=described.get("tunit", "s"),
    )
    if "cf" in described:
        notes.append("ImageJ's intensity calibration is not applied; the stored values are used")
    labels = described.get("Labels", ())
    return dict(
        spacing=spacing,
        units={axis: units[axis] for axis in spacing},
        origin={
            axis: -float(described[f"{axis.lower()}origin"]) * spacing.get(axis, 1.0)
            for axis in "ZYX"
            if f"{axis.lower()}origin" in described
        },
        channel_names=[label.split("\n")[0] for label in labels]
        if isinstance(labels, list)
        else (),
    )


def _from_resolution(steps: dict[str, float], code: int) -> tuple[str | None, dict[str, float]]:
    unit = {2: "in", 3: "cm", 4: "mm", 5: "µm"}.get(code)
    sizes = set(steps.values())
    if len(sizes) == 1:
        size = sizes.pop()
        dpi = 1 / (size * _units.factor(unit, "in")) if size else 1
        if any(math.isclose(dpi, n, rel_tol=1e-3) for n in (_PRINT_DPI if unit else [1])):
            return None, {}
    return unit and "µm", {axis: h * _units.factor(unit, "µm") for axis, h in steps.items()}
