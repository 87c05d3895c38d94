"""Foreseeing how each way to run the network will do on an image.

A few small perceptrons read the `features` of a sample. `training/forecast.py` fitted them to
generated images whose clean versions are known, so that their choice loses the fewest dB.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._core.types import Array

#: The ways, each with the share of the measured noise's level that the network is told. 0 is blind.
#: The last suits an image so full of detail that the measure is mostly of that.
TOLD_SHARES = (0.0, 1.0, 0.4)
BLIND, TOLD, CAUTIOUS = range(len(TOLD_SHARES))


class Forecast(NamedTuple):
    """Each array has an entry for each of `TOLD_SHARES`. All values lie from 0 to 1."""

    #: How strongly it is preferred. These sum to 1.
    preference: Array
    #: The chance that its result is clearly worse than the input.
    harm: Array
    #: The chance that it leaves clearly more noise than a plain blur would.
    grain: Array
    #: The chance that another of the ways is much better.
    regret: Array
    #: The chance that the residual shows the noise's level better than the flat patches do.
    residual_is_right: float
    #: The chance that the noise has far less power at coarse scales than white noise, as CT's has.
    noise_is_fine: float

    @classmethod
    def of(cls, features: Array) -> "Forecast":
        """Return the mean of the perceptrons' forecasts."""
        chances = probabilities(layers(_weights(), features[None])[-1])[:, 0].mean(0)
        preference, harm, grain, regret = chances[:-2].reshape(4, len(TOLD_SHARES))
        return cls(preference, harm, grain, regret, float(chances[-2]), float(chances[-1]))


_NEVER = np.zeros(len(TOLD_SHARES))
#: What is assumed where there is too little to judge by: the model holds.
TRUSTING = Forecast(np.eye(len(TOLD_SHARES))[TOLD], _NEVER, _NEVER, _NEVER, 0.0, 0.0)
#: The number of values in a forecast.
OUTPUTS = 4 * len(TOLD_SHARES) + 2


@cache
def _weights() -> Mapping[str, Array]:
    with np.load(Path(__file__).with_name("forecast.npz")) as file:
        return {key: file[key].astype(float) for key in file.files}


def layers(weights: Mapping[str, Array], features: Array) -> tuple[Array, Array, Array]:
    """Return the input, hidden and output layers for (case, feature) values.

    The last two have an axis for the perceptrons in front. Features beyond the range that the fit
    saw count as its ends.
    """
    inputs = (features.clip(weights["low"], weights["high"]) - weights["mean"]) / weights["scale"]
    hidden = np.maximum(inputs @ weights["first"] + weights["first_bias"], 0)
    return inputs, hidden, hidden @ weights["second"] + weights["second_bias"]


def probabilities(outputs: Array) -> Array:
    """Return the softmax of the preferences, and the logistic function of the other outputs."""
    odds, ways = np.exp(outputs.clip(-30, 30)), len(TOLD_SHARES)
    result: Array = odds / (1 + odds)
    result[..., :ways] = odds[..., :ways] / odds[..., :ways].sum(-1, keepdims=True)
    return result
