"""Automatic parameters, found by trying kernels on a small part of the sample."""

import math

import numpy as np

from ..._core.sample import Sample
from ..._core.types import Array
from ..._noise import noise_level
from ..numerics.separable import Smoother
from .kernel import Kernel, full_band
from .measures import squared_slope

#: The most voxels that kernels are tried on.
_VOXELS = 2**19
#: The ratio of a band's highest frequency to its lowest.
_BAND = 1.15


def smoothing_time(image: Sample) -> float:
    """Return the time of linear diffusion with the least error, by Stein's unbiased estimate."""
    blocks, noise = image.once(_blocks)
    kernel = Kernel(36, full_band(36), tolerance=1e-3)

    def risk(time: float) -> float:
        evolution = kernel.evolution(image.grid, time)
        kept = math.prod(taps.centre for taps in evolution.taps)
        return _mean_square([evolution(u) - u for u in blocks]) + 2 * noise**2 * kept

    # Downhill on a ladder, from a typical value.
    time, lowest = 0.25, risk(0.25)
    for ratio in (math.sqrt(2), 1 / math.sqrt(2)):
        while 0.001 < time * ratio < 10 and (value := risk(time * ratio)) < lowest:
            time, lowest = time * ratio, value
        if time != 0.25:
            break
    return time


def _edge_blur(image: Sample) -> float:
    """Return the σ of the Gaussian that blurs the strongest edges.

    A step blurred by b and then by s has the slope 1 / sqrt(b² + s²), so two values of s give b.
    Lines and spots fade faster than steps, which errs towards too little.
    """
    blocks, _ = image.once(_blocks)
    narrow, wide = 1.0, 2.5

    def steepest(sigma: float) -> float:
        blur = Smoother.gaussian(sigma, image.grid)
        slopes = [squared_slope(blur(u), image.grid, 1.0).ravel() for u in blocks]
        return float(np.quantile(np.concatenate(slopes), 0.995))

    sharp, soft = steepest(narrow), steepest(wide)
    if sharp <= soft * 1.05:  # no edge at all
        return 0.0
    # A central difference itself blurs with a variance of 1/3.
    variance = (soft * wide**2 - sharp * narrow**2) / (sharp - soft) - 1 / 3
    # An object's own edges are a little soft too, and too much costs far more than too little.
    return math.sqrt(0.8 * min(max(variance, 0.0), 20.0))


def deblurring_sigma(image: Sample, order: int, blur: float) -> float:
    """Return the narrowest kernel σ whose finest band restores more signal than noise."""
    # However clean the image, the blur is not known well enough for a gain of over e⁶.
    least = blur * math.sqrt(max(order + 1.5, 20) * max(image.grid.ndim, 2) / 12)
    sigma = max(least, full_band(order))
    for _ in range(8):
        power, noise_power = _band(image, order, sigma, blur)
        if power >= 2 * noise_power:
            break
        sigma *= _BAND
    return sigma


def deblurring(image: Sample, order: int) -> tuple[float, float]:
    """Return the blur of the edges and a kernel σ, held back until the result does not ripple.

    A sharp image has less power in fine bands than in coarse ones. If the finest band comes out
    stronger, it is noise after all, or the edges are soft for a reason other than blur, such as a
    round shape or stray light. A slightly wider kernel cures the first, and less blur the second.
    """
    blur = round(_edge_blur(image), 2)
    for _ in range(6 if blur else 0):
        sigma = deblurring_sigma(image, order, blur)
        coarse, _ = _band(image, order, 2.5 * sigma, blur)
        for wider in (sigma, sigma * _BAND, sigma * _BAND**2):
            if _band(image, order, wider, blur)[0] <= coarse:
                return blur, wider
        blur = round(0.85 * blur, 2)
    return blur, deblurring_sigma(image, order, blur)


def _band(image: Sample, order: int, sigma: float, blur: float) -> tuple[float, float]:
    """Return the power of the finest band that a kernel restores, and that of the noise in it."""
    blocks, noise = image.once(_blocks)
    narrow, wide = (
        Kernel(order, sigma * k).evolution(image.grid, -(blur**2) / 2) for k in (1, _BAND)
    )
    # The sample's excerpts are cut out of the image, and the kinks at their sides are not signal.
    inside = tuple(slice(min(n // 4, 8), n - min(n // 4, 8)) for n in blocks[0].shape)
    power = _mean_square([narrow(u)[inside] - wide(u)[inside] for u in blocks])
    gain = _inner(narrow, narrow) - 2 * _inner(narrow, wide) + _inner(wide, wide)
    return power, noise**2 * gain


def _inner(a: Smoother, b: Smoother) -> float:
    """Return the inner product of two evolutions' kernels."""
    product = 1.0
    for first, second in zip(a.taps, b.taps, strict=True):
        other = dict(zip(second.offsets, second.weights, strict=True))
        pairs = zip(first.offsets, first.weights, strict=True)
        product *= first.centre * second.centre + sum(w * other.get(k, 0.0) for k, w in pairs)
    return product


def _mean_square(parts: list[Array]) -> float:
    values = np.concatenate([part[np.isfinite(part)] for part in parts])
    return float(np.square(values).mean(dtype=float)) if values.size else 0.0


def _blocks(image: Sample) -> tuple[list[Array], float]:
    """Return the middles of the first excerpts, and the noise, scaled to a range of 1."""
    excerpts = image.excerpts[: max(_VOXELS // image.excerpts[0].size, 1)]
    share = min(_VOXELS / excerpts[0].size, 1) ** (1 / max(image.grid.ndim, 1))
    margins = [int(n * (1 - share) / 2) for n in excerpts[0].shape]
    middle = tuple(slice(m, n - m) for m, n in zip(margins, excerpts[0].shape, strict=True))
    noise, values = noise_level(image), image.values
    mean, scale = (values.mean(), max(np.ptp(values), noise)) if values.size else (0.0, noise)
    dtype = image.layout.dtype  # the one that the kernels are compiled for anyway
    blocks = [np.ascontiguousarray((excerpt[middle] - mean) / scale, dtype) for excerpt in excerpts]
    return blocks, float(noise / scale)
