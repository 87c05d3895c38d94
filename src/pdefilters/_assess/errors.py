"""What a recipe makes of noise alone, and its true error against a clean image or a repeat."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._adapt import matching
from .._adapt.pairs import Pair
from .._core.types import Array
from .._noise import NoiseModel
from .._noise.model import per_block_axis
from .trial import Trial

#: A false spot rises this many standard deviations of the input's noise above an empty field.
SPOT_HEIGHT = 1.0
#: The sigmas of the Gaussian blurs that a result is compared with, in voxels: steps of about √2.
_BLURS = (0.5, 0.7, 1, 1.4, 2, 2.8, 4, 6)
#: Under this many photons a voxel, noise is drawn as counts: their long tail makes more spots.
_FEW_PHOTONS = 20
#: A correlation of 1 would need an infinite blur.
_MOST_CORRELATION = 0.99
#: The share of read noise among few photons. With none, the voxels without a photon would be
#: equal, and a recipe from a detector that has read noise would take them for a mask.
_READ_NOISE = 0.01


class Errors(NamedTuple):
    """Root mean square errors, in the image's units."""

    input: float
    blur: float
    result: float


class EmptyField(NamedTuple):
    """What a recipe makes of nothing but noise."""

    #: The spots in a million voxels.
    false_spots: float
    #: The result's standard deviation, as a share of the noise's.
    noise_left: float


def empty_fields(trial: Trial, models: Sequence[NoiseModel], **changes: float) -> list[EmptyField]:
    """Filter an empty field in each channel. `changes` replace the recipe's parameters.

    The field has the part's mean intensity, and noise as it was measured.
    """
    rng, field, sigmas = np.random.default_rng(0), trial.image.copy(), []
    for channel, model in enumerate(models):
        frames = trial.frames(field, channel)
        level = float(np.nanmean(frames))
        frames[...] = level + _noise(rng, frames.shape, model, level)
        sigmas.append(float(frames.std()))
    result, found = trial.run(field, **changes), []
    for channel, sigma in enumerate(sigmas):
        frames = trial.frames(result, channel)
        is_high = frames > np.median(frames) + SPOT_HEIGHT * sigma
        spots = sum(ndimage.label(frame)[1] for frame in is_high)
        found.append(EmptyField(1e6 * spots / frames.size, float(frames.std()) / (sigma or 1)))
    return found


def _noise(
    rng: np.random.Generator, shape: Sequence[int], model: NoiseModel, level: float
) -> Array:
    variance = float(model.variance(level)) or model.sigma**2
    photons = variance / model.gain**2 if model.gain else np.inf
    if photons < _FEW_PHOTONS:
        white = (rng.poisson(photons, shape) - photons) / np.sqrt(photons or 1)
        white += rng.normal(0, _READ_NOISE, shape)
    else:
        white = rng.normal(size=shape)
    # A Gaussian blur of σ gives neighbours a correlation of exp(-1 / (4 σ²)).
    correlation = per_block_axis(model.correlation)
    nearest = [min(lags[0], _MOST_CORRELATION) if lags else 0 for lags in correlation]
    blurs = [np.sqrt(-0.25 / np.log(lag)) if lag > 0 else 0 for lag in nearest]
    noise = ndimage.gaussian_filter(white, [0, *blurs], mode="wrap")
    return np.asarray(noise * np.sqrt(variance) / (noise.std() or 1))


def against_partner(trial: Trial, partner: Array, name: str, is_clean: bool) -> list[Errors]:
    """Return each channel's errors, given the same part of a clean image or of a repeat."""
    errors = []
    for channel in range(len(trial.layout.channels)):
        image, reference, result = (
            trial.frames(values, channel) for values in (trial.image, partner, trial.result)
        )
        pairs = matching.matched(list(map(Pair, image, reference)), name, is_clean)
        errors.append(_errors(trial, pairs, result, is_clean))
    return errors


def against_next_frame(trial: Trial) -> list[Errors]:
    """Return each channel's errors, with every second frame as the repeat of the one before.

    A joined series is filtered without those frames, or their noise would be in the result.
    """
    axis = trial.layout.series_axis
    assert axis is not None
    count, result = trial.image.shape[axis] // 2, trial.result
    if trial.layout.joint_axis == axis:
        result = trial.run(trial.image.take(range(0, 2 * count, 2), axis)).repeat(2, axis)
    errors = []
    for channel in range(len(trial.layout.channels)):
        frames = trial.frames(trial.image, channel)
        pairs = [Pair(frames[2 * i], frames[2 * i + 1], image=i) for i in range(count)]
        pairs = matching.still(pairs, "the frames")
        results = [trial.frames(result, channel)[2 * pair.image] for pair in pairs]
        errors.append(_errors(trial, pairs, np.array(results), is_clean=False))
    return errors


def _errors(trial: Trial, pairs: Sequence[Pair], result: Array, is_clean: bool) -> Errors:
    image = np.array([pair.noisy for pair in pairs], float)
    partner = np.array([pair.partner for pair in pairs], float)
    # A repeat is taken to be as noisy as the image, so half of their difference is its own.
    partner_variance = 0 if is_clean else np.nanmean((image - partner) ** 2) / 2

    def error(values: Array) -> float:
        return float(np.sqrt(max(np.nanmean((values - partner) ** 2) - partner_variance, 0)))

    filled = np.where(np.isfinite(image), image, np.nanmean(image))
    per_axis = np.array([0, *np.divide(trial.layout.grid.active, trial.layout.grid.spacing)])
    missing = 0 * image  # NaN at missing voxels, so that they are left out again
    blurs = (ndimage.gaussian_filter(filled, sigma * per_axis) + missing for sigma in _BLURS)
    return Errors(error(image), min(map(error, blurs)), error(result))
