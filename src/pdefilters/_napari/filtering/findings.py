"""What was found in the image, in plain words."""

from collections.abc import Mapping

import numpy as np

from ..._core.grid import Grid
from ..._core.sample import Sample
from ..._filters.numerics.separable import Smoother
from ..._noise import noise_level
from ..._noise.argument import BLIND
from ..._noise.model import from_json, kind_words
from .call import Call

_MOST_CHANNELS = 4


def findings(call: Call) -> str:
    """Return a line on the noise of each channel, if the filter has looked at that."""
    lines, channels = [], call.source.channels or range(len(call.plans))
    for channel, sample, plan in zip(channels, call.source.samples, call.plans, strict=False):
        noise = plan.parameters.get("noise")
        if not (isinstance(noise, Mapping) or noise == BLIND):
            continue
        dark, bright = sample.once(_signal)
        known = isinstance(noise, Mapping) and from_json(noise)
        sigma = known.variance(bright) ** 0.5 if known else sample.once(noise_level)
        words = kind_words(noise).capitalize()
        if sigma and bright > dark:
            percent = float(100 * sigma / (bright - dark))
            words += f", about {percent:.{0 if percent >= 1 else 2}f}% of the signal"
        lines.append(f"C{channel + 1}: " * (len(call.plans) > 1) + f"{words}.")
    return "\n".join(lines[:_MOST_CHANNELS])


def _signal(sample: Sample) -> tuple[float, float]:
    """Return the intensities of the background and of the bright objects, without their noise."""
    parts = (np.array(excerpt, "f4", order="C") for excerpt in sample.excerpts)
    values = np.concatenate([[], *(Smoother.gaussian(1, Grid(p.shape))(p).ravel() for p in parts)])
    known = values[np.isfinite(values)]
    dark, bright = np.quantile(known, (0.02, 0.995)).tolist() if known.size else (0.0, 0.0)
    return dark, bright
