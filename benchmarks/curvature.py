"""`denoise_curvature` beside SimpleITK's filter, on a real head with added noise."""

import nibabel
import numpy as np
import SimpleITK
from shared_data import noisy, path

import pdefilters as pf

from .common import psnr, seconds, table


def theirs(image, conductance, steps):
    result = SimpleITK.CurvatureAnisotropicDiffusion(
        SimpleITK.GetImageFromArray(image), 0.06, conductance, numberOfIterations=steps
    )
    return SimpleITK.GetArrayFromImage(result)


def main():
    head = nibabel.load(path("volumes/mri_t1_head.nii.gz")).get_fdata(dtype="f4")
    clean = head[80:112, 30:126, 70:166]
    sigma = 0.07 * clean.max()
    image = noisy(clean, sigma).astype("f4")

    def best(function, values):
        """Try each value with 2 to 24 steps. Neither filter keeps anything between its steps."""
        scores = []
        for value in values:
            result = image
            for _ in range(12):
                result = function(result, value, 2)
                scores.append(psnr(clean, result, np.ptp(clean)))
        return max(scores)

    def ours(values, kappa, steps):
        return pf.denoise_curvature(values, kappa, steps, step=0.06)

    large = noisy(head[40:168], sigma).astype("f4")
    slow = seconds(lambda: theirs(large, 2.0, 5), 1, warm=False)
    fast = seconds(lambda: ours(large, 4 * sigma, 5))
    rows = [
        ("SimpleITK", best(theirs, (0.7, 1, 1.4, 2, 2.8, 4)), "", slow, 1.0),
        (
            "denoise_curvature",
            best(ours, sigma * np.array([1.4, 2, 2.8, 4, 5.6, 8])),
            psnr(clean, pf.denoise_curvature(image), np.ptp(clean)),
            fast,
            slow / fast,
        ),
    ]
    header = ["filter", "best dB", "dB with no arguments", "seconds", "speed"]
    table(f"A T1 head with 7% noise; 5 steps on {large.shape}", header, rows)
