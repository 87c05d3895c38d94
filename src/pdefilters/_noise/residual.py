"""What the blind network removes from crops of a sample: a second measure of the noise.

It needs no flat patches and no white noise, but it is less exact than the patches' spectra, and
it may take the finest texture of a clean image for noise.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from .._core.filled import Filled
from .._core.plan import Block
from .._core.pool import Pool
from .._core.regions import along
from .._core.sample import Sample, contrast, cut
from .._core.types import Array
from .._learned import Diffusion
from .law import Levels
from .model import Correlation, NoiseKind, NoiseModel, at_mean, floored_variance

#: By the number of active axes: a crop's longest sides, and the voxels of all crops.
_CROPS = {2: ((64, 64), 12 * 2**12), 3: ((16, 32, 32), 10 * 2**14)}
#: By the same, the side of the cells in which the noise is measured. A cell has 64 voxels.
_CELL = {2: 8, 3: 4}
#: The share of the noise's variance that the network removes where there is nothing else.
REMOVED = 0.95
#: Neighbours that correlate by more than this are reported as correlated.
_CORRELATED = 0.15
#: The calm cells are at least this share of all.
_LEAST_CALM = 0.15
#: Crops lie in a row, this many missing voxels apart. No step sees across that.
_GAP = 8
#: The crops are denoised in this many rows, whatever the number of threads.
_ROWS = 2
_TINY = 1e-300
_WITHIN = (1, 2, 3)


def _cell_grid(values: Array, ndim: int) -> Array:
    """Cut a 3D array into cells, as (cells along z, y and x, voxels along z, y and x)."""
    a, b, c = sides = [min(n, _CELL[ndim]) for n in values.shape]
    z, y, x = np.floor_divide(values.shape, sides)
    return values[: z * a, : y * b, : x * c].reshape(z, a, y, b, x, c).transpose(0, 2, 4, 1, 3, 5)


def cells_of(values: Array, ndim: int) -> Array:
    """Cut a 3D array of an image with `ndim` axes into cells, as (cell, z, y, x)."""
    grid = _cell_grid(values, ndim)
    return grid.reshape(-1, *grid.shape[3:])


@dataclass(frozen=True)
class Residual:
    """Small cells of an image, as (cell, z, y, x), with NaN for missing and filled voxels."""

    #: A cell is calm if the network left under this share of its roughness. Where it left more,
    #: what it took may have been detail.
    CALM: ClassVar = 0.12

    noisy: Array
    smooth: Array
    #: For rows of three cells, the variance that white noise would need to give the curvature of
    #: their means. It is high where noise is coarse, and wherever there are objects.
    coarse: Array

    @classmethod
    def of(cls, noisy: Array, smooth: Array, ndim: int) -> "Residual":
        """Keep the cells of two 3D arrays that are mostly known."""
        grid = _cell_grid(noisy, ndim)
        size = math.prod(grid.shape[3:])
        means = grid.mean((3, 4, 5))
        curvatures = np.concatenate([np.diff(means, 2, axis).ravel() for axis in range(3)])
        coarse = curvatures[np.isfinite(curvatures)] ** 2 * size / 6
        noisy, smooth = cells_of(noisy, ndim), cells_of(smooth, ndim)
        usable = np.isfinite(noisy).mean(_WITHIN) > 0.6
        return cls(noisy[usable], smooth[usable], coarse if coarse.size else np.zeros(1))

    @cached_property
    def removed(self) -> Array:
        """What the network took for noise."""
        return np.asarray(self.noisy - self.smooth)

    @cached_property
    def mean(self) -> Array:
        """Each cell's intensity."""
        return _means(self.smooth)

    @cached_property
    def variance(self) -> Array:
        """The mean square of what each cell lost."""
        return _means(self.removed**2)

    @cached_property
    def peakedness(self) -> Array:
        """The kurtosis of what each cell lost, over that of normal noise."""
        squares = self.removed**2 / (self.variance[:, None, None, None] + _TINY)
        return _means(squares**2) / 3

    @cached_property
    def roughness_left(self) -> Array:
        """The mean square of the differences between neighbours in each denoised cell."""
        return _roughness(self.smooth)

    @cached_property
    def kept(self) -> Array:
        """The share of each cell's roughness that the network left. Near 0, it saw only noise."""
        return np.asarray(self.roughness_left / (_roughness(self.noisy) + _TINY))

    @cached_property
    def calm(self) -> Array:
        """The indices of the calm cells; if those are few, of the calmest."""
        varied = np.flatnonzero(self.variance > 0)
        kept = self.kept[varied]
        return np.asarray(varied[kept <= max(self.CALM, np.quantile(kept, _LEAST_CALM))])

    @cached_property
    def finest(self) -> Array:
        """The variance that white noise would need to give each cell's finest checkerboard."""
        values = self.noisy
        for axis in [axis for axis in _WITHIN if values.shape[axis] > 2][-2:]:
            values = np.diff(values, 2, axis) / math.sqrt(6)
        return _means(values**2)

    @cached_property
    def coarse_power(self) -> float:
        """The power of the calm cells' noise at the size of a cell, over that of white noise."""
        calm = self.calm
        squares = _means(self.removed[calm]) ** 2 / self.variance[calm]
        return float(squares.mean() * self.noisy[0].size)

    @cached_property
    def background(self) -> Array:
        """The noisy values in the darkest cells and in all that are nearly as dark."""
        dark = np.quantile(self.mean, 0.03)
        values = self.noisy[self.mean <= dark + 0.15 * abs(dark)]
        return np.asarray(values[np.isfinite(values)])

    def correlation(self, cells: Array, expected: Array, lags: int) -> Correlation:
        """Return that of what some cells lost, along each block axis.

        `expected` is proportional to each cell's variance. No cell counts more than a usual one.
        """
        removed, variance = self.removed[cells], self.variance[cells]
        weights = 1 / np.maximum(variance, np.median(variance / expected[cells]) * expected[cells])
        weights[~np.isfinite(weights)] = 0

        def at(axis: int, lag: int) -> float:
            products = removed[along(axis, slice(-lag))] * removed[along(axis, slice(lag, None))]
            return round(
                float(np.clip(weights @ _means(products) / (weights @ variance), -1, 1)), 3
            )

        return tuple(
            tuple(at(axis, lag) for lag in range(1, min(lags + 1, removed.shape[axis])))
            for axis in _WITHIN
        )

    def law(self, kind: NoiseKind | None, floor: float | None) -> NoiseModel:
        """Return how the variance in the calm cells follows the intensity, as `Levels.fit` does."""
        levels = Levels.of_cells(self.mean[self.calm], self.variance[self.calm] / REMOVED)
        return at_mean(levels.fit(kind, floor), self.mean)

    def model(self, kind: NoiseKind | None, floor: float | None) -> NoiseModel:
        """Return that law with the correlation."""
        law = self.law(kind, floor)
        found = self.correlation(self.calm, floored_variance(law, self.mean), 3)
        correlation = tuple(lags if lags and abs(lags[0]) > _CORRELATED else () for lags in found)
        return replace(law, correlation=correlation)


def _means(cells: Array) -> Array:
    """Return the mean of each cell's known values, or 0."""
    rows = cells.reshape(len(cells), -1)
    means: Array = rows.mean(1)
    if (holed := np.isnan(means)).any():
        counts = np.isfinite(rows[holed]).sum(1)
        means[holed] = np.nansum(rows[holed], 1) / np.maximum(counts, 1)
    return means


def _roughness(cells: Array) -> Array:
    axes = [axis for axis in _WITHIN if cells.shape[axis] > 1]
    return np.asarray(sum(_means(np.diff(cells, 1, axis) ** 2) for axis in axes))


def survey(image: Sample) -> Residual | None:
    """Denoise crops of a sample blindly. There are none of a line, or where nothing varies."""
    grid = image.grid
    if grid.ndim < 2 or not (crops := _crops(image)):
        return None
    axis = 2 - grid.active[::-1].index(True)
    shape = np.max([crop.shape for crop in crops], 0)
    shape[axis] = _GAP * (math.ceil(shape[axis] / _GAP) + 1)
    crops = [np.pad(p, [(0, n) for n in shape - p.shape], constant_values=np.nan) for p in crops]
    rows = [np.concatenate(own, axis) for i in range(_ROWS) if (own := crops[i::_ROWS])]
    with Pool(image.workers) as pool:
        results = pool.team.map(partial(_denoised, Diffusion(grid), image.layout.dtype), rows)
    residual = Residual.of(np.concatenate(rows, axis), np.concatenate(results, axis), grid.ndim)
    return residual if len(residual.noisy) and residual.variance.any() else None


def _denoised(diffusion: Diffusion, dtype: np.dtype[Any], row: Array) -> Array:
    """Work in the image's own precision, so that no second kernel is compiled for this."""
    u = row.astype(dtype)
    return np.asarray(row + (diffusion(u.copy(), np.isfinite(u), Block()) - u))


def _crops(image: Sample) -> list[Array]:
    """Return the few busiest crops, and an even spread from the calmest on."""
    sides, budget = _CROPS[image.grid.ndim]
    remaining, filled = iter(sides), image.once(Filled.of)
    longest = [next(remaining) if active else 1 for active in image.grid.active]
    crops = [p for t in image.excerpts for p in cut(np.where(filled(t), np.nan, t), longest)]
    known = np.array([np.isfinite(crop).mean() for crop in crops])
    contrasts = np.array([contrast(crop) for crop in crops]) * (known >= 0.3 * known.max())
    order = [i for i in np.argsort(contrasts, kind="stable") if contrasts[i] > 0]
    count = min(max(budget // crops[0].size, 1), 64)
    if len(order) > count:
        rest, others = len(order) - count // 5, count - count // 5
        order = [order[(2 * i + 1) * rest // (2 * others)] for i in range(others)] + order[rest:]
    return [crops[i] for i in order]
