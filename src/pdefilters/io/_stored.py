"""Arrays that stay on disk and are read a region at a time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._core import regions
from .._core.layout import is_dask
from .._core.types import AnyArray, Array, Region

#: The most bytes that a reader or a writer holds beside the region that it was asked for.
PIECE_BYTES = 2**23


class Stored(ABC):
    """A picklable array on disk. Indexing it with slices gives NumPy, in native byte order."""

    reads_regions = True
    #: True if it can only be read from its start, as a gzip stream can.
    sequential = False

    def __init__(
        self, shape: Sequence[int], dtype: DTypeLike, chunks: Sequence[int] | None = None
    ) -> None:
        self.shape = tuple(int(n) for n in shape)
        self.dtype = np.dtype(dtype).newbyteorder("=")
        #: The pieces that are decoded whole; single voxels where nothing is.
        self.chunks = tuple(int(n) for n in chunks or [1] * len(self.shape))
        self.ndim = len(self.shape)

    @abstractmethod
    def read(self, region: Region) -> Array:
        """Return a region that is not empty."""

    def unpacked(self, path: Path) -> "Stored":
        """Return this array in a form that is not `sequential`, using a file at `path`."""
        return self

    def __getitem__(self, region: Region) -> Array:
        spans = [s.indices(n) for s, n in zip(region, self.shape, strict=True)]
        region = tuple(slice(start, max(start, stop)) for start, stop, _ in spans)
        if not regions.size_of(region):
            return np.empty(regions.shape_of(region), self.dtype)
        values = self.read(region)[tuple(slice(None, None, step) for *_, step in spans)]
        return values.astype(self.dtype, copy=False)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[regions.whole(self.shape)], dtype)


class Decoded(Stored):
    """A stack of pieces that are each decoded whole, by `load(number)` in C order."""

    def __init__(
        self,
        stack: Sequence[int],
        piece: Sequence[int],
        dtype: DTypeLike,
        load: Callable[[int], Array],
    ) -> None:
        super().__init__((*stack, *piece), dtype, (*[1] * len(stack), *piece))
        self._stack, self._load = tuple(stack), load

    def read(self, region: Region) -> Array:
        count = len(self._stack)
        if not count:
            return self._load(0).reshape(self.shape)[region]
        out = np.empty(regions.shape_of(region), self.dtype)
        for index in np.ndindex(out.shape[:count]):
            at = [s.start + i for s, i in zip(region, index, strict=False)]
            piece = self._load(int(np.ravel_multi_index(at, self._stack)))
            out[index] = piece.reshape(self.shape[count:])[region[count:]]
        return out


class View(Stored):
    """Another array with its axes rearranged as `arrange` does, and its values rescaled."""

    def __init__(
        self,
        source: AnyArray,
        order: Sequence[int | None],
        scale: tuple[float, float] | None = None,
    ) -> None:
        self._source, self._order, self._scale = source, order, scale
        self.sequential = getattr(source, "sequential", False)
        chunks = chunks_of(source)
        super().__init__(
            [1 if axis is None else source.shape[axis] for axis in order],
            np.result_type(source.dtype, np.float32) if scale else source.dtype,
            [1 if axis is None else chunks[axis] for axis in order],
        )

    def read(self, region: Region) -> Array:
        own = dict(zip(self._order, region, strict=True))
        part = self._source[tuple(own.get(a, slice(0, 1)) for a in range(self._source.ndim))]
        values: Array = arrange(np.asarray(part), self._order)
        return rescale(values, *self._scale, self.dtype) if self._scale else values

    def cheap_block(self, voxels: int) -> tuple[int, ...]:
        block = cheap_block(self._source, voxels)
        return tuple(1 if axis is None else block[axis] for axis in self._order)

    def unpacked(self, path: Path) -> Stored:
        return View(self._source.unpacked(path), self._order, self._scale)


def arrange(array: AnyArray, order: Sequence[int | None]) -> AnyArray:
    """Put the axes of any array in `order`, without reading it.

    None adds an axis of length 1, and the axes left out must have length 1.
    """
    if list(order) == list(range(array.ndim)):
        return array
    if not (isinstance(array, np.ndarray) or is_dask(array)):
        return View(array, order)
    kept = [axis for axis in order if axis is not None]
    array = array.transpose([*kept, *(axis for axis in range(array.ndim) if axis not in kept)])
    index = [None if axis is None else slice(None) for axis in order]
    return array[(*index, *[0] * (array.ndim - len(kept)))]


def rescale(values: Array, slope: float, intercept: float, dtype: DTypeLike) -> Array:
    """Return `values * slope + intercept`, rounded once, with small temporaries."""
    out = np.empty_like(values, dtype)
    for part in slabs(values.shape, PIECE_BYTES // 16):
        out[part] = values[part].astype(np.float64) * slope + intercept
    return out


def chunks_of(array: AnyArray) -> tuple[int, ...]:
    """Return the shape of the pieces that reading any array decodes or computes whole."""
    chunks = getattr(array, "chunksize", None) or getattr(array, "chunks", None)
    return tuple(map(min, chunks or [1] * array.ndim, array.shape))


def nbytes(array: AnyArray) -> int:
    """Return the size in memory of any array."""
    return int(math.prod(array.shape) * array.dtype.itemsize)


def merged(shape: Sequence[int], chunks: Sequence[int], voxels: int) -> tuple[int, ...]:
    """Return the largest block of whole chunks within `voxels`, filling the last axes first."""
    block = list(map(min, chunks, shape))
    for axis in reversed(range(len(shape))):
        block[axis] = min(block[axis] * max(voxels // math.prod(block), 1), shape[axis])
    return tuple(block)


def cheap_block(array: AnyArray, voxels: int) -> tuple[int, ...]:
    """Return the shape of about `voxels` that is the quickest to read from any array."""
    if isinstance(array, View):
        return array.cheap_block(voxels)
    return merged(array.shape, chunks_of(array), voxels)


def blocks(shape: Sequence[int], block: Sequence[int]) -> Iterator[Region]:
    """Yield the regions of a regular grid in C order."""
    for index in np.ndindex(*(-(-n // b) for n, b in zip(shape, block, strict=True))):
        yield tuple(
            slice(i * b, min((i + 1) * b, n)) for i, b, n in zip(index, block, shape, strict=True)
        )


def slabs(shape: Sequence[int], voxels: int) -> Iterator[Region]:
    """Yield regions of at most `voxels` that follow each other in a C-ordered file."""
    return blocks(shape, merged(shape, [1] * len(shape), voxels))


def fetch(array: AnyArray, region: Region) -> Array:
    """Read a region of any array in this process, whichever dask scheduler is the default."""
    part: Any = array[region]
    return np.asarray(part.compute(scheduler="threads") if is_dask(part) else part)
