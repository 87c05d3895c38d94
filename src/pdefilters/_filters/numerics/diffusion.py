"""The explicit step of u_t = div(c ∇u), shared by Perona-Malik and forward-and-backward diffusion.

Each face's flux is computed once and kept for the voxel on its other side, which lets a step run
in place and conserves the mean.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np

from ..._core import checks
from ..._core.grid import Grid
from ..._core.jit import inline, variant
from ..._core.plan import Block, Stage
from ..._core.types import Array
from .diffusivity import LORENTZ, Diffusivity, conductance
from .scalar import Real, known_if, pad_row
from .separable import Smoother

#: Lorentz's diffusivity with the constants multiplied out, where their squares fit in a float.
_FOLDED = 99
#: Steps that follow each other through a volume, one plane apart, so that they meet in cache.
_DEPTH = 4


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
            return Stage(self.advance, self.grid.reach(1), steps, scratch=0, sweep=self._sweep)
        blur = self.smoother.reach if self.smoother else (0, 0, 0)
        return Stage(self.advance, self.grid.reach([2 + r for r in blur]), steps, scratch=2)

    def advance(self, u: Array, index: int, block: Block) -> Array:
        """Take one step in place."""
        if self.scheme == "faces":
            return self._sweep(u, range(index, index + 1), block)
        real, holes = u.dtype.type, int(block.holes)
        guide = self.smoother(u) if self.smoother else u
        c = np.empty_like(u)
        per_voxel = per_voxel_kernel(self.diffusivity.kind, int(self.scheme == "central"), holes)
        per_voxel(guide, c, self.slopes(index, real), self.diffusivity.constants(real))
        diffuse_kernel(holes)(u, c, tuple(real(self.step * w) for w in self.grid.weights))
        return u

    def slopes(self, index: int, real: Any) -> tuple[Real, ...]:
        """Return what turns a difference along each axis into a gradient over the scale."""
        sharpness = (1 + self.cooling * index) / self.diffusivity.scale
        sharpness = min(sharpness, float(np.finfo(real).max))
        return tuple(real(sharpness / h) for h in self.grid.spacing)

    def _sweep(self, u: Array, indices: range, block: Block) -> Array:
        real, kind = u.dtype.type, self.diffusivity.kind
        slopes = np.array([self.slopes(index, real) for index in indices], real).reshape(-1, 3)
        rates = tuple(real(self.step * w) for w in self.grid.weights)
        if kind == LORENTZ and 1e-12 < self.diffusivity.scale < 1e12:
            kind, rates = _FOLDED, tuple(1 / rate if rate else real(1) for rate in rates)
            slopes = slopes * slopes * np.array(rates, real)
        on_faces = _on_faces(kind, int(self.grid.active[0]), int(block.holes))
        for first in range(0, len(slopes), _DEPTH):
            on_faces(u, slopes[first : first + _DEPTH], rates, self.diffusivity.constants(real))
        return u


@inline
def _flux(kind: int, holes: int, d: Real, slope: Real, rate: Real, shape: tuple[Real, ...]) -> Real:
    if kind == _FOLDED:  # slope and rate are the two coefficients of the denominator
        flux = d / (rate + slope * d * d)
    else:
        flux = rate * d * conductance(kind, (d * slope) * (d * slope), shape)
    # A missing voxel gives NaN here, an infinite one too: every diffusivity ends at 0.
    return type(d)(0) if holes and flux != flux else flux


@inline
def apply_row(row: Array, flux_x: Array, change: Array) -> None:
    """Add to a row its change, and what flows along it."""
    flux_x[row.size] = 0
    for x in range(row.size):
        row[x] += change[x] + (flux_x[x + 1] - flux_x[x])


@cache
def _on_faces(kind: int, volume: int, holes: int) -> Callable[..., None]:
    def on_faces(u: Array, slopes: Array, rates: tuple[Real, ...], shape: tuple[Real, ...]) -> None:
        """Take a step for each row of `slopes`."""
        nz, ny, nx = u.shape
        steps = slopes.shape[0]
        flux_z = np.zeros((steps, ny if volume else 1, nx), u.dtype)
        flux_y, flux_x = np.zeros(nx, u.dtype), np.zeros(nx + 1, u.dtype)
        change, last = np.zeros(nx, u.dtype), np.zeros(nx, u.dtype)
        # Reading on into the next row gives a loop of the row's own length, with no scalar tail.
        flat = u.ravel()[1:]
        for turn in range((nz + steps - 1) * steps):
            step = turn % steps
            z = turn // steps - step
            slope_z, slope_y, slope_x = slopes[step, 0], slopes[step, 1], slopes[step, 2]
            for x in range(nx - 1 if z == nz - 1 else 0):  # the last row has no next one
                last[x] = u[z, ny - 1, x + 1]
            for y in range(ny if 0 <= z < nz else 0):
                row, before = u[z, y], flux_z[step, y if volume else 0]
                right = flat[(z * ny + y) * nx :] if z + 1 < nz or y + 1 < ny else last
                # At a border a row meets itself, so nothing flows.
                below, behind = u[z, min(y + 1, ny - 1)], u[min(z + 1, nz - 1), y]
                for x in range(nx):
                    value = row[x]
                    across = _flux(kind, holes, right[x] - value, slope_x, rates[2], shape)
                    down = _flux(kind, holes, below[x] - value, slope_y, rates[1], shape)
                    total = down - flux_y[x]
                    if volume:
                        back = _flux(kind, holes, behind[x] - value, slope_z, rates[0], shape)
                        total += back - before[x]
                        before[x] = back
                    flux_x[x + 1], flux_y[x], change[x] = across, down, total
                apply_row(row, flux_x, change)

    return variant(on_faces, kind, volume, holes)


@inline
def _square(central: int, holes: int, before: Real, value: Real, after: Real, slope: Real) -> Real:
    """Return one axis's share of the squared gradient."""
    backward, forward = (
        known_if(holes, value - before) * slope,
        known_if(holes, after - value) * slope,
    )
    if central:
        mean = type(value)(0.5) * (backward + forward)
        return mean * mean
    return max(backward * forward, type(value)(0))


@cache
def per_voxel_kernel(kind: int, central: int, holes: int) -> Callable[..., None]:
    """Return the kernel that writes c for each voxel."""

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
                    q = _square(central, holes, padded[x], row[x], padded[x + 2], slopes[2])
                    q += _square(central, holes, above[x], row[x], below[x], slopes[1])
                    out[x] = q + _square(central, holes, front[x], row[x], behind[x], slopes[0])
                for x in range(nx):
                    out[x] = conductance(kind, out[x], shape)

    return variant(per_voxel, kind, central, holes)


@cache
def diffuse_kernel(holes: int) -> Callable[..., None]:
    """Return the kernel that takes a step in place, given c for each voxel."""

    def diffuse(u: Array, c: Array, rates: tuple[Real, ...]) -> None:
        nz, ny, nx = u.shape
        half = u.dtype.type(0.5)
        rate_z, rate_y, rate_x = half * rates[0], half * rates[1], half * rates[2]
        flux_z = np.zeros((ny, nx), u.dtype)
        flux_y = np.zeros(nx, u.dtype)
        flux_x, change = np.zeros(nx + 1, u.dtype), np.empty(nx, u.dtype)
        for z in range(nz):
            for y in range(ny):
                row, own, before = u[z, y], c[z, y], flux_z[y]
                below, behind = u[z, min(y + 1, ny - 1)], u[min(z + 1, nz - 1), y]
                c_below, c_behind = c[z, min(y + 1, ny - 1)], c[min(z + 1, nz - 1), y]
                for x in range(nx - 1):
                    flux_x[x + 1] = (
                        rate_x * (own[x] + own[x + 1]) * known_if(holes, row[x + 1] - row[x])
                    )
                for x in range(nx):
                    value = row[x]
                    down = rate_y * (own[x] + c_below[x]) * known_if(holes, below[x] - value)
                    back = rate_z * (own[x] + c_behind[x]) * known_if(holes, behind[x] - value)
                    change[x] = (down - flux_y[x]) + (back - before[x])
                    flux_y[x], before[x] = down, back
                apply_row(row, flux_x, change)

    return variant(diffuse, holes)
