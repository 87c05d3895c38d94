import numpy as np
import pytest
from scipy import ndimage
from skimage import morphology

import pdefilters as pf


@pytest.mark.parametrize("radius", [0, 1, 3, 7])
def test_disk_is_the_binary_disk(radius):
    expected = morphology.disk(radius)
    np.testing.assert_allclose(pf.psf.disk(radius), expected / expected.sum())


def test_disk_takes_a_fraction():
    assert np.count_nonzero(pf.psf.disk(1.5)) == 9


@pytest.mark.parametrize("sigma", [1.3, (0.7,), (2, 0), (2.5, 1, 0.6), np.array([1.0, 2.0])])
def test_gaussian_is_scipys(sigma):
    psf = pf.psf.gaussian(sigma)
    assert psf.ndim == (np.size(sigma) if np.ndim(sigma) else 2)
    point = np.zeros(psf.shape)
    point[tuple(n // 2 for n in psf.shape)] = 1
    np.testing.assert_allclose(psf, ndimage.gaussian_filter(point, sigma, mode="constant"))


@pytest.mark.parametrize("angle", [0, 30, 45, 90, 110, -20, 180])
@pytest.mark.parametrize("length", [0.5, 4, 9, 12.3])
def test_motion_is_the_time_spent_in_each_pixel(length, angle):
    psf = pf.psf.motion(length, angle)
    path = ((np.arange(20000) + 0.5) / 20000 - 0.5) * length
    rows, columns = -path * np.sin(np.radians(angle)), path * np.cos(np.radians(angle))
    edges = [np.arange(n + 1) - n / 2 for n in psf.shape]
    np.testing.assert_allclose(psf, np.histogram2d(rows, columns, edges)[0] / 20000, atol=2e-4)
    assert psf.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("model", "arguments", "name"),
    [
        ("disk", (-1,), "radius"),
        ("disk", ("3",), "radius"),
        ("disk", (1e6,), "radius"),
        ("gaussian", (np.nan,), "sigma"),
        ("gaussian", ((1, -1),), "sigma"),
        ("gaussian", ((1, 1, 1, 1),), "sigma"),
        ("gaussian", ((),), "sigma"),
        ("gaussian", ((600, 200, 200),), "sigma"),
        ("motion", (0,), "length"),
        ("motion", (5, np.inf), "angle"),
    ],
)
def test_bad_arguments_are_named(model, arguments, name):
    with pytest.raises((TypeError, ValueError), match=name):
        getattr(pf.psf, model)(*arguments)
