"""Telling noise that is correlated between neighbours from fine texture."""

import numpy as np

from .._core.types import Array
from .model import Correlation, NoiseModel
from .patches import Patches
from .spectrum import band_variances, lag_response

#: Bands below this fraction of the highest frequency hold too much of the image itself.
MIDDLE = 0.25
#: A weaker correlation between nearest neighbours is taken for white noise.
_WEAKEST = 0.14
_LAGS = 3


def find_correlation(patches: Patches, law: NoiseModel) -> Correlation:
    """Return the correlation along each block axis, or nothing for white noise.

    `law` need only be proportional to the variance. Unlike texture, noise is equally strong in
    all flat patches, and its spectrum levels off towards the lowest frequencies.
    """
    if len(patches) < 100 or sum(n > 1 for n in patches.sides) < 2:
        return ()
    variance = law.variance(patches.mean)
    energy = patches.energy / np.maximum(variance, 0.02 * variance.mean())[:, None]
    flattest, flat = _spectrum(energy, patches, 0, 0.08), _spectrum(energy, patches, 0.08, 0.25)
    middle = patches.above(MIDDLE)
    if not flattest @ middle > 0.66 * (flat @ middle):
        return ()
    spectrum = (flattest + 2 * flat) / 3
    correlation = tuple(_along(spectrum, patches, axis) for axis in range(3))
    expected = band_variances(patches.sides, correlation).ravel()
    lowest = patches.frequencies.sum(0) == 2
    excess = (flattest @ lowest) / (expected @ lowest) / ((spectrum @ middle) / (expected @ middle))
    # Strong correlation leaves little noise in the middle bands, so the same detail weighs more.
    if any(lags and lags[0] > 0.6 for lags in correlation):
        return correlation if excess < 2.5 else ()
    even = flattest @ middle > 0.9 * (flat @ middle)
    return correlation if even and excess < 1.6 and any(correlation) else ()


def _spectrum(energy: Array, patches: Patches, first: float, last: float) -> Array:
    """Average the patches between two ranks of flatness: even bands ranked by odd, and back."""
    odd = patches.frequencies.sum(0) % 2 == 1
    result = np.zeros(odd.size)
    for bands in (odd, ~odd):
        order = np.argsort(energy @ ~bands, kind="stable")
        result[bands] = energy[order[int(first * len(order)) : int(last * len(order))]].mean(0)[
            bands
        ]
    return result


def _along(spectrum: Array, patches: Patches, axis: int) -> tuple[float, ...]:
    side = patches.sides[axis]
    if side < 4:
        return ()
    chosen = patches.above(MIDDLE, but_axis=axis)
    profile = np.bincount(patches.frequencies[axis, chosen], spectrum[chosen])
    # Band 0 is left out: it holds every edge that runs along this axis.
    response = lag_response(side, min(_LAGS, side - 3))[1:]
    weights = 1 / (profile[1:] + 0.01 * profile[1:].max())
    covariance, *_ = np.linalg.lstsq(response * weights[:, None], profile[1:] * weights, rcond=None)
    lags = np.clip(covariance[1:] / covariance[0], -0.5, 0.95)
    # Faint texture also gives a weak correlation, but one that fades slowly with distance.
    short = lags.size < 2 or lags[1] < 0.35 * abs(lags[0])
    return tuple(lags.round(3).tolist()) if abs(lags[0]) >= (_WEAKEST if short else 0.3) else ()
