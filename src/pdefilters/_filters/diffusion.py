"""The explicit step of u_t = div(c ∇u), shared by Perona-Malik and forward-and-backward diffusion.

Each face's flux is computed once and kept for the voxel on its other side, which lets a step run
in place and conserves the mean.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from .._core import checks
from .._core.grid import Grid
from .._core.jit import inline, kernel, variant
from .._core.plan import Block, Stage
from .._core.types import Array
from .diffusivity import LORENTZ, Diffusivity, conductance
from .scalar import Real, known, pad_row
from .separable import Smoother

#: Lorentz's diffusivity with the constants multiplied out, where their squares fit in a float.
_FOLDED = 99


def resolve_step(step: float | None, limit: float, share: float) -> float:
    """Return `step`, or `share` of the stability `limit` if it is None. Warn above the limit."""
    if step is None:
        return share * limit
    step = checks.positive(step, "step")
    if step > limit * (1 + 1e-9):
        checks.warn(
            f"step={step:g} is above the stability limit of {limit:.4g} for this dimension and "
            "spacing, so the result may show a checkerboard; leave step out for a stable one",
        )
    return step


def step_limit(grid: Grid) -> float:
    """Return the largest step at which second-order diffusion creates no new extremes."""
    return 1 / (2 * max(sum(grid.weights), 1))


@dataclass(frozen=True)
class Diffusion:
    """Explicit steps of nonlinear diffusion."""

    grid: Grid
    diffusivity: Diffusivity
    step: float
    #: Where c is evaluated: on each face's own difference, or per voxel and then averaged onto the
    #: faces, from central differences or from the products of the two one-sided ones.
    scheme: Literal["faces", "central", "nonstandard"]
    #: Step n divides the diffusivity's scale by 1 + cooling·n.
    cooling: float = 0.0
    #: Applied before the per-voxel gradient is taken.
    smoother: Smoother | None = None

    def stage(self, steps: int) -> Stage:
        """Return `steps` of this diffusion."""
        if self.scheme == "faces":
            return Stage(self.advance, self.grid.reach(1), steps, scratch=0)
        blur = self.smoother.reach if self.smoother else (0, 0, 0)
        return Stage(self.advance, self.grid.reach([2 + r for r in blur]), steps, scratch=2)

    def advance(self, u: Array, index: int, block: Block) -> Array:
        """Take one step in place."""
        real, kind = u.dtype.type, self.diffusivity.kind
        shape = self.diffusivity.constants(real)
        sharpness = min(
            (1 + self.cooling * index) / self.diffusivity.scale, float(np.finfo(real).max)
        )
        slopes = tuple(real(sharpness / h) for h in self.grid.spacing)
        rates = tuple(real(self.step * w) for w in self.grid.weights)
        if self.scheme == "faces":
            if kind == LORENTZ and 1e-15 < sharpness < 1e15:
                kind, rates = (
                    _FOLDED,
                    tuple(real(1 / (self.step * w) if w else 1) for w in self.grid.weights),
                )
                slopes = tuple(rate * slope**2 for rate, slope in zip(rates, slopes, strict=True))
            _on_faces(kind, int(self.grid.active[0]))(u, slopes, rates, shape)
        else:
            guide = self.smoother(u) if self.smoother else u
            c = np.empty_like(u)
            _per_voxel(kind, int(self.scheme == "central"))(guide, c, slopes, shape)
            _diffuse(u, c, rates)
        return u


@inline
def _flux(kind: int, d: Real, slope: Real, rate: Real, shape: tuple[Real, ...]) -> Real:
    if kind == _FOLDED:  # slope and rate are the two coefficients of the denominator
        flux = d / (rate + slope * d * d)
    else:
        flux = rate * d * conductance(kind, (d * slope) * (d * slope), shape)
    # A missing voxel gives NaN here, an infinite one too: every diffusivity ends at 0.
    return flux if flux == flux else type(d)(0)


@inline
def _shifted(u: Array) -> tuple[Array, Array]:
    """Return each voxel's right-hand neighbour, flat, and a full row of them for the last row.

    Reading on into the next row gives a loop of the row's own length, with no odd scalar tail.
    """
    last = np.zeros(u.shape[2], u.dtype)
    for x in range(last.size - 1):
        last[x] = u[-1, -1, x + 1]
    return u.ravel()[1:], last


@inline
def _apply(row: Array, flux_x: Array, change: Array) -> None:
    flux_x[row.size] = 0
    for x in range(row.size):
        row[x] += change[x] + (flux_x[x + 1] - flux_x[x])


@cache
def _on_faces(kind: int, volume: int) -> Callable[..., None]:
    def on_faces(
        u: Array, slopes: tuple[Real, ...], rates: tuple[Real, ...], shape: tuple[Real, ...]
    ) -> None:
        nz, ny, nx = u.shape
        flux_z = np.zeros((ny if volume else 1, nx), u.dtype)
        flux_y, flux_x, change = (
            np.zeros(nx, u.dtype),
            np.zeros(nx + 1, u.dtype),
            np.empty(nx, u.dtype),
        )
        wall = np.full(nx, np.nan, u.dtype)  # nothing flows to a missing voxel
        flat, last = _shifted(u)
        for z in range(nz):
            for y in range(ny):
                row, before = u[z, y], flux_z[y if volume else 0]
                right = flat[(z * ny + y) * nx :] if z + 1 < nz or y + 1 < ny else last
                below = u[z, y + 1] if y + 1 < ny else wall
                behind = u[z + 1, y] if z + 1 < nz else wall
                for x in range(nx):
                    value = row[x]
                    across = _flux(kind, right[x] - value, slopes[2], rates[2], shape)
                    down = _flux(kind, below[x] - value, slopes[1], rates[1], shape)
                    total = down - flux_y[x]
                    if volume:
                        back = _flux(kind, behind[x] - value, slopes[0], rates[0], shape)
                        total += back - before[x]
                        before[x] = back
                    flux_x[x + 1], flux_y[x], change[x] = across, down, total
                _apply(row, flux_x, change)

    return variant(on_faces, kind, volume)


@inline
def _square(central: int, before: Real, value: Real, after: Real, slope: Real) -> Real:
    """Return one axis's share of the squared gradient."""
    backward, forward = known(value - before) * slope, known(after - value) * slope
    if central:
        mean = type(value)(0.5) * (backward + forward)
        return mean * mean
    return max(backward * forward, type(value)(0))


@cache
def _per_voxel(kind: int, central: int) -> Callable[..., None]:
    def per_voxel(u: Array, c: Array, slopes: tuple[Real, ...], shape: tuple[Real, ...]) -> None:
        nz, ny, nx = u.shape
        padded = np.empty(nx + 2, u.dtype)
        for z in range(nz):
            for y in range(ny):
                row, out = u[z, y], c[z, y]
                above, below = u[z, max(y - 1, 0)], u[z, min(y + 1, ny - 1)]
                front, behind = u[max(z - 1, 0), y], u[min(z + 1, nz - 1), y]
                pad_row(row, padded)
                for x in range(nx):
                    q = _square(central, padded[x], row[x], padded[x + 2], slopes[2])
                    q += _square(central, above[x], row[x], below[x], slopes[1])
                    out[x] = q + _square(central, front[x], row[x], behind[x], slopes[0])
                for x in range(nx):
                    out[x] = conductance(kind, out[x], shape)

    return variant(per_voxel, kind, central)


@kernel
def _diffuse(u: Array, c: Array, rates: tuple[Real, ...]) -> None:
    nz, ny, nx = u.shape
    half = u.dtype.type(0.5)
    rate_z, rate_y, rate_x = half * rates[0], half * rates[1], half * rates[2]
    flux_z = np.zeros((ny, nx), u.dtype)
    flux_y = np.zeros(nx, u.dtype)
    flux_x, change = np.zeros(nx + 1, u.dtype), np.empty(nx, u.dtype)
    wall = np.full(nx, np.nan, u.dtype)
    for z in range(nz):
        for y in range(ny):
            row, own, before = u[z, y], c[z, y], flux_z[y]
            below = u[z, y + 1] if y + 1 < ny else wall
            behind = u[z + 1, y] if z + 1 < nz else wall
            c_below, c_behind = c[z, min(y + 1, ny - 1)], c[min(z + 1, nz - 1), y]
            for x in range(nx - 1):
                flux_x[x + 1] = rate_x * (own[x] + own[x + 1]) * known(row[x + 1] - row[x])
            for x in range(nx):
                value = row[x]
                down = rate_y * (own[x] + c_below[x]) * known(below[x] - value)
                back = rate_z * (own[x] + c_behind[x]) * known(behind[x] - value)
                change[x] = (down - flux_y[x]) + (back - before[x])
                flux_y[x], before[x] = down, back
            _apply(row, flux_x, change)
