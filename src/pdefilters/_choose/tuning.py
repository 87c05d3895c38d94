"""Searching each denoiser's parameters for the lowest estimated error.

Every search makes a bounded number of trials on a bounded sample, and never looks at a clock.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from .._core.plan import Plan
from .._core.registry import REGISTRY
from .._filters import curvature, fourth_order, lsek, multi_band, perona_malik, tensor, two_band  # noqa: F401
from .._filters.multi_band.scheme import finishing_terms
from .._noise.model import Correlation
from .risk import Risk

Settings: TypeAlias = dict[str, Any]

#: How far two estimated errors may differ by chance, as a share of the noise's variance.
_SCATTER = 0.004


class Choice(NamedTuple):
    """A denoiser's settings for stabilised data, and their estimated error."""

    error: float
    method: str
    settings: Settings


@dataclass(frozen=True)
class Tuner:
    """Searches on one stabilised sample."""

    risk: Risk
    correlation: Correlation

    def tune(self, method: str) -> Choice:
        """Return the best settings of a method or, for "auto", of the best method."""
        if method == "multi_band":
            return self._multi_band()
        if method == "lsek":
            return self._lsek()
        if method != "auto":
            return _best(*(self._diffusion(method, *start) for start in _DIFFUSIONS[method]))
        # Multi-band diffusion wins on all but piecewise-constant images, where Perona-Malik leaves
        # a fraction of its error. A small lead is chance, or hot pixels that it kept as specks.
        best, scatter = self._multi_band(), _SCATTER * self.risk.of(self.risk.start)
        if self.risk.is_coarse:
            return best
        fixed, kappa, longest = _DIFFUSIONS["perona_malik"][0]
        if self._best_time("perona_malik", {"kappa": kappa}, longest // 3).error < 0.9 * best.error:
            rival = self._diffusion("perona_malik", fixed, kappa, longest)
            if rival.error < 0.75 * best.error - scatter:
                return rival
        return best

    def _plan(self, method: str, settings: Settings) -> Plan:
        return REGISTRY[f"denoise_{method}"].plan(self.risk.image, **settings)

    def _multi_band(self) -> Choice:
        def trial(**settings: Any) -> Choice:
            settings["correlation"] = [list(lags) for lags in self.correlation]
            state = self.risk.run(self._plan("multi_band", settings))
            pairs = self.risk.map(
                partial(finishing_terms, grid=self.risk.image.grid), self.risk.start, state
            )
            terms = [list(term) for term in zip(*pairs, strict=True)]
            (soften, restore), error = self.risk.best_mix(state, terms)
            return Choice(error, "multi_band", {**settings, "soften": soften, "restore": restore})

        errors: dict[float, float] = {}

        def recorded(kappa: float) -> Choice:
            errors[kappa] = (choice := trial(kappa=kappa)).error
            return choice

        best = _descend(recorded, 2.1, 1.15, 4)
        if not self.risk.is_coarse:  # there the scores are too rough to read between
            best.settings["kappa"] = _vertex(errors)
        if self.risk.image.grid.ndim == 3:
            best = _best(best, trial(kappa=best.settings["kappa"], coarse=2))
        return best

    def _lsek(self) -> Choice:
        def trial(time: float, kappa: float) -> Choice:
            settings = {"time": time, "kappa": kappa}
            return Choice(
                self.risk.of(self.risk.run(self._plan("lsek", settings))), "lsek", settings
            )

        start = self._plan("lsek", {"kappa": 0.3}).parameters["time"] or 0.1
        time = _descend(lambda time: trial(time, 0.3), start, 1.4, 4).settings["time"]
        # A lower threshold needs a longer time to smooth flat regions as much.
        return _descend(lambda kappa: trial(time * (0.3 / kappa) ** 0.7, kappa), 0.3, 2.0, 4)

    def _diffusion(self, method: str, fixed: Settings, kappa: float, longest: int) -> Choice:
        def trial(kappa: float) -> Choice:
            return self._best_time(method, {**fixed, "kappa": kappa}, longest)

        if self.risk.is_coarse:
            return _descend(trial, 2 * kappa, 1.4, 6, lowest=2 * kappa)
        return _descend(trial, kappa, 1.4, 6, lowest=kappa / 3)

    def _best_time(self, method: str, settings: Settings, longest: int) -> Choice:
        """Follow one run, scoring it at ever longer intervals until it gets worse."""
        plan = self._plan(method, {**settings, "num_iter": longest})
        state, done, best = self.risk.start, 0, Choice(math.inf, method, settings)
        while done < longest:
            steps = range(done, min(max(round(1.4 * done), done + 1), longest))
            state, done = self.risk.run(plan, state, steps), steps.stop
            if (error := self.risk.of(state)) >= best.error:
                break
            best = Choice(error, method, {**settings, "num_iter": done})
        return best


#: For each variant of a diffusion: its fixed settings, the first kappa to try, and the most steps.
_DIFFUSIONS: dict[str, list[tuple[Settings, float, int]]] = {
    "perona_malik": [({}, 0.5, 240), ({"sigma": 0.7}, 0.25, 60)],
    "fourth_order": [({}, 2.0, 250)],
    "two_band": [({}, 0.7, 40)],
    "curvature": [({}, 3.0, 60)],
    "edge_enhancing": [({}, 0.3, 12)],
}


def _best(*choices: Choice) -> Choice:
    return min(choices, key=lambda choice: choice.error)


def _vertex(errors: dict[float, float]) -> float:
    """Return the best of values in equal ratios, refined by a parabola through its neighbours."""
    values = sorted(errors)
    i = min(range(len(values)), key=lambda i: errors[values[i]])
    if not 0 < i < len(values) - 1:
        return values[i]
    low, mid, high = (errors[value] for value in values[i - 1 : i + 2])
    shift = (low - high) / (2 * (low + high - 2 * mid) or 1)
    return round(values[i] * math.pow(values[i + 1] / values[i], shift), 2)


def _descend(
    trial: Callable[[float], Choice], value: float, factor: float, most: int, lowest: float = 0.0
) -> Choice:
    """Walk from `value` in steps of `factor`, upward or else downward, while the error falls."""
    best, made = trial(value), 1
    for ratio in (factor, 1 / factor):
        moves = 0
        while made < most and value * ratio ** (moves + 1) >= lowest:
            candidate, made = trial(float(f"{value * ratio ** (moves + 1):.3g}")), made + 1
            if candidate.error >= best.error:
                break
            best, moves = candidate, moves + 1
        if moves:
            break
    return best
