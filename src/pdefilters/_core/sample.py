"""The bounded sample from which automatic parameters are resolved."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar, cast

import numpy as np

from . import regions
from .grid import Grid
from .layout import Layout, as_array, is_dask, is_lazy
from .types import AnyArray, Array, Region

Result = TypeVar("Result")

#: By the number of active axes: a tile's sides, and the most tiles.
_TILES = {0: ((), 16), 1: ((16384,), 16), 2: ((192, 192), 16), 3: ((32, 64, 64), 10)}
#: The most planes that a sample of very small images draws on.
_MOST_TILES = 256


class Sample:
    """One channel of an image, as a filter sees it while planning.

    No voxel is read until `tiles` is.
    """

    def __init__(
        self,
        layout: Layout,
        read: Callable[[], list[Array]],
        source: np.dtype[Any],
        channel: int = 0,
        workers: int | None = None,
    ) -> None:
        self.layout = layout
        #: The dtype of the caller's array.
        self.source_dtype = source
        self.channel = channel
        #: The threads that planning may use; None for all cores.
        self.workers = workers
        self._read = read
        self._memo: dict[Callable[[Sample], Any], Any] = {}

    @classmethod
    def channels(
        cls, image: AnyArray, layout: Layout, workers: int | None = None
    ) -> list["Sample"]:
        """Return a sample for each channel of an image."""
        return [
            cls(layout, partial(_read, image, layout, region), image.dtype, channel, workers)
            for channel, region in enumerate(layout.channels)
        ]

    @property
    def grid(self) -> Grid:
        """The whole image's shape and spacing."""
        return self.layout.grid

    @cached_property
    def tiles(self) -> list[Array]:
        """Disjoint 3D float64 tiles in the result's units, with NaN for every missing voxel.

        They are read-only, hold at most 1.3 million voxels together, and cover a smaller image
        whole. Their places depend on the shape alone, and any first few of them are well spread.
        """
        tiles = [
            np.where(np.isfinite(tile), tile, np.nan).astype(np.float64) for tile in self._read()
        ]
        for tile in tiles:
            tile.flags.writeable = False
        return tiles

    @cached_property
    def values(self) -> Array:
        """The finite values of all tiles, flat; empty if there are none."""
        return np.concatenate([tile[~np.isnan(tile)] for tile in self.tiles])

    def once(self, measure: Callable[["Sample"], Result]) -> Result:
        """Return `measure(self)`, computed at most once however many plans ask for it."""
        if measure not in self._memo:
            self._memo[measure] = measure(self)
        return cast(Result, self._memo[measure])

    def map(self, function: Callable[[Array], Array]) -> "Sample":
        """Return the sample of the image that `function` makes of this one, tile by tile."""
        return Sample(
            self.layout, lambda: [function(tile) for tile in self.tiles], self.layout.dtype
        )

    def field(self, value: object, name: str) -> AnyArray:
        """Check a per-voxel argument and broadcast it to the image's shape, for `Plan.fields`.

        It has the image's shape, or that of the filtered axes or of the last of them, as a camera's
        2D mask has for a stack.
        """
        layout, array = self.layout, as_array(value, name)
        if is_lazy(array) and not is_dask(array):
            import dask.array as da

            array = cast(Any, da).from_array(array)
        if array.shape != layout.shape:
            axes = layout.axes[-array.ndim :]
            if array.shape != tuple(layout.shape[axis] for axis in axes):
                spatial = tuple(layout.shape[axis] for axis in layout.axes)
                raise ValueError(
                    f"{name} must have the shape of the image, {layout.shape}, or of its filtered "
                    f"axes, {spatial}; got {array.shape}"
                )
            array = array[
                tuple(slice(None) if a in axes else None for a in range(len(layout.shape)))
            ]
        return np.broadcast_to(array, layout.shape)


def read_regions(image: AnyArray, wanted: Sequence[Region]) -> list[Array]:
    """Read regions of any array; a dask array's chunks are computed once for all of them."""
    parts = [image[region] for region in wanted]
    if is_dask(image):
        import dask

        parts = list(cast(Any, dask).compute(*parts))
    return [np.asarray(part) for part in parts]


def _read(image: AnyArray, layout: Layout, channel: Region) -> list[Array]:
    parts = read_regions(image, _places(layout, channel))
    return [layout.to_float(layout.as_block(part)) for part in parts]


def _places(layout: Layout, channel: Region) -> list[Region]:
    """Choose tiles from a regular grid over the channel: the middle one, then an even spread."""
    grid = layout.grid
    sides, most = _TILES[grid.ndim]
    budget = math.prod(sides) * most
    remaining = iter(sides)
    tile = [min(n, next(remaining)) if n > 1 else 1 for n in grid.shape]
    if regions.size_of(channel) <= budget:
        tile = list(grid.shape)
    lengths = layout.scatter(tile, [1] * len(channel))
    extent = regions.shape_of(channel)
    counts = [n // length for n, length in zip(extent, lengths, strict=True)]
    wanted = min(math.prod(counts), max(budget // math.prod(tile), 1), _MOST_TILES)

    # An additive recurrence with the generalised golden ratio (Roberts' sequence). It runs over
    # the axes that offer a choice, so that axes of length 1 do not change the sample.
    free = [axis for axis, count in enumerate(counts) if count > 1]
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (max(len(free), 1) + 1))
    rates = {axis: ratio ** -(rank + 1) for rank, axis in enumerate(free)}
    cells: dict[tuple[int, ...], None] = {}
    for i in itertools.count():
        if len(cells) == wanted:
            break
        cells[tuple(int((0.5 + i * rates.get(a, 0)) % 1 * c) for a, c in enumerate(counts))] = None

    def place(axis: int, cell: int) -> slice:
        centre = (2 * cell + 1) * extent[axis]
        start = channel[axis].start + (centre - lengths[axis] * counts[axis]) // (2 * counts[axis])
        return slice(start, start + lengths[axis])

    return [tuple(itertools.starmap(place, enumerate(cell))) for cell in cells]
