"""What the vendors' readers share."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from ...._core import regions
from ...._core.types import Array, Region
from ..._arrays._stored import Stored, arrange, decoding
from ..._image import Image
from ..._metadata import _header
from .._colour import sample_names
from .._table import usable_steps

#: Opens a file, and gives a function from a plane's place and a region of it to its pixels.
Opener: TypeAlias = Callable[[], AbstractContextManager[Callable[[tuple[int, ...], Region], Array]]]


class Planes(Stored):
    """Planes along `count` leading axes. A read opens the file once."""

    def __init__(
        self,
        path: Path,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        count: int,
        opener: Opener,
        whole: bool = True,
    ) -> None:
        super().__init__(shape, dtype, (1,) * count + shape[count:] if whole else None)
        self._path, self._count, self._opener = path, count, opener

    def read(self, region: Region) -> Array:
        out, count = np.empty(regions.shape_of(region), self.dtype), self._count
        with decoding(self._path), self._opener() as plane:
            for index in np.ndindex(out.shape[:count]):
                place = tuple(s.start + i for s, i in zip(region, index, strict=False))
                out[index] = plane(place, region[count:])
        return out


def image_of(
    data: Stored, axes: str, steps: Mapping[str, Any], notes: list[str], **per_channel: Any
) -> Image:
    """Return an image with its axes in the order TCZYXS and none of length 1.

    `steps` are in µm and seconds. Values for the channels are kept only if each has one.
    """
    kept = [i for i, axis in enumerate(axes) if data.shape[i] > 1 or axis in "YX"]
    kept.sort(key=lambda i: "TCZYXS".find(axes[i]))
    axes = "".join(axes[i] for i in kept)
    spacing = usable_steps({a: h for a, h in steps.items() if h and a in axes}, notes)
    image = Image(arrange(data, kept), axes)
    count = image._channel_count
    known = {
        name: own
        for name, own in per_channel.items()
        if len(own) == count
        and (name == "optics" or all(own))
        and ("C" in axes or name != "channel_names")
    }
    if "S" in axes and "C" not in axes:
        known = {"channel_names": sample_names(count, count == 4)}
    return Image(
        image.data,
        axes,
        spacing,
        {axis: "s" if axis == "T" else "µm" for axis in spacing},
        notes=notes,
        _hints={
            "series": True,
            _header.KEY: _header.Header("", None, ["other acquisition settings"]),
        },
        **known,
    )
