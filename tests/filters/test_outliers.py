"""Hot and dead pixels and the hits of rays: what is replaced, what is left, and what is said."""

import logging

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import pdefilters as pf

Y, X = np.mgrid[:160, :160]
CELLS = 5 + ndimage.gaussian_filter(30.0 * (np.hypot(Y % 40 - 20, X % 40 - 20) < 11), 1.2)


def camera(light, seed=0, gain=2.0):
    rng = np.random.default_rng(seed)
    return gain * rng.poisson(light) + rng.normal(100, 2, np.shape(light))


def scattered(shape, pitch=17):
    marks = np.zeros(shape, bool)
    marks[..., ::pitch, :: pitch + 2] = True
    return marks


def points(sigma, peak, seed=0):
    """Return points that lie anywhere within their pixels, which collect their light."""
    from scipy.special import ndtr

    total = np.zeros(Y.shape)
    for centre in np.argwhere(scattered(Y.shape)) + np.random.default_rng(seed).random((90, 2)):
        y, x = (np.diff(ndtr((np.arange(161) - at) / sigma)) for at in centre)
        total += peak * np.outer(y, x) / (y.max() * x.max())
    return total


def error(result, clean, where=...):
    return np.sqrt(np.mean((result - clean)[where] ** 2))


@pytest.mark.parametrize("height", [400, 4000, 60000, -2000])
def test_lone_pixels_are_replaced_and_nothing_else(height):
    plain, bad = camera(CELLS), scattered(Y.shape)
    bad[35, 39] = True  # at another's corner
    result = pf.remove_hot_pixels(plain + height * bad)
    np.testing.assert_array_equal(result != plain + height * bad, bad)
    assert error(result, 2 * CELLS + 100, bad) < 8


@pytest.mark.parametrize("sigma", [0.35, 0.5, 0.8, 1.5])
@pytest.mark.parametrize("peak", [30, 300, 30000])
def test_real_points_are_data(sigma, peak):
    image = camera(CELLS + points(sigma, peak))
    np.testing.assert_array_equal(pf.remove_hot_pixels(image), image)
    if sigma >= 1:
        np.testing.assert_array_equal(pf.remove_hot_pixels(image, "remove"), image)


@pytest.mark.parametrize("rate", [0.001, 0.02, 0.3])
@pytest.mark.parametrize("objects", [0, 1])
@pytest.mark.parametrize("detector", ["counting", "multiplying"])
def test_the_single_photons_of_a_dark_field_are_data(rate, objects, detector):
    rng = np.random.default_rng(0)
    image = 40.0 * rng.poisson(rate + objects * (np.tile(CELLS, (2, 2)) - 5) / 6)
    if detector == "multiplying":
        image = 40 * rng.standard_gamma(image / 40) + rng.normal(500, 2, image.shape)
    np.testing.assert_array_equal(pf.remove_hot_pixels(image, "remove"), image)


@pytest.mark.parametrize("side", [2, 3, 5])
def test_hits_are_left_at_their_values_unless_asked_and_the_remedy_works(side):
    hits = ndimage.maximum_filter(scattered(Y.shape, 23), side)
    plain, clean = camera(CELLS), 2 * CELLS + 100
    image = plain + hits * np.random.default_rng(0).uniform(2000, 3000, Y.shape)
    with pytest.warns(UserWarning, match=r'left \d[\d,]* pixels in sharp spots.*outliers="remove"'):
        result = pf.denoise(image)
    np.testing.assert_array_equal(result[hits][side**2 :], image[hits][side**2 :])
    best = error(pf.denoise(np.where(hits, np.nan, plain)), clean, ~hits)
    assert error(result, clean, ~hits) < 1.1 * best
    removed = pf.denoise(image, outliers="remove")
    assert error(removed, clean, ~hits) < 1.2 * best
    assert error(removed, clean, hits) < 12  # the cells are 60 high
    assert pf.denoise(image, outliers="keep")[hits].min() > 1500


def test_a_line_and_a_wide_object_are_no_hits():
    light = CELLS.copy()
    light[40, 10:150] = light[80:86, 80:86] = light[range(100, 150), range(20, 70)] = 3000
    image = camera(light)
    np.testing.assert_array_equal(pf.remove_hot_pixels(image, "remove"), image)


@pytest.mark.parametrize("method", ["auto", "multi_band"])
@pytest.mark.parametrize("shape", [(160, 160), (8, 80, 80)])
def test_hot_pixels_spoil_neither_the_measure_nor_the_result(method, shape):
    light = np.broadcast_to(CELLS[: shape[-2], : shape[-1]], shape)
    plain, hot, clean = camera(light), scattered(shape), 2 * light + 100
    image = plain + hot * np.random.default_rng(0).uniform(300, 3000, shape[-2:])
    measured = [pf.estimate_noise(values).variance([110, 170]) for values in (image, plain)]
    np.testing.assert_allclose(*measured, rtol=0.08)
    with pytest.warns(UserWarning, match=f"replaced {hot.sum()} hot or dead pixels"):
        result = pf.denoise(image, method)
    assert error(result, clean) < 1.1 * error(pf.denoise(plain, method), clean)


@pytest.mark.parametrize("keywords", [dict(axes=(1, 2)), dict(spacing=(3, 1, 1))])
def test_faint_pixels_that_are_faulty_in_every_frame_are_found(keywords, small_blocks):
    warm, plain = scattered(Y.shape), camera(np.full((12, *Y.shape), 5.0))
    image = plain + 25 * warm  # 5 standard deviations
    assert (pf.remove_hot_pixels(image[0]) != image[0])[warm].mean() < 0.1
    recipe = pf.Recipe.from_json(
        pf.Recipe.resolve(pf.remove_hot_pixels, image, **keywords).to_json()
    )
    result = recipe.apply(image, **keywords)
    assert (result != image)[:, warm].mean() > 0.6
    np.testing.assert_array_equal(result[:, ~warm], image[:, ~warm])
    part = image[:, 3:100, 5:90]  # the recipe's list is of other pixels
    assert (recipe.apply(part, **keywords) != part).mean() < 1e-3
    small_blocks(10**9)
    np.testing.assert_array_equal(recipe.apply(da.from_array(image, 50), **keywords), result)


def test_one_hot_pixel_is_a_remark_and_no_warning(caplog, tmp_path):
    image = camera(CELLS)
    image[50, 60] += 200
    with caplog.at_level(logging.INFO, "pdefilters"):
        assert pf.denoise(image)[50, 60] < 180
    assert "replaced 1 hot or dead pixel;" in caplog.text
    report = pf.process(pf.io.Image(image, "YX"), tmp_path / "a.tif", pf.Recipe.of(pf.denoise))
    assert any("replaced 1 hot" in note for note in report.notes)


@pytest.mark.parametrize("outliers", ["auto", "remove"])
def test_chunks_equal_the_whole_among_crowded_hits(outliers, small_blocks):
    rng = np.random.default_rng(0)
    hits = ndimage.grey_dilation(rng.exponential(2000, Y.shape) * (rng.random(Y.shape) < 0.004), 3)
    image = camera(CELLS) + hits + 900 * (rng.random(Y.shape) < 0.01)
    image[rng.random(Y.shape) < 0.01] = np.nan
    whole = pf.remove_hot_pixels(image, outliers)
    small_blocks(10**9)
    np.testing.assert_array_equal(pf.remove_hot_pixels(da.from_array(image, 23), outliers), whole)


def test_real_points_of_both_kinds_are_named_and_can_be_kept():
    bright = points(0.5, 600) + 600 * scattered(Y.shape, 29)
    image, clean = camera(CELLS + bright), 2 * (CELLS + bright) + 100
    with pytest.warns(UserWarning, match='replaced.*sharp spots.*set outliers to "keep"'):
        result = pf.denoise(image)
    assert error(pf.denoise(image, outliers="keep"), clean) < error(result, clean) / 2


def test_bright_sharp_points_do_not_wash_out_dim_cells():
    bright = points(0.5, 600)
    image, clean = camera(CELLS + bright), 2 * (CELLS + bright) + 100
    with pytest.warns(UserWarning, match="sharp spots"):
        result = pf.denoise(image)
    alone = error(pf.denoise(camera(CELLS)), 2 * CELLS + 100)
    assert error(result, clean, bright < 0.5) < 1.3 * alone
    assert error(result, clean) < error(image, clean)


@pytest.mark.parametrize(
    "outliers",
    ["all", {"action": "auto"}, dict(action="x", sigma=1, photon=0, dark=0, certainty=1)],
)
def test_a_bad_value_is_named(outliers):
    with pytest.raises(ValueError, match="outliers"):
        pf.denoise(CELLS, outliers=outliers)
