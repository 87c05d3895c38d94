"""Multi-band diffusion, one window at a time."""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage


def shrink(u, threshold, size, pilot=None):
    axes = tuple(range(u.ndim, 2 * u.ndim))

    def bands(image):
        windows = sliding_window_view(np.pad(image, size - 1, mode="symmetric"), (size,) * u.ndim)
        return fft.dctn(windows, axes=axes, norm="ortho")

    w = bands(u)
    s = (w / threshold) ** 4 if pilot is None else (bands(pilot) / threshold) ** 2
    gain = s / (1 + s)
    gain[(..., *[0] * u.ndim)] = 1
    weight = 1 / (gain**2).sum(axes)
    windows = fft.idctn(gain * w, axes=axes, norm="ortho")
    total, count = np.zeros_like(u), np.zeros_like(u)
    for offset in itertools.product(range(size), repeat=u.ndim):
        covering = tuple(
            slice(size - 1 - o, size - 1 - o + n) for o, n in zip(offset, u.shape, strict=True)
        )
        total += weight[covering] * windows[covering + offset]
        count += weight[covering]
    return total / count


def level(u, kappa, num_iter, size):
    pilot = u
    for n in range(num_iter):
        pilot = shrink(pilot, kappa / 2**n, min(size, 4))
    return shrink(u, kappa / 2, size, pilot)


def multi_band(u, kappa, num_iter, size, coarse=1, soften=0, restore=0):
    fine = result = level(u, kappa, num_iter, size)
    count = 2 if u.ndim == 3 else 4
    for shift in [coarse * i // count for i in range(count)] if coarse > 1 else ():

        def means(image, shift=shift):
            image = np.pad(
                image, [(shift, -(shift + n) % coarse) for n in u.shape], mode="symmetric"
            )
            cells = image.reshape([m for n in image.shape for m in (n // coarse, coarse)])
            return cells.mean(tuple(range(1, 2 * u.ndim, 2)))

        change = level(means(u), kappa / coarse ** (u.ndim / 2), min(num_iter, 2), 4) - means(fine)
        places = (np.indices(u.shape) + shift + 0.5) / coarse - 0.5
        result = result + ndimage.map_coordinates(change, places, order=1, mode="nearest") / count
    softer = ndimage.gaussian_filter(result, 1.4, truncate=3) - result
    return result + soften * softer + restore * ndimage.gaussian_filter(u - result, 2, truncate=2.5)
