"""Random draws that the generators share. All arrays are (z, y, x), with one z in 2D."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from scipy import fft, ndimage

from pdefilters._core.types import Array, Triple

Option = TypeVar("Option")


class Rng(np.random.Generator):
    """A seeded generator with a few more distributions."""

    def __init__(self, *seed: int) -> None:
        super().__init__(np.random.PCG64(seed))

    def chance(self, probability: float) -> bool:
        return bool(self.random() < probability)

    def between(self, low: float, high: float) -> float:
        """Draw evenly on a logarithmic scale."""
        return float(low * (high / low) ** self.random())

    def pick(self, weights: Mapping[Option, float]) -> Option:
        edges = np.cumsum(list(weights.values()))
        return list(weights)[int(np.searchsorted(edges, self.random() * edges[-1]))]

    def white(self, shape: Triple) -> Array:
        return self.standard_normal(shape, np.float32)

    def direction(self, shape: Triple) -> Array:
        vector: Array = self.normal(size=3) * (np.array(shape) > 1)
        return vector / np.linalg.norm(vector)

    def swell(self, shape: Triple, length: float) -> Array:
        """Return a smooth field of variance 1 that changes over `length` voxels. It is cheap."""
        z, y, x = (np.arange(n, dtype=np.float32) / length for n in shape)
        result = np.zeros(shape, np.float32)
        for (a, b, c), phase in zip(self.normal(size=(4, 3)), self.uniform(0, 7, 4), strict=True):
            result += np.cos(
                float(a) * z[:, None, None] + float(b) * y[:, None] + (float(c) * x + float(phase))
            )
        return result * 0.7


def frequencies(shape: Triple) -> list[Array]:
    """Return the frequencies of a real FFT along each axis, in cycles a voxel."""
    axes = fft.fftfreq(shape[0]), fft.fftfreq(shape[1]), fft.rfftfreq(shape[2])
    return [f.astype(np.float32) for f in np.ix_(*axes)]


def filtered(values: Array, gain: Array) -> Array:
    """Multiply an array's spectrum by `gain`."""
    result: Array = fft.irfftn(fft.rfftn(values) * gain.astype(np.float32), values.shape)
    return result


def blurred(values: Array, sigma: float | tuple[float, ...] | Array) -> Array:
    """Blur by a Gaussian along the axes that are longer than 1."""
    result: Array = ndimage.gaussian_filter(
        values, (np.array(values.shape) > 1) * sigma, truncate=3
    )
    return result


def standard(values: Array) -> Array:
    """Scale to a mean of 0 and a variance of 1."""
    result: Array = (values - values.mean()) / (values.std() + 1e-12)
    return result


def unit(values: Array) -> Array:
    """Scale to the range from 0 to 1."""
    return ((values - values.min()) / (np.ptp(values) + 1e-12)).astype(np.float32)


def binned(values: Array, factors: Triple) -> Array:
    """Return the means of boxes of voxels, which is what larger pixels would have recorded."""
    factors = np.minimum(factors, values.shape)
    counts = values.shape // factors
    whole = values[tuple(map(slice, counts * factors))]
    result: Array = whole.reshape(np.stack([counts, factors], 1).ravel()).mean((1, 3, 5))
    return result


def fitted(values: Array, shape: Triple) -> Array:
    """Cut an array to a shape, or mirror it where it is too small."""
    margins = [(0, max(n - have, 0)) for n, have in zip(shape, values.shape, strict=True)]
    return np.pad(values, margins, "symmetric")[tuple(map(slice, shape))]
