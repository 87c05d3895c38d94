"""What was found in the image, in plain words."""

from collections.abc import Mapping

import numpy as np

from ..._catalogue import filters
from ..._choose.denoise import METHODS
from ..._core.grid import Grid
from ..._core.sample import Sample
from ..._filters.numerics.separable import Smoother
from ..._noise.argument import is_blind
from ..._noise.estimate import estimate
from ..._noise.model import from_json, kind_words
from ...io._metadata._header import DISPLAY
from .call import Call

#: The dock has room to describe the noise of so many channels.
MOST_CHANNELS = 4
#: The quantiles taken for the background and for bright objects, which cover less of an image. They
#: serve only to word the noise as a share of the signal, and were chosen by trial.
_DARK, _BRIGHT = 0.02, 0.995


def findings(call: Call) -> str:
    """Return a line on the noise of each channel, if it was looked at, and on a chosen method."""
    lines, channels = [], call.source.channels or range(len(call.plans))
    for channel, sample, plan in zip(channels, call.source.samples, call.plans, strict=False):
        noise = plan.parameters.get("noise")
        if not (isinstance(noise, Mapping) or is_blind(noise)):
            continue
        dark, bright = sample.once(_signal)
        model = from_json(noise) if isinstance(noise, Mapping) else estimate(sample)
        bright_sigma = float(model.variance(bright)) ** 0.5
        words = kind_words(noise).capitalize()
        if model.sigma:
            words += f" of about {_figure(model.sigma)} {_unit(call)}"
        if bright_sigma and model.gain:
            words += f"; in bright parts {_figure(bright_sigma)}"
        if bright_sigma and bright > dark:
            percent = 100 * bright_sigma / (bright - dark)
            words += f", or {percent:.{0 if percent >= 1 else 2}f}% of the signal"
        lines.append(f"C{channel + 1}: {words}." if len(call.plans) > 1 else f"{words}.")
    lines = lines[:MOST_CHANNELS]
    if call.filter.name == "denoise" and (method := call.arguments[0].get("method")) in METHODS:
        lines.append(f"Using {filters()[METHODS[method]].title}, as chosen under More.")
    return "\n".join(lines)


def _figure(sigma: float) -> str:
    """Return the three digits that the terminal and Assess give, but a large value in full."""
    return f"{sigma:.0f}" if sigma >= 100 else f"{sigma:.3g}"


def _unit(call: Call) -> str:
    """Return what the image's values count, as its file says."""
    return str(call.source.description._hints.get(DISPLAY, {}).get("unit") or "grey levels")


def _signal(sample: Sample) -> tuple[float, float]:
    """Return the intensities of the background and of the bright objects, without their noise."""
    parts = (np.array(excerpt, "f4", order="C") for excerpt in sample.excerpts)
    values = np.concatenate([[], *(Smoother.gaussian(1, Grid(p.shape))(p).ravel() for p in parts)])
    known = values[np.isfinite(values)]
    dark, bright = np.quantile(known, (_DARK, _BRIGHT)).tolist() if known.size else (0.0, 0.0)
    return dark, bright
