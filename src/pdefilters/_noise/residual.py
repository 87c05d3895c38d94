"""What the blind network removes from crops of a sample: a second witness to the noise.

It needs no flat patches and no white noise, but it is less exact than the patches' spectra, and
it may take the finest texture of a clean image for noise.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._core.filled import Filled
from .._core.plan import Block
from .._core.pool import thread_count
from .._core.regions import along
from .._core.sample import Sample, contrast, cut
from .._core.types import Array, Triple
from .._learned import Diffusion
from .model import NoiseModel

#: By the number of active axes: a crop's longest sides, the voxels of all crops, a cell's side.
_CROPS = {2: ((64, 64), 18 * 2**12, 8), 3: ((16, 32, 32), 12 * 2**14, 4)}
#: Crops lie in a row, this many missing voxels apart. No step sees across that.
_GAP = 8
#: The crops are denoised in this many rows, whatever the number of threads.
_ROWS = 2


@dataclass(frozen=True)
class Residual:
    """Crops of an image side by side, with NaN between them and for missing and filled voxels."""

    noisy: Array
    smooth: Array
    #: The sides of the cells in which the noise is measured.
    sides: Triple

    def cells(self, values: Array) -> Array:
        """Return a row for each cell of an array of the crops' shape, if most of it is known."""
        return self._all_cells(values)[self._usable]

    def _all_cells(self, values: Array) -> Array:
        (a, b, c), (z, y, x) = self.sides, np.floor_divide(values.shape, self.sides)
        parts = values[: z * a, : y * b, : x * c].reshape(z, a, y, b, x, c)
        return parts.transpose(0, 2, 4, 1, 3, 5).reshape(-1, a * b * c)

    @cached_property
    def _usable(self) -> Array:
        return np.asarray(np.isfinite(self._all_cells(self.noisy)).mean(1) > 0.6)

    @cached_property
    def removed(self) -> Array:
        """What the network took for noise."""
        return np.asarray(self.noisy - self.smooth)

    @cached_property
    def mean(self) -> Array:
        """Each cell's intensity."""
        return np.asarray(np.nanmean(self.cells(self.smooth), 1))

    @cached_property
    def variance(self) -> Array:
        """The mean square of what each cell lost."""
        return np.asarray(np.nanmean(self.cells(self.removed) ** 2, 1))

    @cached_property
    def kept(self) -> Array:
        """The share of each cell's roughness that the network left. Near 0, it saw only noise."""
        return np.asarray(self._roughness(self.smooth) / (self._roughness(self.noisy) + 1e-300))

    def _roughness(self, values: Array) -> Array:
        total = np.zeros_like(values)
        for axis in np.flatnonzero(np.array(values.shape) > 1).tolist():
            total[along(axis, slice(-1))] += np.nan_to_num(np.diff(values, 1, axis)) ** 2
        return np.asarray(self.cells(total).mean(1))

    @cached_property
    def coarse(self) -> Array:
        """Whether white noise as strong as a cell's finest checkerboard is under half its loss."""
        values, axes = self.noisy, np.flatnonzero(np.array(self.noisy.shape) > 2)[-2:].tolist()
        for axis in axes:
            margins = [(a == axis,) * 2 for a in range(3)]
            values = np.pad(
                np.diff(values, 2, axis), np.array(margins, int), constant_values=np.nan
            )
        finest = _row_means(self.cells(values) ** 2 / 6 ** len(axes))
        return np.asarray(finest < 0.5 * self.variance)

    @cached_property
    def background(self) -> Array:
        """The noisy values in the darkest cells and in all that are nearly as dark."""
        dark = np.quantile(self.mean, 0.03)
        values = self.cells(self.noisy)[self.mean <= dark + 0.15 * abs(dark)]
        return np.asarray(values[np.isfinite(values)])

    def standardised(self, model: NoiseModel) -> Array:
        """Return what was removed, in standard deviations of a model's noise."""
        variance = np.maximum(model.variance(self.smooth), 0.05 * model.sigma**2)
        return np.asarray(self.removed / np.sqrt(variance))

    def covariance(self, values: Array, axis: int, lag: int) -> Array:
        """Return for each cell the mean product of values that are `lag` apart, or NaN."""
        products = np.full_like(values, np.nan)
        here, there = along(axis, slice(-lag)), along(axis, slice(lag, None))
        products[here] = values[here] * values[there]
        return _row_means(self.cells(products))


def _row_means(rows: Array) -> Array:
    """Return the mean of each row's known values, or NaN."""
    counts = np.isfinite(rows).sum(1)
    return np.asarray(np.nansum(rows, 1) / np.where(counts, counts, np.nan))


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
    with ThreadPoolExecutor(thread_count(image.workers)) as threads:
        results = list(threads.map(partial(_denoised, Diffusion(grid), image.layout.dtype), rows))
    sides = tuple(min(n, _CROPS[grid.ndim][2]) for n in grid.shape)
    residual = Residual(np.concatenate(rows, axis), np.concatenate(results, axis), sides)
    return residual if residual.mean.size else None


def _denoised(diffusion: Diffusion, dtype: np.dtype[Any], row: Array) -> Array:
    """Work in the image's own precision, so that no second kernel is compiled for this."""
    u = row.astype(dtype)
    return np.asarray(row + (diffusion(u.copy(), np.isfinite(u), Block()) - u))


def _crops(image: Sample) -> list[Array]:
    """Return the few busiest crops, and an even spread from the calmest on."""
    sides, budget, _ = _CROPS[image.grid.ndim]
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
