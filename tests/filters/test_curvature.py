import numpy as np
import pytest
import SimpleITK
from scipy import ndimage
from shared_data import noisy
from twins import diffusion as twin

import pdefilters as pf


def blobs(shape):
    return 100.0 * (ndimage.gaussian_filter(np.random.default_rng(3).normal(size=shape), 3) > 0)


@pytest.mark.parametrize("shape", [(70,), (21, 37), (9, 14, 35)])
def test_equals_its_twin(shape):
    image, spacing = noisy(blobs(shape), 10), (2.5, 1.3, 1)[-len(shape) :]
    image[(4,) * len(shape)] = np.nan
    np.testing.assert_allclose(
        pf.denoise_curvature(image, 40, 6, step=0.05, spacing=spacing),
        twin.curvature(image, 40, 6, 0.05, spacing),
        atol=1e-8,
    )


@pytest.mark.parametrize("shape", [(40, 50), (12, 20, 24)])
def test_a_step_equals_itks_with_the_manuals_translation(shape):
    image = noisy(blobs(shape), 10)
    central = [ndimage.correlate1d(image, [-0.5, 0, 0.5], axis) for axis in range(image.ndim)]
    kappa = 1.5 * np.sqrt(2 * np.mean(sum(np.square(central))))
    theirs = SimpleITK.CurvatureAnisotropicDiffusion(
        SimpleITK.GetImageFromArray(image), 0.05, 1.5, numberOfIterations=1
    )
    np.testing.assert_allclose(
        pf.denoise_curvature(image, kappa, 1, step=0.05),
        SimpleITK.GetArrayFromImage(theirs),
        atol=1e-6,
    )


@pytest.mark.parametrize("spacing", [(1, 1), (1, 1, 1), (4, 1, 1)])
def test_the_default_step_makes_no_new_extremes(spacing):
    image = np.random.default_rng(0).integers(0, 2, (20,) * len(spacing)).astype(float)
    result = pf.denoise_curvature(image, 1e6, 30, spacing=spacing)
    assert 0 <= result.min() < result.max() <= 1
