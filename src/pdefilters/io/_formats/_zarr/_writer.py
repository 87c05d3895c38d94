"""Writing OME-Zarr 0.5 with a pyramid, in parts that any process can write."""

import asyncio
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec
from zarr.core.sync import sync

from ...._core import regions
from ...._core.types import AnyArray, Array, Region, Tick
from ..._arrays._stored import BUFFER_BYTES, fetch, merged, placed
from ..._metadata import _geometry, _record, _units
from ..._output._writer import Writer, convert

#: Levels are added until no side is longer than this.
_COARSEST = 64
_COLOURS = dict(red="FF0000", green="00FF00", blue="0000FF")
_CYCLE = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")


@contextmanager
def settled() -> Iterator[None]:
    """Wait for the other chunks of a read or write that fails: zarr leaves them under way."""

    async def others() -> None:
        ours = asyncio.current_task()
        assert ours is not None
        ours.set_name(__name__)  # so that two threads that failed do not wait for each other
        if tasks := [task for task in asyncio.all_tasks() if task.get_name() != __name__]:
            await asyncio.wait(tasks)

    try:
        yield
    except BaseException:
        sync(others())
        raise


@dataclass(frozen=True)
class Level:
    """One array of the pyramid. Regions that are written must be made of whole chunks."""

    path: Path
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    #: How many voxels of the level before make one of this, along each axis.
    factors: tuple[int, ...]

    def put(self, region: Region, values: Array) -> int:
        """Write a region and return the number of clipped voxels."""
        array: Any = zarr.open_array(self.path, mode="r+")
        clipped = 0
        # In parts, so that neither converted nor compressed copies of the whole are held.
        for part in regions.blocks(
            regions.whole(values.shape), merged(values.shape, self.chunks, BUFFER_BYTES // 2)
        ):
            stored, count = convert(values[part], array.dtype)
            with settled():
                array[placed(part, region)] = stored
            clipped += count
        return clipped

    def block(self, voxels: int) -> tuple[int, ...]:
        """Return the sides of a block of this level that needs about `voxels` of the one before."""
        return merged(self.shape, self.chunks, voxels // math.prod(self.factors))

    def files(self, region: Region) -> list[Path]:
        """Return where the chunks of a region are stored."""
        return [
            self.path.joinpath(
                "c", *(str(s.start // n) for s, n in zip(part, self.chunks, strict=True))
            )
            for part in regions.blocks(region, self.chunks)
        ]

    def decodes(self, region: Region) -> bool:
        """Tell whether each chunk of a region has a file that can be read."""
        array: Any = zarr.open_array(self.path, mode="r")
        try:
            for part in regions.blocks(region, self.chunks):
                array[part]
        except Exception:  # each codec has its own
            return False
        return all(file.exists() for file in self.files(region))

    def shrunk(self, finer: "Level", region: Region, mask: bool, voxels: int) -> Array:
        """Return a region, made from about `voxels` of the level before at a time."""
        array: Any = zarr.open_array(finer.path, mode="r")
        out = np.empty(regions.shape_of(region), np.result_type(array.dtype, np.float32))
        least = [-(-n // factor) for n, factor in zip(finer.chunks, self.factors, strict=True)]
        for part in regions.blocks(
            region, merged(self.shape, least, voxels // math.prod(self.factors))
        ):
            out[regions.within(part, region)] = self._reduced(array, part, mask)
        return out

    def _reduced(self, array: Any, region: Region, mask: bool) -> Array:
        """Return the means of a finer level's voxels, or for a mask their maxima."""
        values = array[
            tuple(slice(s.start * f, s.stop * f) for s, f in zip(region, self.factors, strict=True))
        ]
        values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
        for axis in (axis for axis, factor in enumerate(self.factors) if factor > 1):
            values = np.moveaxis(values, axis, 0)
            odd, pairs = values[1::2], values[::2]
            even = pairs[: len(odd)]  # a last voxel without a partner stays as it is
            if mask:
                np.maximum(even, odd, out=even)
            else:
                values[: 2 * len(odd)] *= 0.5
                with np.errstate(invalid="ignore"):
                    even += odd
            values = np.moveaxis(pairs, 0, axis)
        return np.asarray(values)


class ZarrWriter(Writer):
    """`save` does it all; a long run calls `create`, fills the levels itself, and `finish`."""

    title = "OME-Zarr"

    def arrange(self) -> str:
        fitted = dict(zip("TCZYX", self.fit("TCZYX"), strict=True))
        self._slots = [s for s, axis in fitted.items() if axis in self.image.axes or s in "YX"]
        return "".join(fitted[slot] for slot in self._slots)

    @property
    def chunks(self) -> dict[str, int]:
        """A good chunk's length along each of the image's axes."""
        deep = self.image.sizes.get("Z", 1) > 1
        sides = dict(Z=32, Y=128, X=128) if deep else dict(Y=512, X=512)
        return {axis: min(sides.get(axis, 1), n) for axis, n in self.image.sizes.items()}

    def chunks_at(self, path: Path) -> dict[str, int] | None:
        """Return the `chunks` of the arrays that `create` made, if they are all still there."""
        try:
            group: Any = zarr.open_group(path, mode="r")
            lengths = dict(zip(self.stored, group["0"].chunks, strict=True))
            chunks = {axis: lengths.get(axis, 1) for axis in self.image.axes}
            whole = all(
                group[own.path.name].shape == own.shape for own in self.levels(path, chunks)
            )
        except (OSError, ValueError, KeyError):
            return None
        return chunks if whole else None

    def levels(self, path: Path, chunks: dict[str, int]) -> list[Level]:
        """Plan the pyramid. An axis is halved while it is not twice as coarse as the finest."""
        shape, factors, levels = self.shape, (1,) * len(self.stored), list[Level]()
        steps = self.image.voxel_size(self.image.unit)
        while True:
            own = tuple(min(chunks.get(a, 1), n) for a, n in zip(self.stored, shape, strict=True))
            levels.append(Level(path / str(len(levels)), shape, own, factors))
            sizes = {a: n for a, n in zip(self.stored, shape, strict=True) if a in steps and n > 1}
            if max(sizes.values(), default=1) <= _COARSEST:
                return levels
            finest = min(steps[axis] for axis in sizes)
            halved = [axis for axis in sizes if steps[axis] < 2 * finest]
            steps |= {axis: 2 * steps[axis] for axis in halved}
            factors = tuple(2 if axis in halved else 1 for axis in self.stored)
            shape = tuple(-(-n // f) for n, f in zip(shape, factors, strict=True))

    def create(self, path: Path, levels: Sequence[Level]) -> None:
        """Make the empty arrays."""
        group = zarr.open_group(path, mode="w", zarr_format=3)
        for level in levels:
            group.create_array(
                level.path.name,
                shape=level.shape,
                chunks=level.chunks,
                dtype=self.dtype,
                compressors=BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"),
                dimension_names=[slot.lower() for slot in self._slots],
            )

    def finish(self, path: Path, levels: Sequence[Level]) -> None:
        """Write the metadata that make the arrays an image."""
        from yaozarrs import v05

        ome: dict[str, Any] = dict(version="0.5", multiscales=[self._multiscale(levels)])
        if self.image.channel_names and "C" in self._slots:
            ome["omero"] = dict(channels=self._channels(levels[-1]))
        v05.Image.model_validate(ome)
        record = _record.make(self.image, self.stored)
        zarr.open_group(path, mode="r+").attrs.update({"ome": ome, _record.KEY: record})

    def save(self, path: Path, data: AnyArray, tick: Tick) -> None:
        levels = self.levels(path, self.chunks)
        self.create(path, levels)
        parts = [
            (i, part)
            for i, level in enumerate(levels)
            for part in regions.blocks(regions.whole(level.shape), level.block(BUFFER_BYTES // 2))
        ]
        mask = self.image.data.dtype == bool
        for done, (index, region) in enumerate(parts):
            tick(done / len(parts))
            if index:
                levels[index].put(
                    region, levels[index].shrunk(levels[index - 1], region, mask, BUFFER_BYTES // 2)
                )
            else:
                self.clipped += levels[0].put(region, fetch(data, region))
        self.finish(path, levels)

    def _multiscale(self, levels: Sequence[Level]) -> dict[str, Any]:
        image = self.image
        steps = {**image.spacing, **image.voxel_size(image.unit)}
        origin = {**image.origin, **_geometry.offset(image, image.unit)}
        axes = []
        for slot, axis in zip(self._slots, self.stored, strict=True):
            entry = dict(name=slot.lower(), type={"T": "time", "C": "channel"}.get(slot, "space"))
            known = _units.TIMES if slot == "T" else _units.LENGTHS
            unit = image.unit if slot in "ZYX" else image.units.get(axis)
            axes.append(entry | ({"unit": known[unit][1]} if unit in known else {}))
        first = np.array([steps.get(axis, 1.0) for axis in self.stored])
        start = np.array([origin.get(axis, 0.0) for axis in self.stored])
        scale, datasets = first, []
        for level in levels:
            scale = scale * level.factors
            transforms = [
                dict(type="scale", scale=scale.tolist()),
                dict(type="translation", translation=(start + (scale - first) / 2).tolist()),
            ]
            datasets.append(dict(path=level.path.name, coordinateTransformations=transforms))
        return dict(
            axes=axes, datasets=datasets, type="max" if image.data.dtype == bool else "mean"
        )

    def _channels(self, coarsest: Level) -> list[dict[str, Any]]:
        array: Any = zarr.open_array(coarsest.path, mode="r")
        names, channels = self.image.channel_names, []
        for index, name in enumerate(names):
            # Viewers need a display range; that of the first time point will do.
            place = {"T": 0, "C": index}
            values = array[tuple(place.get(slot, slice(None)) for slot in self._slots)]
            values = values[np.isfinite(values)]
            low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
            window = dict(min=low, max=high, start=low, end=high)
            colour = _COLOURS.get(name, _CYCLE[index % len(_CYCLE)] if names[1:] else "FFFFFF")
            channels.append(dict(label=name, color=colour, window=window, active=name != "alpha"))
        return channels
