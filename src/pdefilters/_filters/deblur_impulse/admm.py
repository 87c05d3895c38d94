"""The alternating direction method of multipliers, with one exact linear solve per iteration.

The residual and each group of differences are split off. Each split keeps only v, the argument of
its proximal map: the split variable is z = s·v for a shrinkage s, and the scaled multiplier v - z.
"""

import numpy as np

from ..._core.jit import inline, kernel
from ..._core.types import Array
from ..blurring.differences import Table, row_components
from ..numerics.scalar import Real
from .model import Model

_RELAXATION = 1.7
#: The penalty on a group of differences, as a share of its weight.
_PENALTY = 0.1


class Admm:
    """See `Solver`."""

    steps_per_round = 5

    def __init__(self, model: Model, start: Array) -> None:
        self.model, self.x, self.blurred = model, start, start.copy()
        self._field, self._factors = model.differences.zeros()
        self._factors += 1
        #: v - relaxation·z of the residual, which is all that the next step needs of either.
        self._carried = np.zeros_like(start)
        self._relaxation = 1.0  # the first step has nothing to extrapolate from
        self._weight = self._penalty = 0.0

    def aim(self, weight: float, trusted: Array) -> None:
        self._trusted = trusted
        if weight == self._weight:
            return
        model, density = self.model, max(float(trusted.mean()), 0.01)
        penalty = min(0.1, 6 * (2 * weight) ** 0.75 * density**1.5) / model.softness**0.25
        if self._penalty:  # the multiplier follows the weight, and is stored over the penalty
            rest = (1 - self._relaxation) * (self.blurred - model.y)
            self._carried = (self._carried - rest) * (
                self._penalty / penalty * weight / self._weight
            ) + rest
        self._weight, self._penalty = weight, penalty
        self._scales = [_PENALTY * 2 * weight * share / penalty for share in model.shares]
        laplacian = model.differences.laplacian(model.blur.frequencies)
        self._gains = np.abs(model.blur.spectrum) ** 2
        for group, scale in enumerate(self._scales):
            self._gains += scale * laplacian ** (group + 1)
        np.reciprocal(self._gains, out=self._gains)

    def step(self) -> None:
        model, real = self.model, self.x.dtype.type
        differences, rows = model.differences, model.blur.rows
        relaxations = real(self._relaxation), real(_RELAXATION)
        rows.run(
            _split_residual,
            self.blurred,
            model.y,
            self._trusted,
            self._carried,
            relaxations,
            real(1 / (self._penalty * model.softness)),
            real(1 / model.softness),
        )
        rows.run(
            _split_differences,
            self.x,
            self._field,
            self._factors,
            differences.forward,
            differences.bounds,
            relaxations[0],
            real(1 / _PENALTY),
        )
        rest = differences.adjoint(self._field, self._factors, self._scales, np.empty_like(self.x))
        self.x, self.blurred = model.blur.solve(self.blurred, rest, self._gains)
        self._relaxation = _RELAXATION


@inline
def _newton(s: Real, square: Real, strength: Real) -> Real:
    """Improve a guess of s, where r = s·v minimises strength·sqrt(r² + 1) + (r - v)² / 2.

    `square` is v². A step from above may overshoot, but not past the lower bound at v = 0.
    """
    one = type(s)(1)
    r2 = s * s * square
    cube = (r2 + one) * np.sqrt(r2 + one)
    return max((cube - strength * s * r2) / (cube + strength), one / (one + strength))


@inline
def _shrinkage(v: Real, strength: Real) -> Real:
    """Return that s without a guess, by steps up from the larger of two lower bounds."""
    one = type(v)(1)
    s = max(one - strength / abs(v), one / (one + strength))
    for _ in range(3):
        s = _newton(s, v * v, strength)
    return s


@kernel
def _split_residual(
    first: int,
    stop: int,
    blurred: Array,
    y: Array,
    trusted: Array,
    carried: Array,
    relaxations: tuple[Real, Real],
    strength: Real,
    sharpness: Real,
) -> None:
    """Update `carried`, and replace `blurred` with the values that the next blur is drawn to."""
    start = first * y.shape[2]
    target, data = blurred.ravel()[start:], y.ravel()[start:]
    known, state = trusted.ravel()[start:], carried.ravel()[start:]
    for i in range((stop - first) * y.shape[2]):
        v = state[i] + relaxations[0] * (target[i] - data[i])
        z = v * _shrinkage(v * sharpness, strength)
        z = z if known[i] else v
        state[i] = v - relaxations[1] * z
        target[i] = data[i] + (z + z - v)


@kernel
def _split_differences(
    first: int,
    stop: int,
    x: Array,
    field: Array,
    factors: Array,
    table: Table,
    bounds: Array,
    relaxation: Real,
    strength: Real,
) -> None:
    """Update v in `field`, and set `factors` to 2s - 1: the differences are drawn to factors·v."""
    real, ny, nx = x.dtype.type, x.shape[1], x.shape[2]
    spare, squares = np.zeros(nx + 2, x.dtype), np.empty(nx, x.dtype)
    fresh = np.empty((field.shape[2], nx), x.dtype)
    half = real(0.5) * relaxation
    for row in range(first, stop):
        z, y = row // ny, row % ny
        row_components(x, z, y, table, spare, fresh)
        for group in range(bounds.size - 1):
            factor = factors[z, y, group]
            for i in range(nx):
                squares[i] = 0
            for component in range(bounds[group], bounds[group + 1]):
                v, difference = field[z, y, component], fresh[component]
                for i in range(nx):
                    value = v[i] * (real(1) - half - half * factor[i]) + relaxation * difference[i]
                    v[i] = value
                    squares[i] += value * value
            for i in range(nx):
                # One step from the last s: it settles on the exact one as v does.
                s = _newton(real(0.5) * (factor[i] + real(1)), squares[i], strength)
                factor[i] = s + s - real(1)
