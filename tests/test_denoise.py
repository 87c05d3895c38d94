import itertools
import warnings
from concurrent.futures import CancelledError

import dask.array as da
import numpy as np
import pytest
from jobs import job_of
from scipy import ndimage
from shared_data import GROUPS, classic, noisy, real_pairs
from skimage import data

import pdefilters as pf
from pdefilters._catalogue import filters
from pdefilters._choose.denoise import METHODS, estimated_error
from pdefilters._core.pool import cancelled_by
from pdefilters._core.sample import Sample

CLEAN = ndimage.gaussian_filter(data.camera()[60:220, 150:310].astype(float), 0.7)
NOISY = noisy(CLEAN, 20)


def error(result, clean=CLEAN):
    return np.sqrt(np.mean((result - clean) ** 2))


def chosen(image, **keywords):
    return pf.Recipe.resolve(pf.denoise, image, **keywords).steps[0].parameters[0]


def test_every_denoiser_is_a_method():
    assert set(METHODS.values()) | {"denoise"} == {
        n for n, f in filters().items() if f.kind == "denoise"
    }


@pytest.mark.parametrize("method", METHODS)
def test_a_named_method_is_tuned_and_replays(method, small_blocks):
    parameters = chosen(NOISY, method=method)
    result = pf.denoise(NOISY, METHODS[method])
    assert parameters["method"] == method
    assert error(result) < 1.02 * error(getattr(pf, METHODS[method])(NOISY)) < 11
    small_blocks(10**9)
    np.testing.assert_array_equal(pf.denoise(da.from_array(NOISY, 90), **parameters), result)


def test_the_estimated_error_is_near_the_true_one():
    job = job_of("denoise", NOISY, {"noise": 20})
    estimate = estimated_error(Sample.channels(NOISY, job.layout)[0], job.plans[0])
    assert estimate == pytest.approx(error(job.compute()), rel=0.15)


def test_the_method_follows_the_image_and_the_noise():
    assert chosen(NOISY)["method"] == "learned"
    assert (
        chosen(NOISY, noise=pf.NoiseModel(sigma=20, correlation=((0.3,), ())))["method"]
        == "multi_band"
    )
    assert chosen(noisy(np.repeat([0, 90, 30, 200, 10], 400), 15))["method"] == "perona_malik"


@pytest.mark.parametrize(
    "keywords", [{}, {"noise": "blind"}, {"noise": "rician"}, {"method": "multi_band"}]
)
def test_strength_grows_steadily_from_nothing(keywords):
    strengths = [0, 0.01, 0.25, 0.5, 0.75, 0.98, 1.02, 1.5, 2, 3]
    removed = np.array([error(pf.denoise(NOISY, strength=s, **keywords), NOISY) for s in strengths])
    assert removed[0] == 0
    assert (np.diff(removed) > 0).all()
    assert (np.diff(removed) < 50 * np.diff(strengths)).all()
    assert (np.diff(removed[[0, 3, 6, 8]]) > 0.5).all()


def test_a_clean_image_is_nearly_unchanged():
    for image in (data.camera(), data.cell(), data.coins()):
        assert error(pf.denoise(image, preserve_range=True), image) < 2.5


@pytest.mark.parametrize("shape", [(256, 256), (20, 48, 64)])
def test_the_mean_holds_at_five_photons(shape):
    clean = np.full(shape, 5.0)
    clean[..., -16:] = 40
    flat = pf.denoise(np.random.default_rng(0).poisson(clean), preserve_range=True)[..., :-24]
    assert flat.mean() == pytest.approx(5, rel=0.01)
    assert flat.std() < 0.25


def test_the_rician_floor_is_removed():
    clean = 255 * data.shepp_logan_phantom()[::2, ::2]
    image = np.hypot(noisy(clean, 12, 1), noisy(0 * clean, 12, 2))
    result = pf.denoise(image)
    assert result[clean == 0].mean() < 0.35 * image[clean == 0].mean()
    assert error(result, clean) < 0.4 * error(image, clean)


def test_a_volume_beats_its_slices():
    clean = 3 + 25 * ndimage.gaussian_filter(1.0 * data.binary_blobs(48, 0.2, 3, rng=0), 1)
    image = np.random.default_rng(0).poisson(clean).astype("f4")
    assert error(pf.denoise(image), clean) < 0.9 * error(pf.denoise(image, axes=(1, 2)), clean)


def test_correlated_noise_is_removed():
    clean = ndimage.gaussian_filter(data.camera()[:300, :300].astype(float), 1)
    noise = ndimage.gaussian_filter(noisy(0 * clean, 1), 0.7)
    assert error(pf.denoise(clean + 15 * noise / noise.std()), clean) < 7


def test_the_noise_may_be_given_in_every_form():
    model = pf.estimate_noise(NOISY)
    expected = pf.denoise(NOISY)
    for noise in (model, model.sigma, "gaussian", {"sigma": model.sigma}):
        np.testing.assert_array_equal(pf.denoise(NOISY, noise=noise), expected)
    stack = np.stack([NOISY, NOISY])
    result = pf.denoise(stack, noise=[model, 0], channel_axis=0)
    np.testing.assert_array_equal(result, [expected, NOISY])


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"settings": {"kappa": 1}}, "name it with method"),
        ({"method": "two_band", "settings": {"size": 1}}, "no parameter 'size'"),
        ({"noise": {"std": 1}}, "no entry 'std'"),
        ({"noise": [1, 2]}, "each of 1 channels"),
        ({"strength": -1}, "strength"),
        ({"method": "lsek", "noise": "blind"}, "needs method='learned'"),
        ({"method": "learned", "settings": {"noise": 3}}, "not in settings"),
        ({"method": "learned", "settings": {"weights": "general-0"}}, "one of 'general-1'"),
    ],
)
def test_bad_arguments(keywords, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        pf.denoise(NOISY, **keywords)


def test_real_pairs():
    with warnings.catch_warnings(record=True, action="always") as said:
        scores = [
            pf.metrics.psnr(clean, pf.denoise(image), data_range=peak)
            for group in GROUPS
            for _, clean, image, peak in real_pairs(group)
        ]
    assert len(said) <= 2
    assert len(scores) == 41
    assert np.mean(scores) >= 32.1
    assert np.mean(scores[-9:]) >= 33.2


def test_a_classic_beats_tuned_non_local_means():
    from skimage.restoration import denoise_nl_means

    clean = classic("peppers256")
    image = noisy(clean, 25)
    rival = min(error(denoise_nl_means(image, 5, 6, h, sigma=25), clean) for h in (12, 15, 18))
    assert 20 * np.log10(rival / error(pf.denoise(image), clean)) >= 0.4


@pytest.mark.parametrize("method", ["auto", "perona_malik", "fourth_order", "two_band"])
def test_a_few_grey_levels_do_not_fool_the_choice(method):
    clean = 100 + 10 * np.broadcast_to(1.5 + np.sin(np.arange(96) / 8), (12, 48, 96))
    image = noisy(clean, 0.5).round().astype("f4")
    assert error(pf.denoise(image, method), clean) < 0.5 * error(image, clean)


@pytest.mark.parametrize("columns", [False, True])
def test_many_scattered_holes_do_not_turn_it_off(columns):
    clean = 3 + 25 * ndimage.gaussian_filter(1.0 * data.binary_blobs(40, 0.3, 3, rng=0), 1)
    rng = np.random.default_rng(0)
    image = rng.poisson(clean).astype("f4")
    image[np.s_[..., ::6] if columns else rng.random(image.shape) < 0.1] = np.nan
    assert pf.estimate_noise(image).gain == pytest.approx(1, rel=0.2)
    assert np.nanstd(pf.denoise(image) - clean) < 0.4 * np.nanstd(image - clean)


def test_choosing_can_be_cancelled_between_its_trials():
    image, calls = np.random.default_rng(0).poisson(50, (64, 64)), itertools.count()

    def check():
        if next(calls) == 8:
            raise CancelledError

    with cancelled_by(check), pytest.raises(CancelledError):
        pf.Recipe.resolve(pf.denoise, image, method="perona_malik")
    assert next(calls) == 9
