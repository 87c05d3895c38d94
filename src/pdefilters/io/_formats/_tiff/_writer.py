"""Writing TIFF files: as ImageJ does where it can hold the image, and otherwise as OME."""

import math
from pathlib import Path
from typing import Any

import tifffile

from ...._core.notes import InputError
from ...._core.types import AnyArray, Tick
from ..._metadata import _geometry, _record, _units
from ..._output._writer import Writer

#: A classic TIFF ends at 4 GiB, and needs some of that for its tags.
CLASSIC_BYTES = 2**32 - 2**25
_TAG_BYTES = 256


class TiffWriter(Writer):
    """Writes uncompressed pages, which every program reads and can map."""

    title = "TIFF"

    def arrange(self) -> str:
        image, sizes = self.image, self.image.sizes
        samples = "S" * (sizes.get("S", 1) > 1)
        others = "".join(axis for axis in image.axes if axis not in "YXS")
        pages = math.prod(sizes[axis] for axis in others)
        total = math.prod(sizes.values()) * self.dtype.itemsize + pages * _TAG_BYTES
        self._big = total > CLASSIC_BYTES or self.suffix.endswith((".btf", ".tf8"))
        colour = sizes.get("S", 1) - image.has_alpha == 3
        imagej = not samples or (sizes["S"] == 3 and self.dtype == "uint8")
        imagej &= self.dtype.name in ("uint8", "uint16", "int16", "float32") and not self._big
        if any(sizes[axis] > 1 for axis in others if axis not in "TZC") or self.dtype.name in (
            "uint64",
            "int64",
        ):
            if ".ome." in self.suffix:
                raise InputError(
                    f"OME-TIFF cannot hold {image.axes} of {self.dtype.name}; end the name with a "
                    "plain .tif"
                )
            self._flavour = "plain"
        elif imagej and ".ome." not in self.suffix:
            self._flavour, others = "imagej", "".join(axis for axis in "TZC" if axis in others)
        else:
            self._flavour, others = "ome", "".join(axis for axis in others if axis in "TZC")
        self._photometric = "rgb" if samples and colour else "minisblack"
        return f"{others}YX{samples}"

    def save(self, path: Path, data: AnyArray, tick: Tick) -> None:
        image, record = self.image, _record.dumps(self.image, self.stored)
        options: dict[str, Any] = {}
        metadata = self._ome(record) if self._flavour == "ome" else self._imagej(record)
        if image.spacing.keys() & set("ZYX"):
            # ImageJ takes the unit from its description, and other programs from a tag.
            tagged = self._flavour == "ome" and image.unit in _units.LENGTHS
            steps = image.voxel_size("cm" if tagged else image.unit)
            if all(2**-31 < steps[axis] < 2**31 for axis in "XY"):
                options["resolution"] = (1 / steps["X"], 1 / steps["Y"])
                options["resolutionunit"] = "CENTIMETER" if tagged else "NONE"
        if "S" in self.stored:
            extra = data.shape[-1] - (3 if self._photometric == "rgb" else 1)
            kinds = ["UNSPECIFIED"] * (extra - image.has_alpha) + ["UNASSALPHA"] * image.has_alpha
            options |= dict(planarconfig="CONTIG", extrasamples=kinds or None)
        tifffile.imwrite(
            path,
            (piece.tobytes() for piece in self.in_order(data, tick)),
            shape=data.shape,
            dtype=self.dtype,
            byteorder="<",
            bigtiff=self._big,
            imagej=self._flavour == "imagej",
            ome=self._flavour == "ome",
            photometric=self._photometric,
            metadata={"axes": self.stored, **metadata},
            **options,
        )

    def _imagej(self, record: str) -> dict[str, Any]:
        image = self.image
        metadata: dict[str, Any] = {"Info": record}
        steps, origin = image.voxel_size(image.unit), _geometry.offset(image, image.unit)
        if image.unit:
            metadata["unit"] = _ascii(image.unit)
        if "Z" in image.spacing:
            metadata["spacing"] = steps["Z"]
        metadata |= {f"{a.lower()}origin": -at / steps[a] for a, at in origin.items() if at}
        if "T" in image.spacing:
            metadata["finterval"] = image.spacing["T"]
            metadata["tunit"] = _ascii(image.units.get("T", "frame"))
        if "C" in self.stored and "S" not in self.stored:
            metadata["mode"] = "composite"
            if image.channel_names:
                planes = math.prod(self.shape[: self.stored.index("C")])
                metadata["Labels"] = list(image.channel_names) * planes
        return metadata

    def _ome(self, record: str) -> dict[str, Any]:
        image = self.image
        metadata: dict[str, Any] = {"Description": record}
        known = image.unit in _units.LENGTHS
        unit = image.unit if known else "pixel"
        steps, origin = image.voxel_size(image.unit), _geometry.offset(image, image.unit)
        for axis in image.spacing.keys() & set("ZYX"):
            metadata |= {f"PhysicalSize{axis}": steps[axis], f"PhysicalSize{axis}Unit": unit}
        if "T" in image.spacing and image.units.get("T") in _units.TIMES:
            metadata |= dict(TimeIncrement=image.spacing["T"], TimeIncrementUnit=image.units["T"])
        if image.channel_names and "C" in self.stored:
            metadata["Channel"] = {"Name": list(image.channel_names)}
        if known and any(origin.values()):
            planes = self.shape[: self.stored.index("Y")]
            inner = math.prod(planes[self.stored.find("Z") + 1 :])
            depth = image.sizes.get("Z", 1)
            metadata["Plane"] = [
                {f"Position{axis}Unit": unit for axis in "XYZ"}
                | {f"Position{axis}": origin[axis] for axis in "XY"}
                | {"PositionZ": origin["Z"] + index // inner % depth * steps["Z"]}
                for index in range(math.prod(planes))
            ]
        return metadata


def _ascii(unit: str) -> str:
    """Spell a unit as ImageJ does in a description."""
    escaped = "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in unit)
    return {"µm": "micron", "s": "sec"}.get(unit, escaped)
