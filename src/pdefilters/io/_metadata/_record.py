"""The JSON record in each output: the recipe, and whatever its format has no field for."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays._stored import arrange
from .._image import Image
from . import _geometry

VERSION = 1
KEY = "pdefilters"
#: In an image's hints and its record: a digest of the file that it was made from. It is read
#: back under another key, so that an image made from this one does not inherit it.
MADE_FROM, WAS_MADE_FROM = "made_from", "was_made_from"


def make(image: Image, stored: str) -> dict[str, Any]:
    """Return the record of an image whose axes a reader will find in the order `stored`."""
    return dict(
        version=VERSION,
        recipe=image.recipe,
        sizes=[[axis, n] for axis, n in image.sizes.items()],
        stored="".join(axis for axis in stored if image.sizes.get(axis, 1) > 1),
        spacing=image.spacing,
        units=image.units,
        origin=image.origin,
        channel_names=image.channel_names,
        affine=None if image.affine is None else image.affine.tolist(),
    ) | {key: image._hints[key] for key in [MADE_FROM] if image.recipe and key in image._hints}


def dumps(image: Image, stored: str) -> str:
    """Return the record as one line of ASCII."""
    return json.dumps({KEY: make(image, stored)})


def loads(text: str | bytes | None) -> Mapping[str, Any] | None:
    """Return the record at the start of a text, if there is one."""
    text = text.decode("latin-1") if isinstance(text, bytes) else str(text)
    try:
        record = json.JSONDecoder().raw_decode(text)[0][KEY]
    except (ValueError, KeyError, TypeError):
        return None
    return record if isinstance(record, Mapping) else None


def restore(image: Image, record: Mapping[str, Any] | None, *, placed: bool = False) -> Image:
    """Complete what a header says from the record.

    Other programs copy the record while they crop, move or rescale, so its geometry is used only
    where the header still agrees with it. `placed` says that the header holds the position too.
    """
    if record is None:
        return image
    hints = {**image._hints, WAS_MADE_FROM: record.get(MADE_FROM)}
    image = replace(image, recipe=record.get("recipe"), _hints=hints)
    try:
        sizes = dict(record["sizes"])
        found = [axis for axis, n in enumerate(image.data.shape) if n > 1]
        if record["version"] != VERSION or [image.data.shape[axis] for axis in found] != [
            sizes[axis] for axis in record["stored"]
        ]:
            return image
        position = dict(zip(record["stored"], found, strict=True))
        order = [position.get(axis) for axis in sizes]
        written = replace(
            image,
            data=arrange(image.data, order),
            levels=[arrange(level, order) for level in image.levels],
            axes="".join(sizes),
            notes=(),
            **{name: record[name] for name in ("spacing", "units", "origin", "channel_names")},
            affine=record["affine"],
        )
    except (KeyError, TypeError, ValueError):
        return image
    return written if _agree(image, written, placed) else image


def _agree(header: Image, written: Image, placed: bool) -> bool:
    unit = header.unit
    if written.unit is None and not placed:  # some formats have one unit only
        written = replace(written, units={"X": unit or ""})
    ours, theirs = written.voxel_size(unit), header.voxel_size(unit)
    for axis in (axis for axis in "ZYX" if written.sizes.get(axis, 1) > 1):
        if header.sizes.get(axis) != written.sizes[axis]:
            return False
        if axis in header.spacing and not np.isclose(ours[axis], theirs[axis], 1e-5, 0):
            return False
    if not placed:
        return True
    rows = 3 if "Z" in header.axes else 2
    first, second = (_geometry.world(i, unit)[:rows, [*range(rows), 3]] for i in (written, header))
    return np.allclose(first, second, 1e-5, 1e-3 * ours["X"])
