"""The Rice distribution, in units of its sigma."""

import math
from functools import cache

import numpy as np

from .._core.types import Array

#: The mean where there is no signal.
FLOOR = math.sqrt(math.pi / 2)
#: Signals and magnitudes on which expectations are tabulated. Beyond them the noise is Gaussian.
SIGNALS = 20 * np.linspace(0, 1, 81) ** 1.5
MAGNITUDES = np.arange(0.025, 27, 0.05)
#: A background of fewer voxels proves nothing.
_FEWEST = 1000


@cache
def _probabilities() -> Array:
    signal = SIGNALS[:, None]
    density = MAGNITUDES * np.exp(-(MAGNITUDES**2 + signal**2) / 2) * np.i0(MAGNITUDES * signal)
    result: Array = density / density.sum(1, keepdims=True)
    return result


def expectation(values: Array) -> Array:
    """Return the mean, for each of `SIGNALS`, of a function tabulated on `MAGNITUDES`."""
    result: Array = (_probabilities() * values).sum(1)
    return result


@cache
def _moments() -> tuple[Array, Array]:
    means = expectation(MAGNITUDES)
    return means, expectation(MAGNITUDES**2) - means**2


def variance(mean: Array) -> Array:
    """Return the variance of magnitudes with this mean; under the floor it falls with the mean."""
    result: Array = np.interp(mean, *_moments()) * np.clip(mean / FLOOR, 0.8, 1) ** 2
    return result


def floor_of(values: Array) -> float | None:
    """Return the mean of a background's values if they follow Rayleigh's distribution, else None.

    Noise that was clipped at zero, interpolated, or summed over coils can have the same mean and
    variance, so the whole distribution is compared.
    """
    if values.size < _FEWEST or values.min() < 0 or not (mean := float(values.mean())):
        return None
    levels, counts = np.unique(values, return_counts=True)
    # Between two levels, so that rounding to integers does not count against it.
    edges, below = (levels[1:] + levels[:-1]) / 2, np.cumsum(counts)[:-1] / values.size
    expected = -np.expm1(-((edges * FLOOR / mean) ** 2) / 2)
    chance = 2 * np.sqrt(np.maximum(expected * (1 - expected), 0.01) / values.size)
    # The darkest values tell most.
    allowed = chance + np.minimum(0.004 + 0.15 * expected, 0.02)
    return (
        mean if levels.size > 4 and (abs(below - expected) < allowed + chance / 2).all() else None
    )


def mean(signal: Array, sigma: float) -> Array:
    """Return the mean magnitude of a signal under noise of this sigma, in the signal's type."""
    lift = np.interp(signal / sigma, SIGNALS, _moments()[0] - SIGNALS)
    return np.asarray(signal + sigma * lift, signal.dtype)
