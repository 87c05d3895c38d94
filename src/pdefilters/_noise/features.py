"""Numbers that describe how well a noise model suits a sample, for `forecast.py` to judge.

None changes with a gain, an offset or an inversion of the image. Each is of the order of 1.
Changing any needs a new fit: `make train`.
"""

import numpy as np

from .._core.grid import Grid
from .._core.types import Array
from .law import bins, usual
from .model import NoiseModel, floored_variance
from .patches import Patches
from .residual import Residual

_QUANTILES = (0.03, 0.15, 0.5, 0.85, 0.97)
#: Ratios are limited to this factor on either side of 1, so that none dwarfs the other features.
_WIDEST = 1e3
#: The edges of the rings into which a patch's spectrum is averaged, over its highest frequency.
_RINGS = (0.25, 0.45, 0.65)
#: The ranks of roughness, from the flattest patch on, between which a spectrum is averaged.
_RANKS = ((0, 0.1), (0.1, 0.4), (0.4, 0.8))


def features(grid: Grid, patches: Patches, residual: Residual, model: NoiseModel) -> Array:
    """Describe a sample, given the model that its flat patches show."""
    nearest = [abs(lags[0]) if lags else 0 for lags in model.correlation]
    about_the_model = [
        grid.ndim - 2,
        np.log(max(grid.spacing)) if grid.ndim == 3 else 0,
        np.log(residual.mean.size),
        max(nearest, default=0),
        model.kind == "rician",
        np.log1p(10 * abs(model.gain) / model.sigma),
        patches.clipped.mean() if len(patches) else 0,
    ]
    parts = about_the_model, _of_patches(patches, model), _of_residual(residual, model)
    return np.nan_to_num(np.concatenate(parts))


def _log(ratio: Array | float | list[float]) -> Array:
    return np.asarray(np.log(np.clip(np.ravel(ratio), 1 / _WIDEST, _WIDEST)))


def _spread(ratios: Array) -> Array:
    return _log(np.quantile(ratios, _QUANTILES))


def _of_patches(patches: Patches, model: NoiseModel) -> Array:
    """Return the spectra of flat and of rougher patches, and how even their finest bands are."""
    patches = patches.where(~patches.constant)
    if len(patches) < 10:
        return np.zeros(len(_RANKS) * (len(_RINGS) + 1) + len(_QUANTILES))
    rings = np.digitize(patches.radii, _RINGS) == np.arange(len(_RINGS) + 1)[:, None]
    rings[:, 0] = False
    weights = rings / np.maximum(rings.sum(1, keepdims=True), 1)
    energy = patches.energy @ weights.T / floored_variance(model, patches.mean)[:, None]
    by_roughness = energy[np.argsort(energy[:, :-1].sum(1), kind="stable")]
    ends = (np.array(_RANKS) * len(energy)).astype(int)
    spectra = [by_roughness[first:stop].mean(0) for first, stop in ends]
    return np.append(_log(np.array(spectra)), _spread(energy[:, -1]))


def _of_residual(residual: Residual, model: NoiseModel) -> Array:
    """Compare what the blind network removed with the model, in all cells and in the calm ones."""
    expected = floored_variance(model, residual.mean)
    excess, calm = residual.variance / expected, residual.calm
    by_intensity = [usual(excess[members]) for members in bins(residual.mean)]
    own_law = floored_variance(residual.law(None, None), residual.mean)
    contrast = np.std(residual.mean) / model.sigma
    removed_in_all = residual.variance.mean()
    ratios = [
        min(by_intensity),
        max(by_intensity),
        removed_in_all / expected.mean(),
        removed_in_all / np.median(residual.variance),
        contrast,
        np.ptp(residual.mean) / model.sigma,
        np.average(residual.kept, weights=residual.variance),
        residual.variance[calm].mean() / removed_in_all,
        residual.coarse_power,
        *np.quantile(residual.peakedness, [0.5, 0.9]),
    ]
    correlations = []
    for cells in (calm, np.arange(excess.size)):
        for lags in zip(*filter(None, residual.correlation(cells, expected, 2)), strict=False):
            correlations += [min(lags), max(lags)]
    correlations += [0] * (8 - len(correlations))  # cells too thin for a lag of 2
    with np.errstate(all="ignore"):
        follows_detail = np.corrcoef(_log(excess), _log(residual.roughness_left / expected))[0, 1]
    return np.concatenate(
        [
            _log(ratios),
            _spread(excess),
            _spread(excess[calm]),
            _spread(residual.variance / own_law),
            _spread(residual.kept),
            _spread(residual.finest / np.maximum(residual.variance, expected / _WIDEST)),
            _log(np.quantile(residual.coarse, [0.15, 0.5]) / np.median(residual.variance[calm])),
            5 * np.array(correlations),
            [follows_detail, 3 * np.mean(residual.kept < residual.CALM)],
        ]
    )
