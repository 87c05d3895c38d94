import dask.array as da
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from shared_data import noisy
from skimage import data
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from pdefilters import metrics

CLEAN = data.camera()[100:160, 200:270]
NOISY = noisy(CLEAN, 10).clip(0, 255).astype("u1")


@pytest.fixture(
    params=[np.asarray, lambda a: da.from_array(a, 5 if a.ndim == 3 else 25)], ids=["numpy", "dask"]
)
def wrap(request):
    return request.param


def test_psnr_and_ssim_equal_scikit_image(wrap):
    assert metrics.psnr(wrap(CLEAN), wrap(NOISY)) == pytest.approx(
        peak_signal_noise_ratio(CLEAN, NOISY)
    )
    assert metrics.psnr(CLEAN / 255, wrap(NOISY / 255)) == pytest.approx(
        peak_signal_noise_ratio(CLEAN, NOISY)
    )
    assert metrics.ssim(wrap(CLEAN), wrap(NOISY)) == pytest.approx(
        structural_similarity(CLEAN, NOISY)
    )
    assert metrics.psnr(CLEAN, CLEAN) == np.inf


@pytest.mark.parametrize("channel_axis", [None, 1])
def test_ssim_of_volumes_and_channels(wrap, channel_axis):
    a, b = CLEAN[:40].reshape(20, 10, 14), NOISY[:40].reshape(20, 10, 14)
    expected = structural_similarity(a, b, channel_axis=channel_axis)
    assert metrics.ssim(wrap(a), wrap(b), channel_axis=channel_axis) == pytest.approx(expected)


def test_uiqi_equals_its_definition(wrap):
    a, b = (sliding_window_view(v * 1.0, (8, 8)).reshape(-1, 64) for v in (CLEAN, NOISY))
    ma, mb = a.mean(1), b.mean(1)
    q = 4 * ((a * b).mean(1) - ma * mb) * ma * mb / ((a.var(1) + b.var(1)) * (ma**2 + mb**2))
    assert metrics.uiqi(wrap(CLEAN), wrap(NOISY)) == pytest.approx(q.mean())


def test_uiqi_of_flat_windows():
    image = np.zeros((20, 40))
    image[:, :3] = np.pi
    assert metrics.uiqi(image, image) == pytest.approx(1)
    assert metrics.uiqi(np.full((9, 9), 1.0), np.full((9, 9), 2.0)) == pytest.approx(0.8)


def test_missing_voxels_are_left_out():
    holed = NOISY.astype(float)
    holed[:, -1] = np.nan
    for metric in (metrics.psnr, metrics.ssim, metrics.uiqi):
        assert metric(CLEAN, holed) == pytest.approx(metric(CLEAN[:, :-1], NOISY[:, :-1]))


def test_snr_and_cnr(wrap):
    image = np.array([[9.0, 11, 1, 5]] * 30)
    signal = np.array([True, True, False, False])
    assert metrics.snr(wrap(image), signal) == pytest.approx(10)
    assert metrics.snr(wrap(image), signal, ~signal) == pytest.approx(5)
    assert metrics.cnr(wrap(image), signal, ~signal) == pytest.approx(3.5)


def test_residual_structure_rises_with_what_is_lost(wrap):
    image = noisy(CLEAN, 10)
    results = [CLEAN, ndimage.gaussian_filter(image, 3), ndimage.gaussian_filter(image, 10)]
    ideal, blurred, ruined = (metrics.residual_structure(wrap(image), r) for r in results)
    assert ideal < 0.04
    assert 0.15 < blurred < ruined < 1
    assert metrics.residual_structure(image, image) == 0


def test_bad_input():
    with pytest.raises(ValueError, match="one shape"):
        metrics.psnr(CLEAN, NOISY[1:])
    with pytest.raises(ValueError, match="background marks no voxel"):
        metrics.cnr(CLEAN, CLEAN > 0, CLEAN < 0)
    with pytest.raises(ValueError, match="signal must be a mask of shape"):
        metrics.snr(CLEAN, np.ones(3, bool))
    with pytest.warns(UserWarning, match="preserve_range"):
        metrics.psnr(CLEAN, NOISY / 255)
