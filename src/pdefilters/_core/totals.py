"""Warning when a filter changes the total of sparse counts, as any median-like filter does."""

import math

import numpy as np

from . import checks
from .types import Array

#: Counts are sparse if at least this share of them is zero: up to 2.3 photons a voxel.
_LEAST_ZEROS = 0.1
#: Photons fall singly, so at least this share of the non-zero voxels differ from the next one. In
#: a mask or a label image few do.
_LEAST_SPECKLE = 0.5
#: Sparseness is judged on about this many voxels, of which so many must hold a count.
_LOOKED_AT, _FEWEST = 2**14, 30
#: The change of the total that is told.
_TOLERANCE = 0.03
#: A voxel of more photons than this, of which under a tenth is left, was a hot pixel.
_HOT_PHOTONS = 16


def photon_of(values: Array) -> float | None:
    """Return the value of one count if these are sparse counts, and else None."""
    values = values.squeeze()
    if not values.ndim or values.dtype.kind == "b":
        return None
    stride = slice(None, None, math.ceil((values.size / _LOOKED_AT) ** (1 / values.ndim)))
    first, second = (values[..., part][(stride,) * values.ndim] for part in np.s_[:-1, 1:])
    counted = first > 0
    if np.mean(first == 0) < _LEAST_ZEROS or (first < 0).any() or counted.sum() < _FEWEST:
        return None
    photon = float(first[counted].min())
    counts = first[counted & np.isfinite(first)] / photon
    is_whole = np.allclose(counts, counts.round(), atol=0.01)
    return photon if is_whole and np.mean((first != second)[counted]) >= _LEAST_SPECKLE else None


def check(around: Array, before: Array, after: Array, photon: float, unit: float) -> None:
    """Warn if a filter has changed the total of some voxels.

    Parameters
    ----------
    around : array
        The counts with their halo, from which intensity may rightly have flowed in.
    before, after : array
        The counts, and the result for them.
    photon : float
        What `photon_of` found.
    unit : float
        What 1 in `before` is in `after`.
    """
    bright = np.nonzero(before > _HOT_PHOTONS * photon)
    peaks, left = before[bright].astype(float), after[bright] / unit
    hot = np.sum((peaks - left)[left < peaks / 10])
    change = _total(after) / unit - _total(before)
    allowed = _TOLERANCE * (_total(around) - hot)
    if not -allowed - hot <= change <= allowed + _TOLERANCE * hot:
        checks.warn(
            f"this filter {'lowers' if change < 0 else 'raises'} the total of these sparse counts "
            f"by more than {_TOLERANCE:.0%}, so intensities cannot be measured from its result; "
            "denoise with its default method keeps the total"
        )


def _total(values: Array) -> float:
    total = float(values.sum(dtype=float))
    return total if math.isfinite(total) else float(values[np.isfinite(values)].sum(dtype=float))
