"""Generated noise: as detectors and scanners make it, and as later handling changes it."""

import io
from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy import ndimage, special

from pdefilters._core.types import Array, Triple

from .draws import Dice, blurred, filtered, frequencies


@dataclass
class Pair:
    """A noisy image and its expected value."""

    noisy: Array
    clean: Array
    #: a and b of ``variance = a * clean + b``, where that holds and the noise is nearly white.
    law: tuple[float, float] | None = None


def noise_level(dice: Dice, clean: Array) -> float:
    """Draw a standard deviation, from barely there to far above the image's own."""
    quiet, usual, loud = (0.008, 0.1), (0.1, 1.2), (1.2, 6.0)
    return max(float(clean.std()), 0.02) * dice.between(*dice.pick({quiet: 2, usual: 6, loud: 1.8}))


def degrade(dice: Dice, clean: Array, sigma: float, ratio: float, plain: bool) -> Pair:
    """Add noise to an image whose values lie from 0 to 1. `plain` noise follows a law."""
    if plain:
        pair = _photons(dice, clean, sigma) if dice.chance(0.5) else _even(dice, clean, sigma)
        if dice.chance(0.25):
            _tint(dice, pair, 0.09)
    else:
        pair = dice.pick({_photons: 4.5, _even: 3.5, _speckle: 1.0, _magnitude: 1.0})(
            dice, clean, sigma
        )
        pair.law = None
        _spoil(dice, pair, ratio)
    if dice.chance(0.12):
        grey = sigma * dice.between(0.4, 1.0 if plain else 2.0)
        pair.noisy = np.round(pair.noisy / grey) * grey
    return pair


def _even(dice: Dice, clean: Array, sigma: float) -> Pair:
    return Pair(clean + sigma * dice.white(clean.shape), clean, (0.0, sigma**2))


def _photons(dice: Dice, clean: Array, sigma: float) -> Pair:
    """Count photons, with a camera's read noise or a photomultiplier's uneven pulses."""
    clean = clean + dice.between(0.002, 0.6)
    gain = sigma**2 / float(clean.mean())
    if dice.chance(0.05):
        gain = float(clean.mean()) / dice.between(0.02, 0.7)
    counts = dice.poisson(np.maximum(clean, 0) / gain).astype(np.float32)
    excess = dice.between(0.1, 1) if dice.chance(0.35) else 0.0
    if excess:
        counts = excess * dice.standard_gamma(counts / excess, dtype=np.float32)
    read = sigma * dice.between(0.05, 1.2) * dice.chance(0.65)
    noisy = gain * counts + read * dice.white(clean.shape)
    return Pair(noisy, clean, (gain * (1 + excess), read**2))


def _speckle(dice: Dice, clean: Array, sigma: float) -> Pair:
    """Multiply by skewed noise or, as after a logarithm or a root, add it."""
    looks = dice.between(1, 12)
    grains = dice.standard_gamma(looks, clean.shape, np.float32) ** dice.uniform(0.1, 1)
    grains = (grains - grains.mean()) / grains.std()
    scale = (clean + dice.between(0.05, 1)) ** dice.uniform(-0.3, 1)
    return Pair(clean + dice.pick({1: 2, -1: 1}) * sigma * scale / scale.mean() * grains, clean)


def _magnitude(dice: Dice, clean: Array, sigma: float) -> Pair:
    noisy = np.hypot(clean + sigma * dice.white(clean.shape), sigma * dice.white(clean.shape))
    x = (clean / sigma) ** 2 / 4
    mean = sigma * np.sqrt(np.pi / 2) * ((1 + 2 * x) * special.i0e(x) + 2 * x * special.i1e(x))
    return Pair(noisy, mean.astype(np.float32))


def _tint(dice: Dice, pair: Pair, most: float) -> None:
    """Let neighbours share a little of their noise, as most real detectors do."""
    noise = pair.noisy - pair.clean
    for axis in (1, 2):
        share = dice.uniform(-0.3, 1) * most / 2
        noise = ndimage.correlate1d(noise, np.array([share, 1, share]), axis)
    pair.noisy = pair.clean + noise


def _spoil(dice: Dice, pair: Pair, ratio: float) -> None:
    """Make noise that is neither even nor white."""
    shape, noise = pair.clean.shape, pair.noisy - pair.clean
    level = float(noise.std())
    spectra = {
        None: 8.0,
        _smeared: 3.5,
        _shared: 2.5,
        _scanned: 2,
        _back_projected: 2.8,
        _band_limited: 1,
    }
    if spectrum := dice.pick(spectra | ({_wedge: 2} if shape[0] > 1 else {})):
        gain = spectrum(dice, shape, ratio)
        noise = filtered(noise, gain)
        if spectrum is _back_projected and dice.chance(0.4):  # streaks that turn across the image
            other = filtered(dice.white(shape), gain * _fan(dice, shape))
            noise += other * dice.swell(shape, 30) * float(noise.std() / (other.std() + 1e-12))
        noise *= level / (float(noise.std()) + 1e-12)
        if dice.chance(0.3):
            noise += level * dice.between(0.03, 0.7) * dice.white(shape)
    if dice.chance(0.25):
        swell = np.exp(dice.between(0.1, 0.7) * dice.swell(shape, dice.between(12, 50)))
        noise *= swell / swell.mean()
    if dice.chance(0.15):  # a camera's rows or columns
        lines = list(shape)
        lines[dice.integers(1, 3)] = 1
        lines[0] = lines[0] if dice.chance(0.7) else 1
        noise += level * dice.between(0.08, 0.6) * dice.white(tuple(lines))
    if shape[0] > 1 and dice.chance(0.04):  # a pattern that all slices share
        noise += level * dice.between(0.1, 0.5) * dice.white((1, *shape[1:]))
    if dice.chance(0.08):  # the few noisier pixels of a CMOS chip
        noise *= np.exp(dice.between(0.1, 0.4) * dice.white((1, *shape[1:])))
    pair.noisy = pair.clean + noise
    if dice.chance(0.25):
        _tint(dice, pair, 0.25)
    if dice.chance(0.14):
        _clip(dice, pair)
    if dice.chance(0.18):
        _resample(dice, pair)
    if dice.chance(0.06 if shape[0] == 1 else 0.01):
        _compress(dice, pair)


def _smeared(dice: Dice, shape: Triple, ratio: float) -> Array:
    widths = np.full(3, dice.between(0.35, 1.3))
    if dice.chance(0.5):
        widths *= dice.uniform(0.2, 1.2, 3)
    widths[0] *= dice.chance(0.5) / ratio
    terms = [
        np.exp(-2 * (np.pi * w * f) ** 2) for w, f in zip(widths, frequencies(shape), strict=True)
    ]
    return np.asarray(terms[0] * terms[1] * terms[2])


def _shared(dice: Dice, shape: Triple, ratio: float) -> Array:
    """Return that of averaging next neighbours, as demosaicing and a shift by half a voxel do."""
    fz, fy, fx = (np.cos(2 * np.pi * f) for f in frequencies(shape))
    share, power = dice.uniform(0.4, 1), dice.uniform(0.5, 1)
    return np.asarray(
        ((1 + share * dice.chance(0.4) * fz) * (1 + share * fy) * (1 + share * fx)) ** power
    )


def _scanned(dice: Dice, shape: Triple, ratio: float) -> Array:
    """Return the response of an amplifier that lags or rings along the scanned lines."""
    delay = np.exp(2j * np.pi * frequencies(shape)[dice.integers(1, 3)])
    first, second = dice.uniform(-0.3, 0.7), dice.uniform(-0.35, 0.15) * dice.chance(0.5)
    return np.asarray(
        abs(
            (1 + dice.uniform(0, 0.8) * dice.chance(0.4) * delay)
            / (1 - first * delay - second * delay**2)
        )
    )


def _fan(dice: Dice, shape: Triple) -> Array:
    _, fy, fx = frequencies(shape)
    return np.asarray(
        np.exp(dice.between(0.5, 4) * np.cos(2 * np.arctan2(fy, fx) + dice.uniform(0, 7)))
    )


def _back_projected(dice: Dice, shape: Triple, ratio: float) -> Array:
    """Return CT's ramp under a soft or a sharp kernel."""
    fz, fy, fx = frequencies(shape)
    radius = np.hypot(fy, fx)
    gain = (radius + 0.004) ** dice.uniform(0.4, 0.9) * np.exp(
        -((radius / dice.between(0.17, 1.2)) ** dice.uniform(1.5, 3))
    )
    if dice.chance(0.5):
        gain = gain * _fan(dice, shape) ** 0.4
    return np.asarray(gain * np.exp(-((fz * dice.between(0.5, 4) * dice.chance(0.5)) ** 2)))


def _wedge(dice: Dice, shape: Triple, ratio: float) -> Array:
    """Return a tomogram's: a ramp over the tilts that were recorded, and nothing beyond them."""
    order = dice.permutation(3) if dice.chance(0.25) else [0, *dice.permutation([1, 2])]
    beam, axis, across = (frequencies(shape)[i] for i in order)
    seen = abs(beam) <= np.tan(np.radians(dice.uniform(45, 70))) * abs(across)
    ramp = np.hypot(beam, across) ** dice.uniform(0, 0.7)
    return np.asarray(
        seen * ramp * np.exp(-(beam**2 + axis**2 + across**2) / dice.between(0.2, 1) ** 2)
    )


def _band_limited(dice: Dice, shape: Triple, ratio: float) -> Array:
    """Return that of an MR image that was padded with zeros, or recorded in part."""
    fz, fy, fx = (abs(f) <= dice.uniform(0.2, 0.55) for f in frequencies(shape))
    return np.asarray((fz | (ratio > 1.5) | dice.chance(0.5)) * fy * fx, np.float32)


def _clip(dice: Dice, pair: Pair) -> None:
    """Clip at black, and sometimes at white. Only the clipped noise's mean can be known."""
    noise = pair.noisy - pair.clean
    spread = np.sqrt(blurred(noise**2, 3.0)) + 1e-9
    low = np.quantile(pair.noisy, dice.between(0.02, 0.5))
    high = np.quantile(pair.noisy, 1 - dice.between(0.003, 0.1)) if dice.chance(0.4) else np.inf
    lost = np.clip(pair.noisy, low, high) - pair.noisy
    mean = pair.clean.copy()
    for sign, bound in ((1, low), (-1, high)):
        if np.isfinite(bound):
            z = np.clip(sign * (bound - pair.clean) / spread, -8, 1e6)
            part = spread * (
                z * special.ndtr(z) + np.exp(-np.minimum(z * z, 64) / 2) / np.sqrt(2 * np.pi)
            )
            # Scaled to what was lost, since the noise need not be Gaussian.
            mean += sign * part * np.maximum(sign * lost, 0).sum() / (part.sum() + 1e-9)
    pair.noisy, pair.clean = pair.noisy + lost, mean


def _resample(dice: Dice, pair: Pair) -> None:
    """Enlarge, reslice, shift or turn the image, as viewers and registration do."""
    flat = pair.clean.shape[0] == 1
    ndim, order = 3 - flat, dice.pick({1: 5.0, 3: 2.0 if flat else 0.7, 0: 1.0})
    matrix = np.eye(ndim)
    if order == 0 or dice.chance(0.5):
        zoomed = (
            np.ones(ndim, bool) if flat else dice.pick({(1, 0, 0): 2, (0, 1, 1): 2, (1, 1, 1): 1})
        )
        matrix /= np.where(zoomed, dice.pick({2.0: 1, dice.between(1.1, 4.2): 2}), 1)
    else:
        turn = dice.normal(0, dice.between(0.01, 0.3), (ndim, ndim))
        matrix = np.linalg.qr(matrix + turn - turn.T)[0]
        matrix *= np.sign(matrix.diagonal())
    centre = np.array(pair.clean.shape[-ndim:]) / 2
    offset = centre - matrix @ centre + dice.uniform(-0.5, 0.5, ndim)
    pair.noisy, pair.clean = (
        ndimage.affine_transform(
            a[0] if flat else a, matrix, offset, order=order, mode="mirror"
        ).reshape(a.shape)
        for a in (pair.noisy, pair.clean)
    )


def _compress(dice: Dice, pair: Pair) -> None:
    """Save as JPEG, with the blocks at any place."""
    low = float(pair.noisy.min())
    grey = (float(np.ptp(pair.noisy)) + 1e-9) / dice.between(50, 255)
    picture = np.round((pair.noisy - low) / grey).astype(np.uint8).reshape(-1, pair.noisy.shape[2])
    y, x = dice.integers(8, size=2)
    file = io.BytesIO()
    Image.fromarray(np.pad(picture, ((y, 0), (x, 0)), "reflect")).save(
        file, "JPEG", quality=int(dice.integers(55, 96))
    )
    pair.noisy = (
        np.asarray(Image.open(file), np.float32)[y:, x:].reshape(pair.noisy.shape) * grey + low
    )
