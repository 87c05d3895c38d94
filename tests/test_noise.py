import dask.array as da
import numpy as np
import pytest
from scipy import ndimage, stats
from shared_data import noisy, path
from skimage import data

import pdefilters as pf
from pdefilters._noise import rician
from pdefilters._noise.stabilise import stabiliser

PHOTO = ndimage.gaussian_filter(data.camera().astype(float), 0.7)
PHANTOM = data.shepp_logan_phantom() * 255


def magnitude(clean, sigma):
    return np.hypot(noisy(clean, sigma, 1), noisy(0 * clean, sigma, 2))


@pytest.mark.parametrize("sigma", [5, 15, 50])
@pytest.mark.parametrize("shape", [(-1,), (512, 512), (16, 32, 512)])
def test_gaussian(sigma, shape):
    model = pf.estimate_noise(noisy(PHOTO, sigma).reshape(shape))
    assert (model.kind, model.correlation) == ("gaussian", ())
    assert model.sigma == pytest.approx(sigma, rel=0.06)


@pytest.mark.parametrize(("photons", "read"), [(0.5, 0), (5, 0), (100, 0), (100, 12)])
def test_poisson_gaussian(photons, read):
    image = noisy(3.0 * np.random.default_rng(1).poisson(PHOTO / 255 * photons) + 100, read)
    model = pf.estimate_noise(image)
    assert model.kind == "poisson_gaussian"
    assert model.gain == pytest.approx(3, rel=0.1)
    assert model.variance(image.mean()) == pytest.approx(
        3 * (image.mean() - 100) + read**2, rel=0.1
    )
    assert pf.estimate_noise(-image).variance(-image.mean()) == pytest.approx(
        model.variance(image.mean()), rel=0.1
    )


@pytest.mark.parametrize("sigma", [5, 15])
def test_rician(sigma):
    model = pf.estimate_noise(magnitude(PHANTOM, sigma))
    assert model.kind == "rician"
    assert model.sigma == pytest.approx(sigma, rel=0.04)


def test_the_rician_table_agrees_with_scipy():
    mean, variance = stats.rice.stats([0.01, 0.7, 2, 6, 15])
    np.testing.assert_allclose(rician.variance(mean), variance, atol=2e-3)


@pytest.mark.parametrize("fill", [0, 128])
def test_a_filled_background_does_not_count(fill):
    image = noisy(PHOTO, 10)
    image[np.hypot(*np.ogrid[-256:256, -256:256]) > 150] = fill
    assert pf.estimate_noise(image).sigma == pytest.approx(10, rel=0.08)


def test_clipping_does_not_count():
    model = pf.estimate_noise(noisy(PHOTO, 15).clip(30, 210).round())
    assert model.kind == "gaussian"
    assert model.sigma == pytest.approx(15, rel=0.06)


@pytest.mark.parametrize("blur", [(0, 0.7), (0.6, 0.6), (1, 1)])
def test_correlated_noise(blur):
    noise = ndimage.gaussian_filter(noisy(0 * PHOTO, 1), blur)
    noise /= noise.std()
    model = pf.estimate_noise(PHOTO + 12 * noise)
    assert model.sigma == pytest.approx(12, rel=0.1)
    for axis, lags in enumerate(model.correlation):
        assert (*lags, 0)[0] == pytest.approx(np.mean(noise * np.roll(noise, 1, axis)), abs=0.06)
    assert "neighbours correlate" in str(model)


@pytest.mark.parametrize("image", [PHANTOM, np.ones((50, 50)), np.full((9, 9), np.nan), np.ones(1)])
def test_drawings_and_blanks_have_none(image):
    assert str(pf.estimate_noise(image)) == "no measurable noise"


def test_channels_units_and_dask():
    image = np.stack([noisy(PHOTO + 1000, 10), noisy(PHOTO + 1000, 30)], -1).astype("u2")
    models = pf.estimate_noise(image, channel_axis=-1, preserve_range=True)
    assert [m.sigma for m in models] == pytest.approx([10, 30], rel=0.05)
    assert (
        pf.estimate_noise(da.from_array(image, 100), channel_axis=-1, preserve_range=True) == models
    )
    assert pf.estimate_noise(image[..., 0]).sigma == pytest.approx(
        models[0].sigma / 65535, rel=1e-3
    )


@pytest.mark.parametrize("photons", [0.5, 2, 5, 50])
def test_the_anscombe_inverse_is_unbiased(photons):
    counts, transform = (
        np.arange(200.0),
        stabiliser(pf.NoiseModel("poisson_gaussian", gain=2, offset=-200)),
    )
    mean = stats.poisson.pmf(counts, photons) @ transform.forward(2 * counts + 100)
    assert (transform.inverse(np.array([mean]))[0] - 100) / 2 == pytest.approx(photons, abs=0.02)


@pytest.mark.parametrize("signal", [0.5, 1, 3, 30])
def test_the_rician_inverse_is_unbiased(signal):
    transform = stabiliser(pf.NoiseModel("rician", 4))
    stable = transform.forward(4 * stats.rice.ppf((np.arange(20000) + 0.5) / 20000, signal))
    assert 0.8 < stable.std() < 1.15
    assert transform.inverse(stable.mean(keepdims=True))[0] == pytest.approx(4 * signal, abs=0.04)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"kind": "shot"}, "kind"),
        ({"sigma": -1}, "sigma"),
        ({"gain": 2}, "gain"),
        ({"correlation": [0.5]}, "correlation"),
    ],
)
def test_a_bad_model_is_refused(fields, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        pf.NoiseModel(**fields)


def test_the_smooth_noise_of_a_thick_slice_ct():
    image = pf.io.read(path("volumes/ct_head_dicom")).data
    model = pf.estimate_noise(image, preserve_range=True)
    assert model.correlation[2][0] > 0.5
    assert 3 < model.sigma < 8  # Hounsfield units


def test_rician_noise_in_a_nearly_empty_volume():
    clean = 200 * ndimage.gaussian_filter(1.0 * data.binary_blobs(80, 0.3, 3, 0.08, rng=0), 1)
    model = pf.estimate_noise(magnitude(clean, 15))
    assert (model.kind, model.sigma) == ("rician", pytest.approx(15, rel=0.03))
