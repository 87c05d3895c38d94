"""The local spectral evolution kernel (eq. 28), and its separable application.

Throughout, `spread` is diffusion × time, in squared voxels of the finest axis: half the variance
of the equivalent Gaussian blur, and negative for backward diffusion.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..._core import checks
from ..._core.grid import Grid
from ..._core.notes import InputError
from ..._core.types import Array
from ..numerics.convolution import Taps
from ..numerics.separable import Smoother

#: The longest kernel, in voxels to each side.
_MOST_RADIUS = 100_000
#: The error, as a share of the signal, at which a backward kernel has failed.
_FAILURE = 0.2


@dataclass(frozen=True)
class Kernel:
    """The paper's M_h, σ and M."""

    order: int
    sigma: float
    #: No tap lies farther out than this.
    radius: int | None = None
    #: Outer taps are dropped while their magnitudes add up to less than this.
    tolerance: float = 1e-4

    @classmethod
    def checked(
        cls, order: object, sigma: object, radius: object, tolerance: float = 1e-4
    ) -> "Kernel":
        """Check a filter's `order`, `kernel_sigma` and `radius`."""
        order = checks.integer(order, "order", 0, 256)
        if order % 2:
            raise InputError(f"order must be even, got {order}")
        return cls(
            order,
            full_band(order) if sigma is None else checks.number(sigma, "kernel_sigma", 0.3, 1000),
            None if radius is None else checks.integer(radius, "radius", 1, _MOST_RADIUS),
            tolerance,
        )

    @property
    def parameters(self) -> dict[str, Any]:
        """The arguments that give this kernel again."""
        return dict(order=self.order, kernel_sigma=self.sigma, radius=self.radius)

    def evolution(
        self, grid: Grid, spread: float, shifts: Sequence[float] = (0.0, 0.0, 0.0)
    ) -> Smoother:
        """Return the evolution that spreads by `spread` and reads from `shifts` farther on."""
        if not math.sqrt(abs(spread)) * 16 + max(map(abs, shifts)) < _MOST_RADIUS:
            raise InputError(
                f"time is too long: with this diffusion and drift the kernel would span over "
                f"{_MOST_RADIUS} voxels"
            )
        return Smoother(
            tuple(
                _taps(self, h, spread, shift) if on else Taps()
                for on, h, shift in zip(grid.active, grid.spacing, shifts, strict=True)
            )
        )

    def carries(self, spread: float, ndim: int, dtype: np.dtype[Any]) -> bool:
        """Tell whether this kernel can evolve an image by `spread`.

        Backward, it amplifies frequencies beyond the grid's, which fold back into the image's, and
        it amplifies rounding errors. It fails when either reaches the lower half of its passband.
        """
        if spread >= 0:
            return True
        if spread < -(self.sigma**2) / 4:
            return False
        offsets, weights = _weights(self, self.sigma, spread, 0.0)
        if np.abs(weights).sum() ** ndim * np.finfo(dtype).eps > _FAILURE:
            return False
        omega = np.linspace(0, np.pi / 2 * min(full_band(self.order) / self.sigma, 1), 8)
        x = (self.sigma * omega) ** 2 / 2
        terms = np.cumprod(x[:, None] / np.arange(1, self.order // 2 + 1), axis=1)
        intended = np.exp(-spread * omega**2 - x) * (1 + terms.sum(axis=1))
        actual = np.cos(np.outer(omega, offsets)) @ weights
        return bool(np.all(np.abs(actual - intended) <= _FAILURE * intended))

    def backward_limit(self, ndim: int, dtype: np.dtype[Any]) -> float:
        """Return the most negative spread that this kernel carries."""
        good, bad = 0.0, -(self.sigma**2) / 2
        for _ in range(24):
            middle = (good + bad) / 2
            good, bad = (middle, bad) if self.carries(middle, ndim, dtype) else (good, middle)
        return good


def full_band(order: int) -> float:
    """Return the σ whose passband ends at the grid's highest frequency, as time 0 needs."""
    return math.sqrt(order + 1.5) / math.pi


@lru_cache(maxsize=512)
def _taps(kernel: Kernel, h: float, spread: float, shift: float) -> Taps:
    # A wide kernel is a low-pass filter of a physical width, but no axis can do with less than
    # the full-band width in its own voxels.
    sigma = max(kernel.sigma / h, min(kernel.sigma, full_band(kernel.order)))
    if not spread and not shift and sigma == full_band(kernel.order):
        return Taps()  # the formula is 0.3% off near the grid's highest frequency
    offsets, weights = _weights(kernel, sigma, spread / h**2, shift / h)
    total = weights.sum()
    if not 0.5 < total < 1.5:
        raise InputError(
            f"the kernel's weights add up to {total:.2g} instead of 1: radius={kernel.radius} or "
            f"kernel_sigma={kernel.sigma:.3g} is too small for this time; leave them out"
        )
    return Taps.of(offsets, weights / total)


def _weights(kernel: Kernel, sigma: float, spread: float, shift: float) -> tuple[Array, Array]:
    """Return offsets, and eq. 28 as the weight of the voxel at each; all in one axis's voxels."""
    variance = sigma**2 + 2 * spread
    extent = math.sqrt(2 * kernel.order + 1) * sigma + 10 * math.sqrt(variance)
    offsets = np.arange(math.floor(shift - extent), math.ceil(shift + extent) + 1)
    y = (offsets - shift) ** 2 / (2 * variance)
    # The even Hermite functions are Laguerre polynomials of order -1/2, with a stable recurrence.
    before, laguerre = np.zeros_like(y), np.exp(-y) / math.sqrt(2 * math.pi * variance)
    weights = laguerre.copy()
    for n in range(kernel.order // 2):
        before, laguerre = laguerre, ((2 * n + 0.5 - y) * laguerre - (n - 0.5) * before) / (n + 1)
        weights += (sigma**2 / variance) ** (n + 1) * laguerre
    size = np.abs(weights)
    tails = np.minimum(np.cumsum(size), np.cumsum(size[::-1])[::-1])
    kept = (tails > kernel.tolerance / 2) & (np.abs(offsets) <= (kernel.radius or _MOST_RADIUS))
    return offsets[kept], weights[kept]
