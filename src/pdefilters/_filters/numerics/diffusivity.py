"""Diffusivities: how freely intensity flows across a gradient of a given size."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from ..._core import checks
from ..._core.jit import inline, variant
from ..._core.types import Array
from .scalar import Real, exp_minus, tanh

DiffusivityName: TypeAlias = Literal[
    "lorentz", "exponential", "tukey", "charbonnier", "weickert", "monteil_beghdadi"
]
LORENTZ, EXPONENTIAL, TUKEY, CHARBONNIER, WEICKERT, MONTEIL_BEGHDADI, TFAB, GSZ, LVC = range(9)
#: No diffusivity: it passes q on, to be combined with that of other images first.
SQUARE = 9


@dataclass(frozen=True)
class Diffusivity:
    """A function c(s) of the gradient magnitude s, which kernels evaluate on (s / scale)²."""

    kind: int
    scale: float
    #: Dimensionless constants of the forward-and-backward kinds; see `conductance`.
    shape: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)

    @classmethod
    def named(cls, name: str, kappa: float) -> "Diffusivity":
        """Return one of the forward diffusivities with threshold `kappa`."""
        names = get_args(DiffusivityName)
        return cls(names.index(checks.choice(name, "diffusivity", names)), kappa)

    def constants(self, real: Any) -> tuple[Real, ...]:
        """Return `shape` in a kernel's float type."""
        return tuple(real(value) for value in self.shape)

    def __call__(self, gradient: Array) -> Array:
        """Evaluate c on an array of gradient magnitudes."""
        squares = np.square(np.asarray(gradient, np.float64) / self.scale).ravel()
        return self.of_squares(squares).reshape(np.shape(gradient))

    def of_squares(self, squares: Array) -> Array:
        """Overwrite a C-contiguous array of (s / scale)² with c."""
        _evaluate(self.kind)(squares.ravel(), self.constants(squares.dtype.type))
        return squares


@inline
def conductance(kind: int, q: Real, shape: tuple[Real, ...]) -> Real:
    """Return c for q = (s / scale)². `kind` must be a constant of the calling kernel."""
    real = type(q)
    one, half = real(1), real(0.5)
    if kind == SQUARE:
        return q
    if kind == LORENTZ:
        return one / (one + q)
    if kind == EXPONENTIAL:
        return exp_minus(q)
    if kind == TUKEY:
        rest = max(one - q, real(0))
        return rest * rest
    if kind == CHARBONNIER:
        return one / np.sqrt(one + q)
    if kind == WEICKERT:
        return one - exp_minus(real(3.315) / (q * q))
    if kind == MONTEIL_BEGHDADI:
        return half * (one - tanh(real(3) * (np.sqrt(q) - one)))
    if (
        kind == TFAB
    ):  # scale = β^-½; shape = (exp(-βγ²), ξ). Eq. 8, multiplied through by exp(-βs²).
        e = exp_minus(q)
        return e * (shape[0] + e + shape[1] * (e - one)) / (shape[0] * e + one)
    # scale = k_f; shape = (α, k_b, the backward band's steepness, the forward's), in units of k_f
    s = np.sqrt(q)
    band = (s - shape[1]) * shape[2]
    if kind == GSZ:
        return one / (one + q * q) - shape[0] / (one + band * band)
    t = tanh(band)
    return half * (one - tanh(shape[3] * (s - one)) - shape[0] * (one - t * t))


@cache
def _evaluate(kind: int) -> Callable[..., None]:
    def evaluate(squares: Array, shape: tuple[Real, ...]) -> None:
        for i in range(squares.size):
            squares[i] = conductance(kind, squares[i], shape)

    return variant(evaluate, kind)
