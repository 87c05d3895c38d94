"""Real clean images: the pictures, micrographs and volumes in a folder."""

from pathlib import Path

import numpy as np
from scipy import ndimage

import pdefilters as pf
from pdefilters._core.types import Array, Triple

from .draws import Rng, binned, blurred, fitted, unit

#: For each subfolder: its share of the 2D scenes, and the least that it is shrunk or blurred by,
#: which keeps its own noise from being taught as detail.
_FOLDERS = {"photos": (5.0, 1.0), "fluo": (4.0, 1.5), "em": (0.4, 1.7), "medical": (0.9, 1.4)}
_VOLUMES = "volumes"
#: The share of scenes that are binned instead, which leaves them sharp at the scale of a voxel.
_BINNED = 0.25


class RealImages:
    """Cuts scenes from the files in the subfolders photos, fluo, em, medical and volumes."""

    def __init__(self, folder: Path) -> None:
        self.images: dict[str, list[Array]] = {}
        for name in (*_FOLDERS, _VOLUMES):
            if not (files := sorted((folder / name).glob("*"))):
                raise FileNotFoundError(f"there are no training images in {folder / name}")
            self.images[name] = [plane for file in files for plane in _read(file, name)]

    def scene(self, rng: Rng, shape: Triple, ratio: float) -> Array:
        """Return a part of a volume or, in 2D, usually of a picture, with values from 0 to 1."""
        if shape[0] > 1 or rng.chance(0.06):
            name, least = _VOLUMES, 1.0
        else:
            name = rng.pick({name: share for name, (share, _) in _FOLDERS.items()})
            least = _FOLDERS[name][1]
        image = self.images[name][rng.integers(len(self.images[name]))]
        if name == _VOLUMES and rng.chance(0.5):
            image = image.transpose(rng.permutation(3))
        if rng.chance(_BINNED):
            return _binned_part(rng, image, shape, ratio)
        step = rng.between(least, 2.2) if rng.chance(0.6) else least
        if name != "photos" and rng.chance(0.35):
            step = rng.between(0.6, least)
        steps = step * np.array([ratio, 1, 1])
        wanted = np.where(np.array(shape) > 1, np.ceil(steps * shape + 4), 1).astype(int)
        part = blurred(
            _part(rng, image, wanted), 0.42 * np.sqrt(np.maximum(steps, least) ** 2 - (least == 1))
        )
        if (steps == 1).all():
            return unit(fitted(part, shape))
        if shape[0] == 1:
            part = ndimage.affine_transform(part[0], steps[1:], 0, shape[1:], mode="mirror")[None]
        else:
            part = ndimage.affine_transform(part, steps, 0, shape, order=2, mode="mirror")
        return unit(part)


def _part(rng: Rng, image: Array, sides: Array) -> Array:
    starts = [
        rng.integers(max(n - side, 0) + 1) for n, side in zip(image.shape, sides, strict=True)
    ]
    return image[tuple(slice(a, a + side) for a, side in zip(starts, sides, strict=True))]


def _binned_part(rng: Rng, image: Array, shape: Triple, ratio: float) -> Array:
    factor = rng.pick({2: 3.0, 3: 2.0, 4: 1.0})
    depth = min(round(factor * ratio), max(len(image) // 8, 1)) if shape[0] > 1 else 1
    factors = (depth, factor, factor)
    return unit(fitted(binned(_part(rng, image, np.multiply(shape, factors)), factors), shape))


def _read(file: Path, folder: str) -> list[Array]:
    image = pf.io.read(file)
    data = np.asarray(image.data, np.float32).squeeze()
    if folder == _VOLUMES:
        # The fluorescence volumes show their noise. The template of many brains has none.
        return [blurred(data, 0.9) if file.suffix == ".tif" else data]
    if data.ndim == 3:
        data = np.moveaxis(data, int(np.argmin(data.shape)), 0)
    if folder == "photos":
        return [data[1:2], np.tensordot(np.float32([0.3, 0.59, 0.11]), data, 1)[None]]
    planes = data.reshape(-1, 1, *data.shape[-2:])
    if folder == "em":  # without the caption
        planes = planes[:, :, : int(0.85 * planes.shape[2])]
    return [plane for plane in planes if np.ptp(plane)]
