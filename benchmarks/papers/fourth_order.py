"""You and Kaveh's experiment. The paper shows pictures and gives no figures."""

import warnings

from shared_data import classic, halved, noisy

import pdefilters as pf

from ..common import psnr, table


def main() -> None:
    clean = halved(classic("lena512"))
    image = noisy(clean, 15)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        papers = pf.denoise_fourth_order(image, 0.5, 2000, step=0.25)
        unstable = pf.denoise_fourth_order(image, 40, 20, step=0.25)
    results = {
        "noisy": image,
        "the paper's: kappa 0.5, 2,000 steps of 0.25": papers,
        "the same, despeckled": pf.despeckle(papers),
        "kappa 40, 20 steps of 0.25": unstable,
        "kappa 40, 20 steps of 1/32": pf.denoise_fourth_order(image, 40, 20, step=1 / 32),
        "the same, and despeckled": pf.denoise_fourth_order(
            image, 40, 20, step=1 / 32, despeckle=3
        ),
        "fourth order, no arguments": pf.denoise_fourth_order(image),
        "Perona-Malik, no arguments": pf.denoise_perona_malik(image),
    }
    rows = ((name, psnr(clean, result)) for name, result in results.items())
    table("Fourth order: Lena halved, noise σ=15", ["Settings", "dB"], rows)
