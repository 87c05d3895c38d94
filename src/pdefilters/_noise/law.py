"""How the noise's variance depends on the intensity."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._core.types import Array
from . import rician
from .model import NoiseKind, NoiseModel
from .patches import Patches

#: A law other than a constant must lower the misfit, a robust chi-squared, by this much.
_EVIDENCE = 8.0


@dataclass(frozen=True)
class Levels:
    """The variance in the flattest patches at each of several intensities."""

    mean: Array
    variance: Array
    #: The relative error of each variance by chance, and with the detail that may have raised it.
    chance: Array
    error: Array
    #: Energy in the other bands over that in the measured ones: near 1 for noise, more for detail.
    detail: Array

    @classmethod
    def of(cls, patches: Patches, measured: Array, expected: Array) -> Self:
        """Measure in the `measured` bands, where unit noise has the `expected` energies.

        Flat patches are chosen by the other bands. Their noise is independent, so choosing does
        not lower the measure (Ponomarenko, Lukin, Zriakhov, Kaarna and Astola, 2007).
        """
        others = ~measured
        others[0] = False
        level = patches.energy @ measured / (expected @ measured)
        roughness = patches.energy @ others / (expected @ others) if others.any() else level
        freedom = (expected @ measured) ** 2 / (expected**2 @ measured)
        rows = []
        for members in bins(patches.mean):
            flat = members[roughness[members] <= 1.25 * _quantile(roughness[members], 0.1)]
            if flat.size < 4:
                flat = members[np.argsort(roughness[members])[:4]]
            variance = usual(level[flat])
            if variance > 0:
                scatter = 4 / (flat.size * freedom)  # twice the chi-squared value: patches overlap
                rows.append(
                    (
                        patches.mean[flat].mean(),
                        variance,
                        scatter,
                        roughness[flat].mean() / variance,
                    )
                )
        mean, variance, scatter, detail = np.reshape(rows, (-1, 4)).T
        leak = 0.2 * np.maximum(detail / max(detail.min(initial=np.inf), 1) - 1, 0)
        chance = np.sqrt(scatter + 0.03**2)
        return cls(mean, variance, chance, np.hypot(chance, leak), detail)

    @classmethod
    def of_cells(cls, mean: Array, variance: Array) -> Self:
        """Take the usual variance at each intensity from cells that hold nothing but noise."""
        rows = [(mean[own].mean(), usual(variance[own]), own.size) for own in bins(mean)]
        means, variances, sizes = np.transpose(rows)
        error = np.hypot(0.4 / np.sqrt(sizes), 0.05)
        return cls(means, variances, error, error, np.ones(len(rows)))

    def misfit(self, variance: Array, curved: bool = False) -> Array:
        """Score predicted variances (last axis) robustly; lower is better.

        Under a `curved` law, a patch across an edge also has less variance than its mean implies.
        """
        excess = np.log(np.maximum(variance / self.variance, 1e-6))
        z = excess / (self.error if curved else self._tolerance(excess))
        result: Array = (4 * np.log1p(z**2 / 4)).sum(-1)
        return result

    def _tolerance(self, excess: Array) -> Array:
        """Detail can only raise a measured variance, so it excuses no prediction above one."""
        return np.where(excess > 0, self.chance, self.error)

    def fit(self, kind: NoiseKind | None, floor: float | None) -> NoiseModel:
        """Return the best law of this kind or, by default, the simplest that explains the data.

        `floor` is the mean of a background that is distributed as an empty magnitude image is.
        """
        if not self.mean.size:
            return NoiseModel()
        best = self._gaussian()
        if kind == "rician":
            return self._rician(best, floor)
        line = self._line()
        if kind is not None:
            return line if line and kind == "poisson_gaussian" else best
        candidates = [(best, 0.0)]
        if line:
            ends = line.variance(self.mean[[0, -1]])
            if ends.max() > 1.3 * ends.min():
                candidates.append((line, _EVIDENCE))
        # Only a background on the Rayleigh floor, with bright tissue, tells Rician noise apart.
        if floor and self.mean[-1] > 2 * floor:
            magnitude = self._rician(best, floor)
            if 0.88 < floor / magnitude.sigma / rician.FLOOR < 1.2:
                candidates.append((magnitude, _EVIDENCE / 2))
        scores = [
            self.misfit(m.variance(self.mean), m.kind == "rician") + cost for m, cost in candidates
        ]
        return candidates[int(np.argmin(scores))][0]

    def _gaussian(self) -> NoiseModel:
        trials = np.geomspace(self.variance.min(), self.variance.max(), 400)
        return NoiseModel("gaussian", float(trials[self.misfit(trials[:, None]).argmin()]) ** 0.5)

    def _rician(self, gaussian: NoiseModel, floor: float | None) -> NoiseModel:
        # The background's mean tells sigma far better than its variance does, if it is empty.
        trials = np.append(
            gaussian.sigma * np.geomspace(0.6, 1.8, 220), (floor or 0) / rician.FLOOR
        )
        trials = np.maximum(trials, 0.6 * gaussian.sigma)[:, None]
        misfits = self.misfit(trials**2 * rician.variance(self.mean / trials), curved=True)
        misfits[-1] -= 2 * _EVIDENCE * bool(floor)
        return replace(gaussian, kind="rician", sigma=float(trials[misfits.argmin(), 0]))

    def _line(self) -> NoiseModel | None:
        span = self.mean[-1] - self.mean[0]
        if self.mean.size < 3 or span <= 0:
            return None
        position = (self.mean - self.mean[0]) / span
        design = np.stack([np.ones_like(position), position], 1) / self.variance[:, None]
        weights = 1 / self.error
        for _ in range(12):  # reweighted least squares on the relative residuals
            (first, rise), *_ = np.linalg.lstsq(design * weights[:, None], weights, rcond=None)
            excess = design @ [first, rise] - 1
            weights = 1 / np.hypot(self._tolerance(excess), excess / 2)
        gain = rise / span
        return (
            NoiseModel("poisson_gaussian", 0.0, gain, first - gain * self.mean[0]) if gain else None
        )


def _quantile(values: Array, share: float) -> float:
    """Return what `np.quantile` does, in a tenth of its time on a few values."""
    return float(np.interp(share * (values.size - 1), np.arange(values.size), np.sort(values)))


def usual(variances: Array) -> float:
    """Return a mean that a few wild values do not move much. A median is too low at few photons."""
    return float(np.minimum(variances, 6 * _quantile(variances, 0.7)).mean())


def bins(mean: Array) -> list[Array]:
    """Group patches by intensity: by rank, and by value too, so that rare bright ones count."""
    order = np.argsort(mean, kind="stable")
    by_value = np.searchsorted(mean[order], np.linspace(mean.min(), mean.max(), 13)[1:-1])
    fewest, edges = max(mean.size // 200, 12), [0]
    for edge in np.union1d(by_value, np.arange(1, 10) * mean.size // 10):
        if edges[-1] + fewest <= edge <= mean.size - fewest:
            edges.append(int(edge))
    return np.split(order, edges[1:])
