"""The explicit step of u_t = div(D ∇u), with a tensor D that follows the local structure.

Gradients and tensors live at the centres of cells of 2x2x2 voxels, which is exact for structures
along the axes and the diagonals and smears little at other angles. A cell's mixed differences,
which its gradient cannot see, are damped separately (after Weickert, Welk and Wickert, "L²-stable
nonstandard finite differences for anisotropic diffusion", 2013). The block is padded by one voxel
and treated as a flat line: cells that wrap round the end of a row touch only padding.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..._core.grid import Grid
from ..._core.jit import inline, kernel, variant
from ..._core.plan import Block, Stage
from ..._core.types import Array
from ..numerics.diffusivity import WEICKERT, conductance
from ..numerics.scalar import Real, exp_minus, is_finite, known
from ..numerics.separable import Smoother

#: A step keeps its tensor for this many explicit steps, which together last one unit of time.
SUBSTEPS = 3
#: The damping of mixed differences, as a share of the standard Laplacian's. Stable up to 1/3.
DAMPING = 0.25
#: The two axes of each of a symmetric tensor's components.
_PAIRS = ((2, 2), (1, 1), (1, 2), (0, 0), (0, 2), (0, 1))
_STRIP = 256


@dataclass(frozen=True)
class TensorDiffusion:
    """Edge-enhancing diffusion or, given the least diffusivity `alpha`, coherence-enhancing."""

    grid: Grid
    kappa: float
    presmooth: Smoother
    integrate: Smoother
    alpha: float | None = None

    def stage(self, steps: int) -> Stage:
        """Return `steps` of this diffusion."""
        reach = [
            a + b + SUBSTEPS
            for a, b in zip(self.presmooth.reach, self.integrate.reach, strict=True)
        ]
        return Stage(self.advance, self.grid.reach(reach), steps, scratch=13.5)

    def advance(self, u: Array, index: int, block: Block) -> Array:
        """Take one step."""
        margins = [(on, on) for on in map(int, self.grid.active)]
        inner = tuple(slice(1, -1) if on else slice(None) for on in self.grid.active)
        guide = np.pad(self.presmooth(u), margins, mode="edge")
        strides = tuple(
            on * stride // u.itemsize
            for on, stride in zip(
                self.grid.active, (guide[0].nbytes, guide[0, 0].nbytes, u.itemsize), strict=True
            )
        )
        tensor = self._tensor(guide, strides, block)
        for _ in range(SUBSTEPS):
            block.tick(0.8)
            padded = np.pad(u, margins, mode="edge")
            change = np.zeros_like(padded)
            _exchange(
                padded.ravel(), change.ravel(), tensor, strides, np.empty(8 * _STRIP, u.dtype)
            )
            u += change[inner]
        return u

    def _tensor(self, guide: Array, strides: tuple[int, ...], block: Block) -> tuple[Array, ...]:
        """Return the components of D·Δt / (h h), flat, each cell at its first voxel's place."""
        grid, real = self.grid, guide.dtype.type
        largest = float(np.finfo(real).max)
        slopes = tuple(real(min(1 / (self.kappa * h), largest)) for h in grid.spacing)
        gradient = [np.zeros_like(guide) for _ in range(3)]
        _gradient(guide.ravel(), strides, slopes, *(g.ravel() for g in gradient))
        cells = tuple(slice(-1) if on else slice(None) for on in grid.active)
        used = 6 if grid.active[0] else 3
        tensor = np.zeros((used, *guide.shape), real)
        for component, (i, j) in zip(tensor, _PAIRS, strict=False):
            block.tick(0.0)
            component[cells] = self.integrate(gradient[i][cells] * gradient[j][cells])
        rates = tuple(
            real((grid.weights[i] * grid.weights[j]) ** 0.5 / SUBSTEPS) for i, j in _PAIRS
        )
        # An axis that is not filtered along must never be the one to diffuse along.
        absent = tuple(real(0 if on else 1000) for on in grid.active)
        _diffusion_tensor(int(self.alpha is not None), int(used == 6))(
            tensor.reshape(used, -1),
            rates,
            absent,
            real(grid.ndim),
            real(self.alpha or 0),
            np.empty(6 * _STRIP, real),
        )
        for component, (i, j) in zip(tensor, _PAIRS, strict=False):
            if i != j and grid.active[i] and grid.active[j]:  # nothing crosses the image's border
                component.swapaxes(0, i)[[0, -2]] = component.swapaxes(0, j)[[0, -2]] = 0
        # In a plane the components with z meet only zero differences, but must be zero themselves.
        return (*tensor.reshape(used, -1), *[np.zeros(guide.size, real)] * (6 - used))


@inline
def _cell(u: Array, at: Real, strides: tuple[int, ...]) -> tuple[Real, ...]:
    """Return a cell's differences x, y, z, xy, xz, yz and xyz; all 0 if a voxel is missing."""
    z, y, x = np.uint64(strides[0]), np.uint64(strides[1]), np.uint64(strides[2])
    s0, d0 = u[at + x] + u[at], u[at + x] - u[at]
    s1, d1 = u[at + y + x] + u[at + y], u[at + y + x] - u[at + y]
    s2, d2 = u[at + z + x] + u[at + z], u[at + z + x] - u[at + z]
    s3, d3 = u[at + z + y + x] + u[at + z + y], u[at + z + y + x] - u[at + z + y]
    real = type(s0)
    q = real(0.25) if is_finite((s0 + s1) + (s2 + s3)) else real(np.nan)
    return (
        known(q * ((d0 + d1) + (d2 + d3))),
        known(q * ((s1 - s0) + (s3 - s2))),
        known(q * ((s2 + s3) - (s0 + s1))),
        known(q * ((d1 - d0) + (d3 - d2))),
        known(q * ((d2 + d3) - (d0 + d1))),
        known(q * ((s3 - s2) - (s1 - s0))),
        known(q * ((d3 - d2) - (d1 - d0))),
    )


@kernel
def _gradient(
    u: Array, strides: tuple[int, ...], slopes: tuple[Real, ...], z: Array, y: Array, x: Array
) -> None:
    limit = u.dtype.type(1e6)  # far beyond any threshold; keeps the tensor's powers finite
    for at in range(np.uint64(u.size - strides[0] - strides[1] - strides[2])):
        d = _cell(u, at, strides)
        z[at] = max(min(d[2] * slopes[0], limit), -limit)
        y[at] = max(min(d[1] * slopes[1], limit), -limit)
        x[at] = max(min(d[0] * slopes[2], limit), -limit)


@inline
def _square(m: tuple[Real, ...]) -> tuple[Real, ...]:
    """Return the square of a symmetric matrix, scaled to a trace of 1."""
    xx, yy, xy, zz, xz, yz = m
    a, b, c = xx * xx + xy * xy + xz * xz, xy * xy + yy * yy + yz * yz, xz * xz + yz * yz + zz * zz
    k = type(xx)(1) / (a + b + c + type(xx)(1e-30))
    return (
        k * a,
        k * b,
        k * ((xx + yy) * xy + xz * yz),
        k * c,
        k * ((xx + zz) * xz + xy * yz),
        k * ((yy + zz) * yz + xy * xz),
    )


@cache
def _diffusion_tensor(coherence: int, volume: int) -> Callable[..., None]:
    """Turn the structure tensor, in units of kappa², into D = base·I + gain·P in place.

    P projects onto the tensor's last eigenvector (coherence) or its first (edges). Repeated
    squaring finds it without branches, and shares it out where eigenvalues are nearly equal.
    """

    def diffusion_tensor(
        tensor: Array,
        rates: tuple[Real, ...],
        absent: tuple[Real, ...],
        ndim: Real,
        alpha: Real,
        out: Array,
    ) -> None:
        real = tensor.dtype.type
        zero, one, floor = real(0), real(1), real(1e-3)
        for start in range(0, tensor.shape[1], _STRIP):
            count, first = min(_STRIP, tensor.shape[1] - start), np.uint64(start)
            for i in range(np.uint64(count)):
                at = first + i
                xx, yy, xy = tensor[0, at], tensor[1, at], tensor[2, at]
                zz, xz, yz = (
                    (tensor[3, at], tensor[4, at], tensor[5, at]) if volume else (zero, zero, zero)
                )
                trace = xx + yy + zz
                k = one / (trace + real(1e-20))
                xx, yy, xy, zz, xz, yz = k * xx, k * yy, k * xy, k * zz, k * xz, k * yz
                if coherence:
                    squares = xx * xx + yy * yy + zz * zz + real(2) * (xy * xy + xz * xz + yz * yz)
                    spread = max(ndim * squares - one, zero) * trace * trace  # Σ (μi - μj)²
                    base, gain = alpha, (one - alpha) * exp_minus(one / spread)
                    xx, yy, zz = (
                        xx + floor + absent[2],
                        yy + floor + absent[1],
                        zz + floor + absent[0],
                    )
                    adjugate = (
                        yy * zz - yz * yz,
                        xx * zz - xz * xz,
                        xz * yz - xy * zz,
                        xx * yy - xy * xy,
                        xy * yz - xz * yy,
                        xy * xz - xx * yz,
                    )
                    p = _square(_square(_square(adjugate)))
                else:
                    base, gain = one, conductance(WEICKERT, trace, (zero, zero, zero, zero)) - one
                    p = _square(_square((xx, yy, xy, zz, xz, yz)))
                j = np.int64(i)
                out[j], out[j + _STRIP] = (
                    rates[0] * (base + gain * p[0]),
                    rates[1] * (base + gain * p[1]),
                )
                out[j + 2 * _STRIP] = rates[2] * gain * p[2]
                if volume:
                    out[j + 3 * _STRIP] = rates[3] * (base + gain * p[3])
                    out[j + 4 * _STRIP], out[j + 5 * _STRIP] = (
                        rates[4] * gain * p[4],
                        rates[5] * gain * p[5],
                    )
            for c in range(tensor.shape[0]):
                target, source = tensor[c, start:], out[c * _STRIP :]
                for x in range(count):
                    target[x] = source[x]

    return variant(diffusion_tensor, coherence, volume)


@kernel
def _exchange(
    u: Array, change: Array, tensor: tuple[Array, ...], strides: tuple[int, ...], out: Array
) -> None:
    """Add to `change` what each cell's fluxes give to its eight voxels."""
    real = u.dtype.type
    two, quarter, damping = real(2), real(0.25), real(DAMPING)
    txx, tyy, txy, tzz, txz, tyz = tensor
    cells = u.size - strides[0] - strides[1] - strides[2]
    for start in range(0, cells, _STRIP):
        count, first = min(_STRIP, cells - start), np.uint64(start)
        for i in range(count):
            at = first + np.uint64(i)
            dx, dy, dz, dxy, dxz, dyz, dxyz = _cell(u, at, strides)
            xx, yy, xy, zz, xz, yz = txx[at], tyy[at], txy[at], tzz[at], txz[at], tyz[at]
            fx, fy, fz = (
                xx * dx + xy * dy + xz * dz,
                xy * dx + yy * dy + yz * dz,
                xz * dx + yz * dy + zz * dz,
            )
            fxy = damping * (xx + yy - two * abs(xy)) * dxy
            fxz = damping * (xx + zz - two * abs(xz)) * dxz
            fyz = damping * (yy + zz - two * abs(yz)) * dyz
            fxyz = damping * (xx + yy + zz) * dxyz
            # The transpose of `_cell`, negated: first along z, then y, then x.
            a0, a1, b0, b1 = fy - fyz, fy + fyz, fx - fxz, fx + fxz
            c0, c1 = fxy - fxyz, fxy + fxyz
            s0, s1, s2, s3 = fz + a0, fz - a0, a1 - fz, -a1 - fz
            d0, d1, d2, d3 = b0 - c0, b0 + c0, b1 - c1, b1 + c1
            out[i], out[i + _STRIP] = s0 + d0, s0 - d0
            out[i + 2 * _STRIP], out[i + 3 * _STRIP] = s1 + d1, s1 - d1
            out[i + 4 * _STRIP], out[i + 5 * _STRIP] = s2 + d2, s2 - d2
            out[i + 6 * _STRIP], out[i + 7 * _STRIP] = s3 + d3, s3 - d3
        # Farthest voxel first, so that each gets its shares in the order of the cells' positions.
        # Along an absent axis both corners are one voxel, and get equal shares.
        absent = (strides[0] == 0) * 4 + (strides[1] == 0) * 2 + (strides[2] == 0)
        weight = quarter * real((1 + (absent >> 2)) * (1 + (absent >> 1 & 1)) * (1 + (absent & 1)))
        for corner in range(7, -1, -1):
            if not corner & absent:
                offset = (
                    (corner >> 2) * strides[0]
                    + (corner >> 1 & 1) * strides[1]
                    + (corner & 1) * strides[2]
                )
                target, source = change[start + offset :], out[corner * _STRIP :]
                for i in range(count):
                    target[i] += weight * source[i]
