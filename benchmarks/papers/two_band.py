"""Shih, Liao and Lu: two-band diffusion."""

import numpy as np
import pywt
from shared_data import classic, noisy

import pdefilters as pf

from ..common import psnr, table

#: Each image's noise and the paper's result.
IMAGES = {
    "house256": (11.71, 32.04),
    "peppers256": (9.05, 32.34),
    "lena512": (9.17, 32.94),
    "cameraman256": (15.51, 31.37),
}
#: The paper's results on peppers (Fig. 13) and on the signal (Fig. 11).
WAVELETS = {
    "haar": (32.34, 27.59),
    "spline": ("", ""),
    "bior1.3": (32.17, ""),
    "bior4.4": (31.90, 17.00),
    "db2": (32.20, 21.01),
    "db3": (32.11, 18.77),
}


def image_row(name: str) -> tuple:
    (sigma, paper), clean = IMAGES[name], classic(name)
    image = noisy(clean, sigma)
    results = image, pf.denoise_two_band(image, 0.45 * sigma, 10), pf.denoise_two_band(image)
    before, ours, default = (psnr(clean, result) for result in results)
    return name, before, paper, ours, default


def wavelet_row(wavelet: str) -> tuple:
    peppers, signal = classic("peppers256"), pywt.data.demo_signal("Piece-Polynomial", 1024)
    image = pf.denoise_two_band(noisy(peppers, 9.05), 0.45 * 9.05, 10, wavelet=wavelet)
    sigma = signal.std() / 10 ** (14.3 / 20)
    line = pf.denoise_two_band(noisy(signal, sigma), 0.4 * sigma, 300, wavelet=wavelet)
    dots = (np.random.default_rng(0).random((256, 256)) < 0.5) * 1.0
    overshoot = max(
        np.abs(pf.denoise_two_band(dots, kappa, 1, wavelet=wavelet) - 0.5).max() - 0.5
        for kappa in (0.1, 0.2, 0.4, 0.8)
    )
    on_image, on_signal = WAVELETS[wavelet]
    snr = psnr(signal, line, peak=signal.std())
    return wavelet, on_image, psnr(peppers, image), on_signal, snr, f"{max(overshoot, 0):.0%}"


def main() -> None:
    table(
        "Two-band diffusion with Haar's wavelet, PSNR in dB",
        ["Image", "Noisy", "Paper", "10 steps, kappa = 0.45σ", "No arguments"],
        map(image_row, IMAGES),
    )
    table(
        "Two-band diffusion by wavelet, in dB",
        ["Wavelet", "Peppers, paper", "Peppers", "Signal, paper", "Signal", "Overshoot"],
        map(wavelet_row, WAVELETS),
    )
