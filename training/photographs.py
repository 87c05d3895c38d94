"""Real clean images: the pictures, micrographs and volumes in a folder."""

from pathlib import Path

import numpy as np
from scipy import ndimage

import pdefilters as pf
from pdefilters._core.types import Array, Triple

from .draws import Dice, blurred, unit

#: For each subfolder: its share of the 2D scenes, and the least that it is shrunk or blurred by,
#: which keeps its own noise from being taught as detail.
_FOLDERS = {"photos": (5.0, 1.0), "fluo": (4.0, 1.5), "em": (0.4, 1.7), "medical": (0.9, 1.4)}
_VOLUMES = "volumes"


class Album:
    """Cuts scenes from the files in the subfolders photos, fluo, em, medical and volumes."""

    def __init__(self, folder: Path) -> None:
        self.images: dict[str, list[Array]] = {}
        for name in (*_FOLDERS, _VOLUMES):
            if not (files := sorted((folder / name).glob("*"))):
                raise FileNotFoundError(f"there are no training images in {folder / name}")
            self.images[name] = [plane for file in files for plane in _read(file, name)]

    def scene(self, dice: Dice, shape: Triple, ratio: float) -> Array:
        """Return a part of a volume or, in 2D, usually of a picture, with values from 0 to 1."""
        if shape[0] > 1 or dice.chance(0.06):
            name, least = _VOLUMES, 1.0
        else:
            name = dice.pick({name: share for name, (share, _) in _FOLDERS.items()})
            least = _FOLDERS[name][1]
        image = self.images[name][dice.integers(len(self.images[name]))]
        if name == _VOLUMES and dice.chance(0.5):
            image = image.transpose(dice.permutation(3))
        step = dice.between(least, 2.2) if dice.chance(0.6) else least
        if name != "photos" and dice.chance(0.35):
            step = dice.between(0.6, least)
        steps = step * np.array([ratio, 1, 1])
        wanted = np.where(np.array(shape) > 1, np.ceil(steps * shape + 4), 1).astype(int)
        starts = [
            dice.integers(max(n - w, 0) + 1) for n, w in zip(image.shape, wanted, strict=True)
        ]
        part = image[tuple(slice(a, a + w) for a, w in zip(starts, wanted, strict=True))]
        part = blurred(part, 0.42 * np.sqrt(np.maximum(steps, least) ** 2 - (least == 1)))
        if (steps == 1).all():
            margins = [(0, max(n - have, 0)) for n, have in zip(shape, part.shape, strict=True)]
            return unit(np.pad(part, margins, "symmetric")[tuple(map(slice, shape))])
        if shape[0] == 1:
            part = ndimage.affine_transform(part[0], steps[1:], 0, shape[1:], mode="mirror")[None]
        else:
            part = ndimage.affine_transform(part, steps, 0, shape, order=2, mode="mirror")
        return unit(part)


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
