import numpy as np
import pytest
from scipy import ndimage
from shared_data import broken_lines, noisy
from twins.tensor import tensor_diffusion

import pdefilters as pf


@pytest.mark.parametrize(
    ("shape", "spacing"), [((60,), None), ((23, 30), (1.5, 1)), ((9, 14, 17), (2, 1, 1.25))]
)
@pytest.mark.parametrize("alpha", [None, 0.01])
def test_equals_its_twin_and_keeps_the_mean(shape, spacing, alpha):
    image = noisy(100.0 * (ndimage.gaussian_filter(noisy(np.zeros(shape), 1, 1), 2) > 0), 8)
    keywords = dict(sigma=0.8, rho=1.5, spacing=spacing)
    if alpha is None:
        result = pf.denoise_edge_enhancing(image, 6, 3, **keywords)
    else:
        result = pf.enhance_coherence(image, 6, 3, alpha=alpha, **keywords)
    np.testing.assert_allclose(
        result, tensor_diffusion(image, 6, 3, alpha=alpha, **keywords), atol=1e-8
    )
    assert result.mean() == pytest.approx(image.mean(), abs=1e-10)


def test_a_huge_threshold_gives_the_heat_equation():
    y, x = np.pi * (np.mgrid[:64, :64] + 0.5) / 64
    wave = np.cos(2 * y) * np.cos(3 * x)
    decay = np.exp(-10 * (np.pi / 64) ** 2 * (2**2 / 4 + 3**2))
    np.testing.assert_allclose(
        pf.denoise_edge_enhancing(wave, 1e6, 10, spacing=(2, 1)), decay * wave, atol=2e-3
    )


@pytest.mark.parametrize("name", ["denoise_edge_enhancing", "enhance_coherence"])
def test_no_step_adds_energy(name):
    image = noisy(np.zeros((12, 16, 16)), 1)
    energies = [
        np.square(getattr(pf, name)(image, 0.2, n, sigma=0.5, rho=0.5)).sum() for n in range(6)
    ]
    assert (np.diff(energies) < 0).all()


@pytest.mark.parametrize("angle", [0, 10, 22, 45, 70])
def test_coherence_closes_gaps_that_perona_malik_leaves(angle):
    image, closed = broken_lines(angle)
    diffused = max(closed(pf.denoise_perona_malik(image, k, n)) for k in (20, 80) for n in (10, 40))
    assert closed(pf.enhance_coherence(image)) > max(0.45, 2 * diffused)


def test_coherence_closes_a_filament_and_a_membrane_in_3d():
    z, y, x = np.mgrid[-12:13, -20:21, -20:21] * np.array([2, 1, 1])[:, None, None, None]
    along, across = (z + 2 * y + 2 * x) / 3, (2 * z + y - 2 * x) / 3
    radius = np.sqrt(z**2 + y**2 + x**2)
    for distance in (np.sqrt(np.maximum(radius**2 - along**2, 0)), across):
        image = (
            100
            * np.exp(-(distance**2) / 8)
            * (np.hypot(along, np.sqrt(np.abs(radius**2 - along**2 - distance**2))) > 2)
        )
        result = pf.enhance_coherence(noisy(image, 5), spacing=(2, 1, 1))
        assert result[12, 20, 20] > 40
        assert np.abs(result[np.abs(distance) > 8]).mean() < 3
