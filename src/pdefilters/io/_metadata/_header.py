"""A file's own header, which an output of the same format starts from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._image import Image

#: In an image's hints: its header, and which of the file's channels it has, if not all.
KEY, CHANNELS = "header", "channels"
#: And how the file is to be shown: its "window", and whether it is "inverted".
DISPLAY = "display"


@dataclass(frozen=True)
class Header:
    """What a reader kept for the writer of its format."""

    format: str
    content: Any
    #: In the user's words, what it holds that no other format can.
    extras: Sequence[str] = ()
    #: The image as the file described it, without its voxels. `with_header_sealed` sets it.
    as_read: Any = field(default=None, repr=False)

    def same_shape(self, image: Image) -> bool:
        """Tell whether an image still has the file's axes, in any order."""
        before, now = ({a: n for a, n in i.sizes.items() if n > 1} for i in (self.as_read, image))
        return before == now

    def same(self, image: Image, name: str) -> bool:
        """Tell whether one of an image's attributes is still as in the file."""
        return bool(getattr(self.as_read, name) == getattr(image, name))

    def same_place(self, image: Image) -> bool:
        """Tell whether an image still has the file's voxel size and place in space."""
        before, sides = (
            self.as_read,
            zip(*(map(i.sizes.get, "ZYX") for i in (self.as_read, image)), strict=True),
        )
        if any((old or 1) > 1 and new is None for old, new in sides):
            return False
        if before.affine is None or image.affine is None:
            placed = before.affine is image.affine and before.origin == image.origin
        else:
            placed = np.allclose(before.affine, image.affine, 1e-9, 1e-9)
        steps = [[(i.spacing.get(a), i.units.get(a)) for a in "ZYX"] for i in (before, image)]
        return bool(placed and steps[0] == steps[1])


def with_header_sealed(image: Image) -> Image:
    """Note in an image's header how the file described it, before the user corrects anything."""
    if (header := image._hints.get(KEY)) is None:
        return image
    blank = _Shape(tuple(image.data.shape), image.data.dtype)
    as_read = replace(image, data=blank, levels=(), recipe=None, _hints={})
    return replace(image, _hints={**image._hints, KEY: replace(header, as_read=as_read)})


@dataclass(frozen=True)
class _Shape:
    shape: tuple[int, ...]
    dtype: Any
