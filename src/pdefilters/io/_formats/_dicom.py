"""DICOM series and multi-frame files, through pydicom, in real units.

Nothing that identifies a patient is taken from the headers.
"""

import math
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import uid
from pydicom.pixels.processing import apply_color_lut, apply_modality_lut
from pydicom.pixels.utils import pixel_array

from ..._core.notes import InputError, Note, Remedy
from ..._core.types import Array
from .._arrays._raw import check_claim
from .._arrays._stored import Decoded, Refusal, Stack, Stored, decoding, rescale
from .._image import Image
from .._metadata import _geometry
from . import _table
from ._colour import sample_names
from ._table import Request

#: Slices closer than this many millimetres lie in one place.
_SAME_PLACE = 1e-3


@dataclass(frozen=True)
class _Frame:
    """One 2D image, and what its header says of it."""

    data: Stored
    path: Path
    #: Frames of one series have the same.
    series: tuple[Any, ...]
    title: str
    number: tuple[int, int]
    position: Array | None
    #: The directions of a row and of a column.
    orientation: Array | None
    #: Y, X and the nominal gap between slices.
    steps: dict[str, Any]
    inverted: bool
    #: The milliseconds between the frames of a film.
    interval: float | None


def read(path: Path, request: Request) -> Image:
    """Open a file, or one series of a folder, with its slices sorted by position."""
    files = [path]
    if path.is_dir():
        files = [
            file
            for file in _table.files_in(path)
            if _table.DICOM in (_table.by_name(file), _table.by_content(file))
        ]
    groups: dict[tuple[Any, ...], list[_Frame]] = {}
    for file in files:
        with decoding(file), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about text fields, which are not used
            for frame in _frames(file):
                groups.setdefault(frame.series, []).append(frame)
    if not groups:
        raise Refusal("it holds no DICOM image, or ends before its pixels")
    found = [
        frame
        for _, group in sorted(groups.items(), key=lambda item: item[0])
        for frame in _by_orientation(group)
    ]
    titles = [f"{frames[0].title}, {len(frames)} images" for frames in found]
    return _image(sorted(found[_table.choose_series(titles, request)], key=lambda f: f.number))


def _by_orientation(frames: list[_Frame]) -> list[list[_Frame]]:
    """Part a localiser from the slices that share its series."""
    groups: list[list[_Frame]] = []
    for frame in frames:
        for group in groups:
            ours, theirs = frame.orientation, group[0].orientation
            if ours is None or theirs is None or np.allclose(ours, theirs, atol=1e-3):
                group.append(frame)
                break
        else:
            groups.append([frame])
    return groups


def _frames(path: Path) -> list[_Frame]:
    header: Any = pydicom.dcmread(path, defer_size=1024, force=True)
    if not any(name in header for name in ("PixelData", "FloatPixelData", "DoubleFloatPixelData")):
        kind = header.file_meta.get("MediaStorageSOPClassUID")
        if not kind or "Image Storage" in kind.name:
            raise InputError("it ends before its pixels")
        return []  # a report or a DICOMDIR
    count = int(header.get("NumberOfFrames") or 1)
    syntax = header.file_meta.get("TransferSyntaxUID", uid.ImplicitVRLittleEndian)
    ratio = 2**16 if syntax.is_compressed or syntax.is_deflated else 1
    shape = (count, header.Rows, header.Columns)
    check_claim(shape, math.prod(shape) * header.BitsAllocated // 8, path.stat().st_size, ratio)
    return [_frame(path, header, index, count) for index in range(count)]


def _frame(path: Path, header: Any, index: int, count: int) -> _Frame:
    own = header.get("PerFrameFunctionalGroupsSequence", [])[index : index + 1]
    get = partial(_lookup, [*own, *header.get("SharedFunctionalGroupsSequence", [])], header)
    slope = get("PixelValueTransformation", "RescaleSlope") or header.get("DoseGridScaling")
    scale = float(slope or 1), float(get("PixelValueTransformation", "RescaleIntercept") or 0)
    palette = header.PhotometricInterpretation == "PALETTE COLOR"
    shape = (header.Rows, header.Columns, *[3] * (header.SamplesPerPixel > 1 or palette))
    dtype = np.dtype("u2") if palette else _real_type(header, *scale)
    load = partial(_decode, path, index, scale, dtype, palette or "ModalityLUTSequence" in header)
    position = get("PlanePosition", "ImagePositionPatient") if own or count == 1 else None
    orientation = get("PlaneOrientation", "ImageOrientationPatient")
    y, x = get("PixelMeasures", "PixelSpacing") or header.get("ImagerPixelSpacing") or (None, None)
    gap = get("PixelMeasures", "SpacingBetweenSlices") or get("PixelMeasures", "SliceThickness")
    number = int(header.get("SeriesNumber") or 0)
    words = header.get("Modality"), f"series {number}", header.get("SeriesDescription")
    return _Frame(
        Decoded(path, shape, dtype, load),
        path,
        series=(number, str(header.get("SeriesInstanceUID")), shape),
        title=" ".join(filter(None, words)),
        number=(int(header.get("InstanceNumber") or 0), index),
        position=np.array(position, float) if position else None,
        orientation=np.array(orientation, float).reshape(2, 3) if orientation else None,
        steps=dict(Z=gap if y else None, Y=y, X=x),
        inverted=header.PhotometricInterpretation == "MONOCHROME1",
        interval=header.get("FrameTime"),
    )


def _lookup(groups: list[Any], header: Any, macro: str, name: str) -> Any:
    """Return a value from a frame's functional groups, or else from the top level."""
    for group in groups:
        for item in group.get(f"{macro}Sequence", []):
            if name in item:
                return item.get(name)
    return header.get(name)


def _real_type(header: Any, slope: float, intercept: float) -> np.dtype[Any]:
    """Return the narrowest type for the rescaled values: Hounsfield units stay integers."""
    if "PixelData" not in header:
        return np.dtype(f"f{header.BitsAllocated // 8}")
    if "ModalityLUTSequence" in header:
        return np.dtype("u2")
    signed = bool(header.PixelRepresentation)
    stored = np.dtype(f"{'i' if signed else 'u'}{max(header.BitsAllocated // 8, 1)}")
    if (slope, intercept) == (1, 0):
        return stored
    if slope != 1 or not intercept.is_integer():
        return np.result_type(stored, np.float32)
    low = intercept - signed * 2 ** (header.BitsStored - 1)
    return np.dtype("i2" if low >= -(2**15) and low + 2**header.BitsStored <= 2**15 else "i4")


def _decode(
    path: Path, index: int, scale: tuple[float, float], dtype: np.dtype[Any], table: bool
) -> Array:
    try:
        values = pixel_array(path, index=index)
    except (RuntimeError, AttributeError, ValueError, pydicom.errors.InvalidDicomError):
        values = _decode_unusual(path, index)
    if table:
        header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
        colour = header.PhotometricInterpretation == "PALETTE COLOR"
        apply = apply_color_lut if colour else apply_modality_lut
        return np.asarray(apply(values, header))
    return values if scale == (1, 0) else rescale(values, *scale, dtype)


def _decode_unusual(path: Path, index: int) -> Array:
    """Decode what pydicom cannot straight from a file: no preamble, deflate, lossless JPEG."""
    header = pydicom.dcmread(path, force=True)
    syntax = header.file_meta.setdefault("TransferSyntaxUID", uid.ImplicitVRLittleEndian).value
    if (
        syntax not in (*uid.JPEGLSTransferSyntaxes, *uid.JPEGTransferSyntaxes)
        or header.SamplesPerPixel > 1
    ):
        return pixel_array(header, index=index)
    import imagecodecs

    count = int(header.get("NumberOfFrames") or 1)
    frame = pydicom.encaps.get_frame(header.PixelData, index, number_of_frames=count)
    lossless = syntax in uid.JPEGLSTransferSyntaxes
    values = (imagecodecs.jpegls_decode if lossless else imagecodecs.jpeg_decode)(frame)
    unused = 8 * values.itemsize - header.BitsStored
    if header.PixelRepresentation:
        values = values.view(f"i{values.itemsize}") << unused >> unused
    return np.asarray(values)


def _image(frames: list[_Frame]) -> Image:
    first, notes = frames[0], list[str]()
    steps, counts, letters = dict(first.steps), [len(frames)], "?"
    affine = None
    if first.orientation is not None and all(frame.position is not None for frame in frames):
        frames, counts, affine = _placed(frames, first.orientation, steps, notes)
        letters = "TZ"[-len(counts) :]
    elif first.interval:
        steps["T"], letters = first.interval, "T"
    if len(frames) == 1:
        counts, letters, steps["Z"] = [], "", steps["Z"] if affine is not None else None
        steps.pop("T", None)
    if first.inverted:
        notes.append("the file is to be shown with low values white (MONOCHROME1); they are kept")
    data = Stack([frame.data for frame in frames], counts)
    axes = _table.guess_axes(data.shape, letters + "YXS"[: first.data.ndim], notes)
    spacing = _table.usable_steps(steps, notes)
    return Image(
        data,
        axes,
        spacing,
        {axis: "ms" if axis == "T" else "mm" for axis in spacing},
        affine=affine,
        channel_names=sample_names(3, False) if "S" in axes else (),
        notes=notes,
        files=[frame.path for frame in frames],
        _hints={"series": True},
    )


def _placed(
    frames: list[_Frame], orientation: Array, steps: dict[str, Any], notes: list[str]
) -> tuple[list[_Frame], list[int], Array]:
    """Return the frames sorted along their normal, their grid and the affine; set Z's step."""
    normal = np.cross(*orientation)
    positions = np.array([frame.position for frame in frames])
    heights = positions @ normal
    order = np.argsort(heights, kind="stable")
    places = np.split(order, np.flatnonzero(np.diff(heights[order]) > _SAME_PLACE) + 1)
    if len({len(place) for place in places}) > 1:
        raise Refusal(
            "some slice positions have more images than others; remove the repeated files, or "
            "add the missing ones"
        )
    grid = np.sort(places, axis=1).T  # repeats stay in the order of their instance numbers
    if len(grid) > 1:
        notes.append(
            Note(
                f"each position has {len(grid)} images: assumed to be time points",
                Remedy("if they are echoes or channels, say {}", "axes", "CZYX"),
            )
        )
    slices, stride = grid[0], normal * abs(float(steps["Z"] or 1))
    if len(slices) > 1:
        stride = (positions[slices[-1]] - positions[slices[0]]) / (len(slices) - 1)
        steps["Z"], gaps = float(f"{stride @ normal:.7g}"), np.diff(heights[slices])
        if np.ptp(gaps) > 0.02 * steps["Z"] + 0.011:  # positions are often rounded to 0.01 mm
            notes.append(
                f"the gaps between slices are uneven, from {gaps.min():.4g} to {gaps.max():.4g} mm "
                f"(is a file missing?): their mean, {steps['Z']:.4g} mm, is used for all"
            )
        tilt = np.degrees(np.arctan2(np.linalg.norm(np.cross(stride, normal)), stride @ normal))
        if tilt > 0.5:
            notes.append(
                f"the gantry was tilted by {tilt:.1f} degrees: the slices are filtered as they are "
                "stacked, and the affine keeps the shear"
            )
    affine = np.eye(4)
    across = orientation * [[abs(float(steps[axis] or 0)) or 1] for axis in "XY"]
    affine[:3] = np.column_stack([*across, stride, positions[slices[0]]])
    counts = list(grid.shape[len(grid) == 1 :])
    return [frames[index] for index in grid.ravel()], counts, _geometry.FLIP @ affine + 0.0
