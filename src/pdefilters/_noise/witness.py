"""Judging a noise model by the residual, and measuring one from it where the model is wrong."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.types import Array
from .law import Levels, bins, usual
from .model import Correlation, NoiseKind, NoiseModel
from .residual import Residual

#: Only cells that kept less of their roughness count: where the network left much, what it took
#: may have been detail.
_SURE = 0.12
#: With a smaller share of such cells, or fewer, the residual says nothing.
_LEAST_SHARE, _FEWEST = 0.15, 20
#: The least share in a clear plane, where random texture is common and hard to tell from noise.
_LEAST_SHARE_IF_CLEAR = 0.45
#: The share of the noise's variance that the network removes from such a cell.
_REMOVED = 0.95
#: Neighbours that correlate by less than the first are white enough to tell the network so, and by
#: more than the second are reported as correlated.
_WHITE, _CORRELATED = 0.09, 0.15
#: A law is checked only over the intensities in the sample, which must span this many sigmas.
_SPAN = 6
#: A cell is loud if it lost this many times the variance that the model expects.
_LOUD = 1.9
#: A cell is calm if it lost under this share of it.
_CALM = 0.08
#: Where the loud cells lost this many times what the calm ones did, they held hot pixels.
_SPECKS = 300
#: The image's standard deviation over the noise's, from which on it is clear, very clear and clean.
#: The clearer it is, the more of what the network takes from it is fine texture.
_CLEAR, _VERY_CLEAR, _CLEAN = 5, 25, 50


@dataclass(frozen=True)
class Witness:
    """What the cells that held nothing but noise say of a `claim`."""

    residual: Residual
    claim: NoiseModel

    @cached_property
    def _excess(self) -> Array:
        """Each cell's variance over the claimed one."""
        cells = self.residual.cells(self.residual.standardised(self.claim))
        return np.asarray(np.nanmean(cells**2, 1))

    def _clarity(self, variance: float) -> float:
        return float(np.sqrt(np.nanvar(self.residual.smooth) / (variance or 1e-300)))

    @cached_property
    def _sure(self) -> Array:
        """The cells that count; none if they cannot be trusted to hold noise."""
        residual = self.residual
        cells = np.flatnonzero((residual.kept < _SURE) & (residual.variance > 0))
        least = _LEAST_SHARE_IF_CLEAR if self._is_clear and 1 in residual.sides else _LEAST_SHARE
        if cells.size < max(least * residual.mean.size, _FEWEST) or not self._lost_noise(cells):
            return cells[:0]
        if self._claims_white and 0.5 < np.quantile(self._excess[cells], 0.1) < 1.1:
            # More of the same white noise would show in the finest band too, and texture does not.
            return np.asarray(cells[~(residual.coarse & (self._excess > _LOUD))[cells]])
        return cells

    @property
    def _claims_white(self) -> bool:
        return bool(self.claim.sigma and not self.claim.correlation)

    def _lost_noise(self, cells: Array) -> bool:
        """Whether what the cells lost is noise, judged by how they follow a law fitted to them.

        A poor fit alone proves nothing, as noise that is uneven in space gives one too.
        """
        own = self._law(cells, None, None)
        misfit = Witness(self.residual, own)._excess
        calm, loud = np.quantile(misfit[cells], [0.1, 0.9])
        hot_pixels = loud > _SPECKS * max(calm, _CALM)
        clean = self._clarity(calm * own.sigma**2) > (_VERY_CLEAR if loud > 10 * calm else _CLEAN)
        # Noise is everywhere. But cells that lost less than the claim may be clipped, not calm.
        texture = (
            self._claims_white
            and self.residual.coarse[cells].mean() > 0.5
            and np.quantile(misfit, 0.15) < _CALM
            and np.quantile(self._excess, 0.05) > 0.4
        )
        return not (hot_pixels or clean or texture)

    def _law(self, cells: Array, kind: NoiseKind | None, floor: float | None) -> NoiseModel:
        mean, variance = self.residual.mean, self.residual.variance / _REMOVED
        law = Levels.of_cells(mean[cells], variance[cells]).fit(kind, floor)
        return replace(law, sigma=float(law.variance(mean).mean()) ** 0.5) if law.gain else law

    @cached_property
    def _is_clear(self) -> bool:
        return self._clarity(self.claim.sigma**2) > _CLEAR

    @cached_property
    def _correlation(self) -> float:
        """The strongest between neighbours, less what texture may add in a clear image."""
        strongest = max(abs(lag) for lags in self._lags(1, self._sure) for lag in (0, *lags))
        return strongest - 0.1 * self._is_clear

    @property
    def refutes(self) -> bool:
        """Whether the claim is far off at some intensity, or wrong about the correlation."""
        if not self._sure.size or not self.claim.sigma:
            return bool(self._sure.size)
        excess = self._excess[self._sure]
        levels = [usual(excess[own]) for own in bins(self.residual.mean[self._sure])]
        if (
            np.median(levels) > 1.25 + 0.25 * self._is_clear
            or not 0.4 < min(levels) <= max(levels) < 2 + self._is_clear
        ):
            return True
        if self.claim.correlation:
            return self._correlation + 0.1 * self._is_clear < _WHITE
        return self._correlation > _CORRELATED

    @property
    def confirms(self) -> bool:
        """Whether nothing speaks against white noise of the claimed law, in any place."""
        if not self._sure.size:
            return True
        excess, mean = self._excess[self._sure], self.residual.mean[self._sure]
        # Many a dark cell holds no photon at all, and an error there is small.
        dark = self.claim.variance(mean) < 0.25 * self.claim.sigma**2
        return bool(
            0.75 < np.median(excess) < 1.15 + 0.25 * self._is_clear
            and np.mean(excess > _LOUD) < 0.06 * (1 + self._is_clear)
            and np.mean((excess < 0.45) & ~dark) < 0.1
            and self._correlation < _WHITE
            and np.ptp(self.residual.mean) > _SPAN * self.claim.sigma
        )

    def model(self, kind: NoiseKind | None, floor: float | None) -> NoiseModel:
        """Return the model that the residual shows."""
        model = self._law(self._sure, kind, floor)
        found = Witness(self.residual, model)._lags(3, self._sure)
        correlation = tuple(lags if lags and abs(lags[0]) > _CORRELATED else () for lags in found)
        return replace(model, correlation=correlation)

    def _lags(self, count: int, cells: Array) -> Correlation:
        """Return the correlation along each block axis. No cell counts more than a usual one."""
        values, excess = self.residual.standardised(self.claim), self._excess[cells]
        weights = 1 / np.maximum(excess, np.median(excess))

        def at(axis: int, lag: int) -> float:
            products = self.residual.covariance(values, axis, lag)[cells]
            known = np.isfinite(products)
            total = (weights * excess)[known].sum()
            return round(float(np.clip((weights * products)[known].sum() / (total or 1), -1, 1)), 3)

        return tuple(
            tuple(at(axis, lag) for lag in range(1, min(count + 1, side)))
            for axis, side in enumerate(self.residual.sides)
        )
