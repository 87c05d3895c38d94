"""Zeiss CZI, through the maker's pylibCZIrw. The tiles of a scene come stitched."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw import czi

from ...._core.types import Array, Region
from ..._arrays._stored import Refusal
from ..._image import Image
from ..._metadata._optics import optics, positive
from .._table import Request, choose_series
from ._planes import Planes, image_of

_TYPES = dict(Gray8="u1", Gray16="u2", Gray32Float="f4", Bgr24="u1", Bgr48="u2", Bgr96Float="f4")


def read(path: Path, request: Request) -> Image:
    """Open one scene."""
    with czi.open_czi(str(path)) as file:
        scenes = dict(sorted(file.scenes_bounding_rectangle_no_pyramid.items()))
        scenes = scenes or {None: file.total_bounding_rectangle_no_pyramid}
        spans = {a: span for a, span in file.total_bounding_box.items() if a not in "XYS"}
        kinds, root = set(file.pixel_types.values()), ElementTree.fromstring(file.raw_metadata)
    titles = [f"scene of {box.h} x {box.w}" for box in scenes.values()]
    scene, box = list(scenes.items())[choose_series(titles, request)]
    colour = {kind.startswith("Bgr") for kind in kinds}
    if kinds - _TYPES.keys() or len(colour) > 1:
        raise Refusal(f"its pixels are of the types {', '.join(sorted(kinds))}, which are not read")
    shape = (
        *(stop - start for start, stop in spans.values()),
        box.h,
        box.w,
        3 if any(colour) else 1,
    )
    dtype = np.result_type(*(_TYPES[kind] for kind in kinds))
    opener = partial(
        _opened, path, scene, (box.x, box.y), {a: start for a, (start, _) in spans.items()}
    )
    steps = {
        own.get("Id", ""): float(f"{1e6 * size:.12g}")
        for own in root.iterfind("Metadata/Scaling/Items/Distance")
        if (size := positive(own.findtext("Value")))
    }
    described = root.find("Metadata/Information/Image/Dimensions")
    if described is not None:
        steps["T"] = positive(described.findtext("T/Positions/Interval/Increment")) or 0
    channels = [] if described is None else described.findall("Channels/Channel")
    shown = root.findall("Metadata/DisplaySetting/Channels/Channel")
    colours = [own.findtext("Color") or "" for own in shown or channels]
    return image_of(
        Planes(path, shape, dtype, len(spans), opener, whole=False),
        "".join(spans) + "YXS",
        steps,
        [],
        channel_names=[own.get("Name") for own in channels],
        channel_colours=[f"#{own[-6:]}" if len(own) in (7, 9) else "" for own in colours],
        optics=[_optics(root, own) for own in channels],
    )


def _optics(root: Any, channel: Any) -> dict[str, Any]:
    information = "Metadata/Information"
    used = root.find(f"{information}/Image/ObjectiveSettings/ObjectiveRef")
    lenses = root.findall(f"{information}/Instrument/Objectives/Objective")
    lenses = [own for own in lenses if used is None or own.get("Id") == used.get("Id")]
    lens = lenses[0] if len(lenses) == 1 else ElementTree.Element("none")
    return optics(
        channel.findtext("AcquisitionMode"),
        lens.findtext("LensNA"),
        channel.findtext("EmissionWavelength"),
        channel.findtext("ExcitationWavelength"),
        lens.findtext("Immersion"),
        root.findtext(f"{information}/Image/ObjectiveSettings/RefractiveIndex")
        or lens.findtext("ImmersionRefractiveIndex"),
        channel.findtext("PinholeSizeAiry"),
    )


@contextmanager
def _opened(
    path: Path, scene: int | None, corner: tuple[int, int], starts: dict[str, int]
) -> Iterator[Any]:
    def plane(place: tuple[int, ...], region: Region) -> Array:
        y, x, samples = region
        box = (corner[0] + x.start, corner[1] + y.start, x.stop - x.start, y.stop - y.start)
        at = {axis: start + i for (axis, start), i in zip(starts.items(), place, strict=True)}
        return np.asarray(file.read(box, at, scene)[..., ::-1][..., samples])  # blue is first

    with czi.open_czi(str(path)) as file:
        yield plane
