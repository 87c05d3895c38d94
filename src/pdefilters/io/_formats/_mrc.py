"""MRC maps and tomograms, with headers through mrcfile."""

import gzip
import math
import warnings
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile import utils
from mrcfile.dtypes import HEADER_DTYPE

from ..._core.notes import InputError, Note, Remedy
from ..._core.types import AnyArray, Tick
from .._arrays._raw import Raw
from .._arrays._stored import Refusal
from .._image import Image
from .._metadata import _geometry, _record, _units
from .._output._writer import Writer
from ._table import Request, short_float, usable_steps

#: IMOD's stamp and flags lie here. Unless its first flag is set, its bytes are unsigned.
_IMOD_OFFSET, _IMOD_STAMP = 152, 1146047817
#: The space groups of a stack of 2D images, of one volume, and of a stack of volumes.
_IMAGES, _VOLUME, _VOLUMES = 0, 1, 401


def read(path: Path, request: Request) -> Image:
    """Open an MRC file, which may be gzipped."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # old microscope software leaves the stamps out
        with mrcfile.open(path, permissive=True, header_only=True) as mrc:
            header, zipped = mrc.header, isinstance(mrc, mrcfile.gzipmrcfile.GzipMrcFile)
    try:
        dtype = utils.data_dtype_from_header(header)
    except ValueError:
        raise Refusal(f"its MRC mode, {header.mode}, is not one that pdefilters reads") from None
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_OFFSET)
    if dtype == np.int8 and stamp == _IMOD_STAMP and not flags & 1:
        dtype = np.dtype(np.uint8)
    shape, notes = tuple(map(int, utils.data_shape_from_header(header))), list[str]()
    order = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    letters = "".join("XYZ"[n - 1] for n in order) if sorted(order) == [1, 2, 3] else "ZYX"
    axes = ("T" + letters)[-len(shape) :]
    if header.ispg == _IMAGES and len(shape) == 3:
        if path.suffix.lower() in (".mrcs", ".st", ".ali"):
            axes = "T" + axes[1:]
        meaning = "separate images" if axes[0] == "T" else "the slices of a volume"
        notes.append(
            Note(
                "the header marks a stack of images, as it does for many tomograms: "
                f"assumed to be {meaning}",
                Remedy("if not, say {}", "axes", ("Z" if axes[0] == "T" else "T") + axes[1:]),
            )
        )
    cells = {axis: (header.cella[axis.lower()], header[f"m{axis.lower()}"]) for axis in "ZYX"}
    steps = {a: short_float(np.float32(size / n)) if n else 0 for a, (size, n) in cells.items()}
    spacing = usable_steps(steps, notes) if any(steps.values()) else {}
    if any(angle and abs(angle - 90) > 0.01 for angle in header.cellb.item()):
        notes.append("the unit cell is skewed; it is filtered as if its angles were right angles")
    origin = {axis: short_float(header.origin[axis.lower()]) for axis in "ZYX"}
    # The origin is given either in ångström or as the index of the first voxel.
    starts = dict(
        zip(letters, map(int, (header.nzstart, header.nystart, header.nxstart)), strict=True)
    )
    indexed = not any(origin.values())
    if indexed:
        origin = {axis: starts[axis] * spacing.get(axis, 1.0) for axis in "ZYX"}
    offset = HEADER_DTYPE.itemsize + int(header.nsymbt)
    image = Image(
        Raw(path, shape, dtype, offset, "gzip" if zipped else None),
        axes,
        spacing,
        dict.fromkeys(spacing, "Å"),
        origin={axis: at for axis, at in origin.items() if at and math.isfinite(at)},
        notes=notes,
        _hints={"mrc_indexed": indexed, "mrc_angles": header.cellb.item()},
    )
    with (gzip.open if zipped else open)(path, "rb") as file:
        file.seek(HEADER_DTYPE.itemsize)
        return _record.restore(image, _record.loads(file.read(int(header.nsymbt))))


class _MrcWriter(Writer):
    title = "MRC"
    dtypes = ("int8", "uint16", "int16", "float32")

    def arrange(self) -> str:
        sizes = self.image.sizes
        others = "".join(axis for axis, n in sizes.items() if n > 1 and axis not in "ZYX")
        if len(others) > 1:
            raise InputError(
                f"MRC holds a stack of images or of volumes, not {self.image.axes}; write a TIFF"
            )
        if self.image.spacing.keys() & set("ZYX") and self.image.unit not in _units.LENGTHS:
            self.notes.append("the voxel size has no unit, and MRC takes it to be ångström")
        return others + "Z" * ("Z" in sizes) + "YX"

    def save(self, path: Path, data: AnyArray, tick: Tick) -> None:
        # The record goes where the original format keeps lines of text, 80 characters each.
        record = _record.dumps(self.image, self.stored).encode()
        record = record.ljust(-(-len(record) // 80) * 80)
        header = self._header(path, data.shape)
        header.nsymbt, header.exttyp = len(record), b"MRCO"
        low, high, count, mean, squares = math.inf, -math.inf, 0, 0.0, 0.0
        with path.open("wb") as file:
            file.write(header.tobytes() + record)
            for part in self.in_order(data, tick):
                file.write(part.data)
                if (values := part[np.isfinite(part)]).size:
                    low, high = min(low, values.min()), max(high, values.max())
                    shift, share = (
                        values.mean(dtype="f8") - mean,
                        values.size / (count + values.size),
                    )
                    squares += values.var(dtype="f8") * values.size + shift**2 * count * share
                    count, mean = count + values.size, mean + shift * share
            if count:
                header.dmin, header.dmax, header.dmean = low, high, mean
                header.rms = math.sqrt(squares / count)
            file.seek(0)
            file.write(header.tobytes())

    def _header(self, path: Path, shape: tuple[int, ...]) -> Any:
        image = self.image
        with mrcfile.new(path) as blank:
            header = blank.header.copy()
        header.mode = utils.mode_from_dtype(self.dtype)
        header.nx, header.ny, header.nz = shape[-1], shape[-2], math.prod(shape[:-2])
        header.mx, header.my, header.mz = shape[-1], shape[-2], image.sizes.get("Z", 1)
        header.ispg = _IMAGES if "Z" not in self.stored else _VOLUMES if shape[3:] else _VOLUME
        steps, origin = image.voxel_size("Å"), _geometry.offset(image, "Å")
        if image.spacing.keys() & set("ZYX"):
            header.cella = tuple(steps[axis] * header[f"m{axis.lower()}"] for axis in "XYZ")
        starts = np.array([origin[axis] / steps[axis] for axis in "XYZ"])
        if image._hints.get("mrc_indexed") and np.allclose(starts, starts.round()):
            header.nxstart, header.nystart, header.nzstart = starts.round()
        else:
            header.origin = tuple(origin[axis] for axis in "XYZ")
        header.cellb = image._hints.get("mrc_angles", (90, 90, 90))
        header.label[0] = b"pdefilters: the recipe is in the extended header"
        return header


writer = _MrcWriter
