"""The paper's solver: freeze the denominators of the gradient, and solve by conjugate gradients."""

import numpy as np

from ..._core.types import Array
from .model import Model

#: Each linear solve reduces its residual by this factor, in at most so many steps.
_REDUCTION = 1e-3
_MOST_STEPS = 2000


class FixedPoint:
    """See `Solver`."""

    steps_per_round = 1

    def __init__(self, model: Model, start: Array) -> None:
        self.model, self.x, self.blurred = model, start, model.blur(start)
        self._field, self._factors = model.differences.zeros()

    def aim(self, weight: float, trusted: Array) -> None:
        self._scales = [2 * weight * share for share in self.model.shares]
        self._trusted = trusted

    def step(self) -> None:
        model = self.model
        blur, differences = model.blur, model.differences
        confidence = self._trusted / np.sqrt((self.blurred - model.y) ** 2 + model.softness**2)
        differences.apply(self.x, self._field)
        squares = np.add.reduceat(self._field**2, differences.bounds[:-1], axis=2)
        self._factors[...] = 1 / np.sqrt(squares + 1)

        def product(p: Array, misfit: Array) -> Array:
            differences.apply(p, self._field)
            result = differences.adjoint(self._field, self._factors, self._scales, np.empty_like(p))
            misfit *= confidence
            result += blur.adjoint(misfit)
            return result

        x = self.x.copy()
        residual = -product(x, self.blurred - model.y)
        direction, size = residual.copy(), _dot(residual, residual)
        goal = _REDUCTION**2 * size
        for _ in range(_MOST_STEPS):
            model.pulse()
            if size <= goal:
                break
            image = product(direction, blur(direction))
            curvature = _dot(direction, image)
            if curvature <= 0:  # nothing is left but rounding
                break
            x += size / curvature * direction
            residual -= size / curvature * image
            size, before = _dot(residual, residual), size
            direction *= size / before
            direction += residual
        self.x, self.blurred = x, blur(x)


def _dot(a: Array, b: Array) -> float:
    """Return the inner product without BLAS, whose rounding depends on its number of threads."""
    return float(np.einsum("ijk,ijk->ij", a, b).sum(dtype=np.float64))
