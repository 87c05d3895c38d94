"""Nikon ND2, through nd2."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from ..._image import Image
from ..._metadata._optics import optics
from .._table import Request, choose_series
from ._planes import Planes, image_of


def read(path: Path, request: Request) -> Image:
    """Open one position."""
    with nd2.ND2File(path) as file:
        sizes, dtype, loops = dict(file.sizes), file.dtype, list(file.experiment)
        channels: Any = file.metadata.channels or []
    position = choose_series([f"position {i}" for i in range(sizes.get("P", 1))], request)
    outer = {axis: n for axis, n in sizes.items() if axis not in "CYXS"}
    kept = {axis: n for axis, n in sizes.items() if axis != "P"}
    steps: dict[str, Any] = {}
    for volume in (channel.volume for channel in channels[:1]):
        each = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
        steps = {axis: step for axis, step, calibrated in each if calibrated}
    for loop in (own for own in loops if own.type == "TimeLoop"):
        period: Any = loop.parameters
        steps["T"] = (period.periodDiff.avg or period.periodMs) / 1000
    notes = ["its colours are taken in their stored order; red and blue may be swapped"] * (
        "S" in sizes
    )
    count = len(outer) - ("P" in outer)
    opener = partial(_opened, path, outer, position, tuple(kept.values())[count:])
    return image_of(
        Planes(path, tuple(kept.values()), dtype, count, opener),
        "".join(kept),
        steps,
        notes,
        channel_names=[own.channel.name for own in channels],
        channel_colours=[own.channel.color.as_hex() for own in channels],
        optics=[_optics(own) for own in channels],
    )


def _optics(own: Any) -> dict[str, Any]:
    flags = set(own.microscope.modalityFlags)
    plain = "fluorescence" in flags and flags <= {"fluorescence", "camera"}
    return optics(
        "widefield" if plain else " ".join(flags),
        own.microscope.objectiveNumericalAperture,
        own.channel.emissionLambdaNm,
        own.channel.excitationLambdaNm,
        None,
        own.microscope.immersionRefractiveIndex,
    )


@contextmanager
def _opened(
    path: Path, outer: dict[str, int], position: int, shape: tuple[int, ...]
) -> Iterator[Any]:
    def plane(place: tuple[int, ...], region: Any) -> Any:
        rest = iter(place)
        index = [position if axis == "P" else next(rest) for axis in outer]
        number = np.ravel_multi_index(index, tuple(outer.values())) if outer else 0
        return file.read_frame(number).reshape(shape)[region].copy()  # it is mapped

    with nd2.ND2File(path) as file:
        yield plane
