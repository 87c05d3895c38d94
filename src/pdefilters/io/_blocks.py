"""A scratch array with one plain file for each block."""

import os
import uuid
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from .._core import regions
from .._core.types import Array, Region
from ._raw import Raw
from ._stored import Stored, blocks_at


class Blocks(Stored):
    """Blocks are written whole, by any process, and a block's file appears only when it is whole.

    Unlike Zarr's chunks they can be read in part, so a thin halo costs little.
    """

    def __init__(
        self, folder: Path, shape: Sequence[int], dtype: DTypeLike, block: Sequence[int]
    ) -> None:
        super().__init__(shape, dtype)
        self.folder, self.block = folder, tuple(block)

    def _file(self, region: Region) -> Path:
        return self.folder / block_name(region)

    def has(self, region: Region) -> bool:
        """Tell whether a block has been written."""
        return self._file(region).exists()

    def put(self, region: Region, values: Array) -> None:
        """Write a block."""
        put_file(self._file(region), np.ascontiguousarray(values, self.dtype).data)

    def read(self, region: Region) -> Array:
        out = np.empty(regions.shape_of(region), self.dtype)
        for place in blocks_at(region, self.shape, self.block):
            common = regions.overlap(place, region)
            block = Raw(self._file(place), regions.shape_of(place), self.dtype)
            out[regions.within(common, region)] = block.read(regions.within(common, place))
        return out


def block_name(region: Region) -> str:
    """Return a file name for the block at this place."""
    return "_".join(f"{s.start}-{s.stop}" for s in region)


def put_file(path: Path, content: bytes | memoryview) -> None:
    """Write a file that appears only when it is whole, even if two workers write it at once."""
    # Not `parents`: a worker that outlives its run must not bring the run's folder back.
    path.parent.mkdir(exist_ok=True)
    unfinished = path.with_name(f"{path.name}.{uuid.uuid4().hex}.part")
    try:
        unfinished.write_bytes(content)
        os.replace(unfinished, path)
    finally:
        unfinished.unlink(missing_ok=True)
