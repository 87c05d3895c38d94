"""What a file says of its microscope, and PSFs that come as files."""

from typing import Any

import numpy as np

from .._core.notes import Caution, InputError, Note, Notify
from .._core.types import Array
from ..io._image import Image
from ..io._metadata import _units
from ..psf import _beads


def optics_of(image: Image) -> list[dict[str, Any]]:
    """Return each channel's optics, with the voxel size in µm as far as it is known."""
    spacing = [_micrometres(image, axis) for axis in "ZYX" if axis in image.axes]
    return [{**own, "spacing": spacing} for own in image.optics or [{}] * image._channel_count]


def _micrometres(image: Image, axis: str) -> float | None:
    known = axis in image.spacing and image.unit in _units.LENGTHS
    return image.voxel_size("µm")[axis] if known else None


def fitted_psf(psf: Image, image: Image, notify: Notify) -> Array:
    """Return a PSF without its flaws and with an image's voxel size, and say what was changed."""
    if any(n > 1 for axis, n in psf.sizes.items() if axis not in "ZYX"):
        raise InputError(f"a PSF must have spatial axes only, and this one has {psf.axes}")
    axes = "ZYX" if psf.sizes.get("Z", 1) > 1 else "YX"
    values = np.asarray(psf.transpose(axes).data, float)
    if not np.isfinite(values).all() or values.sum() <= 0:
        return values  # which the filter refuses
    if flaws := _beads.flaws(values):
        values, said = _beads.mended(values), f"the PSF {' and '.join(flaws)}"
        if _beads.flaws(values):
            notify(Caution(f"{said}, and could not be mended; is it the image of one bead?"))
        else:
            notify(Note(f"{said}; that was mended"))
    pairs = [(_micrometres(image, axis), _micrometres(psf, axis)) for axis in axes]
    factors = [ours / theirs if ours and theirs else 1.0 for ours, theirs in pairs]
    if not np.allclose(factors, 1, atol=0.01):
        if not 1 / 20 < min(factors) <= max(factors) < 20:
            raise InputError(
                "the PSF's voxel size and the image's differ over twentyfold; is a unit wrong?"
            )
        values = _beads.resampled(values, factors)
        notify(Note("the PSF has another voxel size than the image, and was resampled"))
    if len(axes) == 3 and "Z" not in image.axes:
        notify(Note("the image is a plane, so only the PSF's plane in focus is used"))
        return np.asarray(values[len(values) // 2])
    return values
