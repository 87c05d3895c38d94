"""From a sample to a noise model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from .._core.pool import thread_count
from .._core.sample import Sample
from .._core.types import Array
from .._learned.warm_up import warm_up
from . import rician, series, signs
from .correlation import MIDDLE, find_correlation
from .features import features
from .forecast import BLIND, TRUSTING, Forecast
from .law import Levels
from .model import (
    Correlation,
    NoiseKind,
    NoiseModel,
    at_mean,
    floored_variance,
    per_block_axis,
    scaled,
)
from .outliers import without_outliers
from .patches import Patches
from .residual import Residual, survey
from .spectrum import band_variances

#: Patches with this many times the energy that noise explains are not flat.
_TOO_DETAILED = 2.0
#: With fewer cells than this the residual says too little, and the patches stand alone.
_FEWEST_CELLS = 16
#: A law is wrong if it allows no noise in this share of the cells, which is more than the edge of a
#: dark area holds.
_UNEXPLAINED = 0.1
#: Under white noise the blind network removes 0.8 to 1.2 times the variance of the flat patches.
_CLEARLY_MORE = 1.5
#: A model that exceeds a series' limit by this factor of variance is replaced: about three standard
#: errors of the two measures.
BEYOND_LIMIT = 1.2
#: The limit's own law is taken if its cells span this share of the sample's intensities. If they
#: span less, the model keeps its shape and is scaled.
_LIMIT_SPAN = 0.5


@dataclass(frozen=True)
class Findings:
    """What a sample shows of its noise."""

    #: The best model.
    model: NoiseModel
    #: The same before a series put a limit on it.
    unlimited: NoiseModel
    #: The model from flat patches, which is exact for white noise.
    of_patches: NoiseModel
    forecast: Forecast = TRUSTING
    residual: Residual | None = None
    is_nearly_clean: bool = False


def examine(image: Sample, kind: NoiseKind | None = None) -> Findings:
    """Measure the sample's noise, as this kind or else as the kind that fits, and check it."""
    return image.once(_examiner(kind))


def estimate(image: Sample, kind: NoiseKind | None = None) -> NoiseModel:
    """Return the model that `examine` finds."""
    return examine(image, kind).model


def noise_level(image: Sample, floor: float = 1e-3) -> float:
    """Return the noise's typical standard deviation, but at least `floor` of the image's range.

    It is always above 0, and follows a gain of the image. For photon noise it leans, by up to a
    factor of 2, towards the bright voxels, whose noise a lower threshold would leave as specks.
    """
    model = estimate(image)
    sigma = model.sigma
    if model.gain and (variance := model.variance(image.values)).any():
        sigma *= min(float(np.sqrt(np.mean(variance**2)) / variance.mean()), 2)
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
def _examiner(kind: NoiseKind | None) -> Callable[[Sample], Findings]:
    return partial(_examine, kind=kind)


def _examine(image: Sample, kind: NoiseKind | None) -> Findings:
    """Measure in flat patches and in the residual, and take what the forecast trusts more."""
    if not image.grid.ndim or not image.values.size or not np.ptp(image.values):
        return Findings(NoiseModel(), NoiseModel(), NoiseModel())
    if image.grid.ndim > 1:
        find_outliers = partial(image.once, without_outliers)
        warm_up(image.layout.dtype, thread_count(image.workers), meanwhile=find_outliers)
    cleaned = image.once(without_outliers)
    of_patches, residual, floor = measures(cleaned, kind)
    model, forecast, is_nearly_clean = of_patches, TRUSTING, False
    if residual and (described := features_of(cleaned, of_patches, residual)) is not None:
        forecast = Forecast.of(described)
        if signs.is_nearly_clean_picture(cleaned, of_patches, residual):
            forecast, is_nearly_clean = TRUSTING, True
        elif _prefers_residual(forecast, of_patches, residual):
            model = residual.model(kind, floor)
        else:
            model = _mended_in_the_dark(of_patches, residual)

    def for_the_caller(found: NoiseModel) -> NoiseModel:
        return replace(found, correlation=found.correlation[3 - len(image.layout.axes) :])

    models = limited(image, model, kind), model, of_patches
    best, unlimited, of_patches = map(for_the_caller, models)
    return Findings(best, unlimited, of_patches, forecast, residual, is_nearly_clean)


def _prefers_residual(forecast: Forecast, of_patches: NoiseModel, residual: Residual) -> bool:
    """Tell whether the forecast trusts the residual's level, or a network that removes more."""
    excess = np.median(residual.variance / floored_variance(of_patches, residual.mean))
    holds_in_the_dark = _is_dark(of_patches, residual).mean() <= _UNEXPLAINED
    removes_more = forecast.preference[BLIND] > 0.5 and excess > _CLEARLY_MORE and holds_in_the_dark
    return bool(forecast.residual_is_right > 0.5 or removes_more)


def _is_dark(model: NoiseModel, residual: Residual) -> Array:
    """Tell in which cells the network removed noise, though the model allows none."""
    return np.asarray((model.variance(residual.mean) <= 0) & (residual.variance > 0))


def _mended_in_the_dark(model: NoiseModel, residual: Residual) -> NoiseModel:
    """Turn a line that allows no noise where the network removed some, so that it passes there.

    Patches with zeros count as clipped. So among few photons the line is one of the bright parts.
    """
    is_dark = _is_dark(model, residual)
    if not model.gain or is_dark.mean() <= _UNEXPLAINED:
        return model
    dark, variance = float(residual.mean[is_dark].mean()), float(residual.variance[is_dark].mean())
    bright = (model.sigma**2 - model.offset) / model.gain
    if variance >= model.sigma**2:
        return model
    gain = (model.sigma**2 - variance) / (bright - dark)
    return at_mean(replace(model, gain=gain, offset=variance - gain * dark), residual.mean)


def measures(
    image: Sample, kind: NoiseKind | None
) -> tuple[NoiseModel, Residual | None, float | None]:
    """Return the model of the flat patches, the residual, and the floor if it looks Rician."""
    residual = image.once(survey)
    floor = rician.floor_of(residual.background) if residual else None
    return _from_patches(image, kind, floor), residual, floor


def features_of(image: Sample, of_patches: NoiseModel, residual: Residual) -> Array | None:
    """Return what the forecast reads; None if there is too little to judge by."""
    if residual.mean.size < _FEWEST_CELLS or not of_patches.sigma:
        return None
    return features(image.grid, image.once(Patches.of), residual, of_patches)


def limited(image: Sample, model: NoiseModel, kind: NoiseKind | None) -> NoiseModel:
    """Return a model, or white noise at the limit if a series shows the model to be too strong."""
    limit = image.once(series.upper_limit)
    if limit is None or (excess := limit.excess_of(model)) <= BEYOND_LIMIT:
        return model
    low, high = np.quantile(image.values, [0.01, 0.99])
    if np.ptp(limit.mean) >= _LIMIT_SPAN * (high - low):
        return limit.law(kind)
    return replace(scaled(model, excess**-0.5), correlation=())


def _from_patches(image: Sample, kind: NoiseKind | None, floor: float | None) -> NoiseModel:
    fit = _Fit(kind, floor, float(image.values.min()), float(image.values.max()))
    model, detail = fit(image.once(Patches.of))
    if image.grid.ndim == 3 and not model.correlation and detail > _TOO_DETAILED:
        # No cube is flat between thick slices, as in CT, but squares within a slice may be.
        planar, _ = fit(Patches.of(image, flat_axis=int(np.argmin(image.grid.shape))))
        model = planar if planar.correlation else model
    return model


@dataclass(frozen=True)
class _Fit:
    kind: NoiseKind | None
    floor: float | None
    darkest: float
    brightest: float

    def __call__(self, patches: Patches) -> tuple[NoiseModel, float]:
        """Return the model, and how much detail the flattest patches hold beside it (1 is none)."""
        intact, varying = patches.where(~patches.clipped), patches.where(~patches.constant)
        if not len(varying) or intact.constant.sum() > 0.2 * len(intact):
            return NoiseModel(), 0.0  # a drawing: flat areas of several values
        used = intact if len(intact) >= 0.1 * len(varying) else varying
        correlation: Correlation = ()
        if used is intact:
            shape = _levels(intact, (), MIDDLE).fit(self.kind, None)
            if shape.sigma or shape.gain:
                correlation = find_correlation(intact, shape)
        model, levels = self._law(used, correlation)
        detail = float(levels.detail.min(initial=np.inf))
        if used is varying and detail > _TOO_DETAILED:
            return NoiseModel(), 0.0  # nothing varies but edges
        if len(used) < 0.98 * len(varying):
            counting, _ = self._law(varying, correlation)
            if self._counts_photons(counting, levels):
                model, used = counting, varying
        return replace(at_mean(model, used.mean), correlation=correlation), detail

    def _law(self, patches: Patches, correlation: Correlation) -> tuple[NoiseModel, Levels]:
        levels = _levels(patches, correlation)
        return levels.fit(self.kind, self.floor), levels

    def _counts_photons(self, law: NoiseModel, unclipped: Levels) -> bool:
        """Tell zero photons from clipping: their line ends there, and other patches follow it."""
        ratios = law.variance(unclipped.mean) / unclipped.variance
        end = self.darkest if law.gain > 0 else self.brightest
        ends_there = abs(law.gain * end + law.offset) < law.gain**2
        return bool(ends_there and ratios.size and 0.75 < np.median(ratios) < 1.33)
