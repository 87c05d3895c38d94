"""From a sample to a noise model."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from .._core.sample import Sample
from .._core.types import Array
from .correlation import MIDDLE, find_correlation
from .law import Levels
from .model import Correlation, NoiseKind, NoiseModel, per_block_axis
from .patches import Patches
from .spectrum import band_variances


def estimate(image: Sample, kind: NoiseKind | None = None) -> NoiseModel:
    """Return the sample's noise model: of this kind or, by default, of the kind that fits."""
    return image.once(_fitter(kind))


def noise_level(image: Sample, floor: float = 1e-3) -> float:
    """Return the noise's typical standard deviation, but at least `floor` of the image's range.

    It is always above 0, and follows a gain of the image.
    """
    sigma = estimate(image).sigma
    if not image.values.size or sigma >= floor * np.ptp(image.values) > 0:
        return sigma or 1.0
    low, high = np.quantile(image.values, [0.001, 0.999])
    return max(sigma, floor * float(high - low or np.ptp(image.values))) or 1.0


def variance_by_level(stabilised: Sample, correlation: Correlation) -> tuple[Array, Array]:
    """Return intensities and the variance at each, drawn towards 1 where it is uncertain."""
    patches = Patches.of(stabilised)
    patches = patches.where(~patches.constant)
    levels = _levels(patches, per_block_axis(correlation)) if len(patches) else None
    if levels is None or not levels.mean.size:
        return np.zeros(1), np.ones(1)
    return levels.mean, levels.variance ** (1 / (1 + (levels.error / 0.25) ** 2))


def _levels(patches: Patches, correlation: Correlation, lowest: float = 0.5) -> Levels:
    expected = band_variances(patches.sides, correlation).ravel()
    if expected[patches.above(lowest)].mean() < 0.3:  # too little noise is left up there
        lowest = MIDDLE
    return Levels.of(patches, patches.above(lowest), expected)


@cache
def _fitter(kind: NoiseKind | None) -> Callable[[Sample], NoiseModel]:
    return partial(_fit, kind=kind)


def _fit(image: Sample, kind: NoiseKind | None = None) -> NoiseModel:
    if not image.grid.ndim or not image.values.size:
        return NoiseModel()
    patches = Patches.of(image)
    intact, varying = patches.where(~patches.clipped), patches.where(~patches.constant)
    if not len(varying) or intact.constant.sum() > 0.2 * len(intact):
        return NoiseModel()  # a drawing: flat areas of several values
    darkest = float(image.values.min())

    def law(
        chosen: Patches, correlation: Correlation = (), lowest: float = 0.5
    ) -> tuple[NoiseModel, Levels]:
        levels = _levels(chosen, correlation, lowest)
        return levels.fit(kind, darkest >= 0), levels

    correlation: Correlation = ()
    if len(intact) < 0.1 * len(varying):
        used = varying
        model, levels = law(varying)
        if not levels.detail.size or levels.detail.min() > 2:
            return NoiseModel()  # nothing varies but edges
    else:
        used = intact
        shape, _ = law(intact, lowest=MIDDLE)
        if shape.sigma or shape.gain:
            correlation = find_correlation(intact, shape)
        model, levels = law(intact, correlation)
        if len(intact) < 0.98 * len(varying):
            # Zero photons look like clipping, but lie on the line that the brighter patches follow.
            counting, _ = law(varying, correlation)
            ratios = counting.variance(levels.mean) / levels.variance
            agrees = ratios.size and 0.75 < np.median(ratios) < 1.33
            if agrees and abs(counting.gain * darkest + counting.offset) < counting.gain * abs(
                counting.gain
            ):
                model, used = counting, varying
    if model.kind == "poisson_gaussian":
        model = replace(model, sigma=float(model.variance(used.mean).mean()) ** 0.5)
    return replace(model, correlation=correlation[3 - len(image.layout.axes) :])
