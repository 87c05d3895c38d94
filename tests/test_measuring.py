"""What people measure from `denoise`: contrast, traces and counts, and what a series adds."""

import re

import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray
from scipy import fft, ndimage
from shared_data import noisy

import pdefilters as pf
from pdefilters._cli import main
from pdefilters._core.prepare import Subject
from pdefilters._noise.series import frame_levels

Y, X = np.mgrid[:96, :96]
CELLS = ndimage.gaussian_filter(1.0 * (np.hypot(Y % 32 - 16, X % 32 - 16) < 9), 1)


def error(result, clean):
    return np.sqrt(np.mean((result - clean) ** 2))


def chosen(image, **keywords):
    return pf.Recipe.resolve(pf.denoise, image, **keywords).steps[0].parameters[0]


def ball(shape, width, spacing=1):
    offsets = np.indices(shape).T - np.array(shape) // 2 + 0.3
    return (np.linalg.norm(offsets * spacing, axis=-1) <= width / 2).T


@pytest.mark.parametrize(
    ("shape", "spacing", "size"),
    [
        ((96, 96), 1, 3),
        ((96, 96), 1, 8),
        ((128, 128), 1, 30),
        ((32, 40, 40), 1, 8),
        ((14, 48, 48), (4, 1, 1), 16),
    ],
)
@pytest.mark.parametrize("contrast", [-0.05, 0.5, 3])
def test_an_object_of_keep_size_keeps_its_contrast(shape, spacing, size, contrast):
    image, inside = noisy(np.full(shape, 50.0), 1), ball(shape, size, spacing)
    plain, marked = (
        pf.denoise(values, noise=1, keep_size=size, spacing=spacing)
        for values in (image, image + contrast * inside)
    )
    assert 0.8 <= (marked - plain)[inside].mean() / contrast < 1.1
    assert plain.std() < 1.8 / size + 0.2


@pytest.mark.parametrize("method", ["learned", "perona_malik"])
def test_keep_size_is_exact_in_chunks_and_leaves_masks_and_the_sum(method, small_blocks):
    image = noisy(50 + 5 * np.tile(CELLS[:32], 7), 4).astype("f4")
    image[5:9, 100:120] = np.nan
    recipe = pf.Recipe.resolve(pf.denoise, image, method, keep_size=9)
    whole = recipe.apply(image)
    assert np.nanmean(whole) == pytest.approx(np.nanmean(image), rel=1e-5)
    small_blocks(10**9)
    np.testing.assert_array_equal(recipe.apply(da.from_array(image, 230)), whole)
    image[:, :40] = 7
    np.testing.assert_array_equal(pf.denoise(image, keep_size=9)[:, :40], 7)


def test_keep_size_does_not_give_back_the_rician_floor():
    clean = 200 * np.pad(CELLS, 40)
    image = np.hypot(noisy(clean, 12, 1), noisy(0 * clean, 12, 2))
    result = pf.denoise(image, noise="rician", keep_size=10)
    assert result[clean == 0].mean() < 0.4 * image[clean == 0].mean()


def test_keep_size_is_chosen_under_a_cts_noise_and_not_under_white_noise():
    clean = 60 * ndimage.zoom(CELLS, 2.5)
    radius = np.hypot(*np.ix_(*map(fft.fftfreq, clean.shape)))
    ramp = fft.ifft2(fft.fft2(noisy(0 * clean, 1)) * radius**0.5 * np.exp(-3 * radius**2)).real
    assert chosen(clean + 30 * ramp / ramp.std())["keep_size"] > 0
    assert chosen(noisy(clean, 30))["keep_size"] == 0


def test_joined_frames_keep_a_cells_spikes_and_steps():
    rng = np.random.default_rng(0)
    cells = CELLS[:64, :64]
    activity = np.array([0, 0, 1, 0, 0, 0, 0, 1, 1, 1] * 2)
    movie = rng.poisson(6 + 14 * cells + 0 * activity[:, None, None]).astype(float)
    active = movie + 3 * cells * activity[:, None, None]
    recipe = pf.Recipe.resolve(pf.denoise, movie, joint_axis=0)
    change = recipe.apply(active, axes=(1, 2)) - recipe.apply(movie, axes=(1, 2))
    trace = change[:, cells > 0.5].mean(1) / (3 * cells[cells > 0.5].mean())
    assert trace[activity == 1].min() > 0.9
    assert abs(trace[activity == 0]).max() < 0.1


@pytest.mark.parametrize(
    "keywords", [{}, dict(noise="blind"), dict(keep_size=6), dict(method="multi_band")]
)
def test_counts_give_no_negative_value_and_keep_their_total(keywords):
    counts = np.random.default_rng(0).poisson(0.002 + 40 * CELLS).astype("u2")
    result = pf.denoise(counts, preserve_range=True, **keywords)
    assert result.min() >= 0
    assert result.sum() == pytest.approx(counts.sum(), rel=0.02 if "method" in keywords else 0.002)


def test_a_recipe_for_counts_tells_when_it_meets_negative_values():
    counts = np.random.default_rng(0).poisson(1 + 40 * CELLS).astype(float)
    assert pf.denoise(counts - 5).min() < -3
    with pytest.warns(UserWarning, match="negative values.*nonnegative=False"):
        pf.Recipe.resolve(pf.denoise, counts).apply(counts - 5)


@pytest.mark.parametrize("function", [pf.despeckle, pf.denoise_curvature])
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array, lambda a: 0.25 * a])
def test_a_changed_total_of_sparse_counts_is_told(function, wrap):
    counts = np.random.default_rng(0).poisson(0.05 + 0.8 * CELLS).astype("u2")
    with pytest.warns(UserWarning, match="lowers the total of these sparse counts"):
        np.asarray(function(wrap(counts)))
    assert pf.denoise_perona_malik(wrap(counts)).mean() > 0  # it keeps the total, and is silent


@pytest.mark.parametrize("noisy_frames", [[0, 1], [7], [11]])
def test_the_noisy_frames_of_a_series_are_denoised_as_well_as_alone(noisy_frames):
    clean, exposure = 20 + 80 * CELLS, np.full((12, 1, 1), 3.0)
    exposure[noisy_frames] = 0.1
    series = np.random.default_rng(0).poisson(clean * exposure) / exposure
    result = pf.denoise(series, axes=(1, 2))
    for frame in (noisy_frames[0], 4):
        assert error(result[frame], clean) < 1.15 * error(pf.denoise(series[frame]), clean)


def test_each_frame_is_told_its_own_noise():
    levels = np.array([4, 1, 1, 1, 2, 1, 1, 0.5])
    series = 50 * CELLS + noisy(np.zeros((8, 96, 96)), 3) * levels[:, None, None]
    (sample,) = Subject.of(series, axes=(1, 2)).samples
    np.testing.assert_allclose(frame_levels(sample, pf.NoiseModel(sigma=3)), levels, rtol=0.1)
    keywords = dict(noise=3, frame_noise=levels.tolist(), axes=(1, 2))
    result = pf.denoise_learned(series, **keywords)
    np.testing.assert_allclose(result[4], pf.denoise(series[4], noise=6), atol=1e-3)
    np.testing.assert_allclose(result, pf.denoise(series, noise=3 * levels, axes=(1, 2)), atol=0.01)
    np.testing.assert_array_equal(
        pf.denoise_learned(da.from_array(series, (3, 96, 96)), **keywords), result
    )
    with pytest.warns(UserWarning, match="frame_noise is not used"):
        pf.denoise_learned(series[:5], **keywords)


@pytest.mark.parametrize("shape", [(96, 96), (12, 32, 32)])
def test_repeats_keep_texture_from_being_taken_for_noise(shape):
    texture = noisy(np.full(shape, 200.0), 20, seed=1)
    series, axes = noisy(np.stack([texture] * 4), 4), range(1, len(shape) + 1)
    assert pf.estimate_noise(series[0]).sigma > 15
    assert pf.estimate_noise(series, axes=axes).sigma == pytest.approx(4, rel=0.1)
    assert error(pf.denoise(series, axes=axes), texture) < 1.1 * 4
    assert pf.estimate_noise(series, axes=axes, as_map=True).mean() == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("joint_axis", [None, 0])
def test_a_map_of_the_noise_is_measured_and_used(joint_axis, small_blocks):
    clean = np.stack([100 + 40 * np.tile(CELLS[:64], 6)] * 2)
    sigma = np.geomspace(3, 30, 576) * np.ones((64, 1))
    series = clean + sigma * noisy(0 * clean, 1)
    measured = pf.estimate_noise(series, axes=(1, 2), as_map=True)
    assert np.quantile(measured / sigma, [0.05, 0.5, 0.95]) == pytest.approx([1] * 3, abs=0.15)
    keywords = dict(axes=(1, 2), joint_axis=joint_axis, keep_size=0)
    told, even = (pf.denoise(series, noise=n, **keywords) for n in (sigma, float(sigma.mean())))
    assert error(told, clean) < 0.7 * error(even, clean)
    assert error(pf.denoise(series, noise=measured, **keywords), clean) < 1.25 * error(told, clean)
    small_blocks(10**9)
    lazy = da.from_array(series, (1, 64, 290))
    np.testing.assert_array_equal(pf.denoise(lazy, noise=sigma, **keywords), told)
    np.testing.assert_array_equal(pf.estimate_noise(lazy, axes=(1, 2), as_map=True), measured)


@pytest.mark.parametrize("shape", [(40, 50), (9, 20, 22)])
def test_an_even_map_is_a_number(shape):
    image = noisy(np.zeros(shape), 5)
    result = pf.denoise(image, noise=np.full(shape, 5))
    np.testing.assert_allclose(result, pf.denoise(image, noise=5), atol=1e-3)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        (dict(noise=np.ones((5, 5))), "noise must have the shape"),
        (dict(noise=-np.ones((96, 96))), "negative values"),
        (dict(noise=np.ones((96, 96)), method="two_band"), "needs method='learned'"),
        (dict(keep_size=-1), "keep_size"),
        (dict(keep_size=1e9), "keep_size"),
    ],
)
def test_bad_arguments(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        pf.denoise(noisy(CELLS, 1), **keywords)


@pytest.mark.parametrize(
    ("dims", "keywords"),
    [
        (("C", "Y", "X"), dict(channel_axis=0)),
        (("time", "y", "x"), dict(axes=(1, 2))),
        (("y", "channel", "t", "x"), dict(channel_axis=1, axes=(0, 3))),
        (("dim_0", "dim_1", "dim_2"), {}),
    ],
)
def test_the_dimensions_of_an_xarray_name_its_axes(dims, keywords):
    shape = [30 if name.lower() in "yx" else 4 for name in dims]
    values = noisy(np.zeros(shape), 1) * np.arange(1, 5).reshape(
        [-1] + [1] * (shape[::-1].index(4))
    )
    named, expected = (
        xarray.DataArray(values, dims=dims),
        pf.denoise_perona_malik(values, **keywords),
    )
    result = pf.denoise_perona_malik(named)
    assert type(result) is np.ndarray
    np.testing.assert_array_equal(result, expected)
    assert pf.estimate_noise(named) == pf.estimate_noise(values, **keywords)
    twice = pf.Recipe.of("denoise_perona_malik") + pf.Recipe.of("despeckle")
    np.testing.assert_array_equal(twice.apply(named.chunk()), twice.apply(values, **keywords))


def test_arguments_override_the_dimensions_of_an_xarray():
    values = noisy(np.zeros((4, 30, 30)), 1)
    named = xarray.DataArray(values, dims=("c", "y", "x"))
    np.testing.assert_array_equal(pf.despeckle(named, axes=(0, 1, 2)), pf.despeckle(values))
    np.testing.assert_array_equal(
        pf.despeckle(named, spacing=(5, 1, 1)), pf.despeckle(values, channel_axis=0)
    )


def test_the_shell_takes_a_map_and_lengths_in_the_files_unit(tmp_path, capsys):
    values = noisy(np.stack([50 * CELLS[:48, :48]] * 3), 5).astype("f4")
    source, output, levels = (tmp_path / name for name in ("in.tif", "out.tif", "noise.tif"))
    pf.io.write(source, pf.io.Image(values, "TYX", dict(Y=0.25, X=0.25), dict(Y="µm", X="µm")))
    tifffile.imwrite(levels, np.full((48, 48), 5, "f4"))

    def run(*flags):
        return main(["denoise", source, output, "--overwrite", *flags]), capsys.readouterr().err

    for length in ("2", "2um", "2000 nm", "8px"):
        assert run("--noise", levels, "--keep-size", length)[0] == 0
        assert pf.Recipe.load(output).steps[0].arguments["keep_size"] == 8
    expected = pf.denoise(values, noise=5, keep_size=8, axes=(1, 2))
    np.testing.assert_allclose(tifffile.imread(output), expected, atol=0.01)
    assert "a number in the file's unit" in run("--keep-size", "wide")[1]
    assert "no longer independent" in run()[1].partition("--joint T")[2]
    assert "note: the time points are filtered together, so they are no" in run("--joint", "T")[1]


def test_a_frame_with_more_detail_is_not_taken_for_a_noisier_one():
    rng = np.random.default_rng(0)
    inside = np.hypot(*np.ogrid[-48:48, -48:48]) < 36
    series = 100.0 * inside + rng.normal(0, 10, (6, 96, 96))
    series[2] += inside * rng.normal(300, 25, inside.shape)
    series[4] += rng.normal(0, 17, inside.shape)
    (sample,) = Subject.of(series, axes=(1, 2)).samples
    levels = frame_levels(sample, pf.NoiseModel(sigma=10))
    assert levels == pytest.approx([1, 1, 1, 1, 2, 1], rel=0.15)


@pytest.mark.parametrize(
    ("shape", "spacing", "size"), [((200, 200), 1, 2), ((12, 64, 64), (2.5, 1, 1), 3.2)]
)
def test_a_keep_size_that_undoes_the_denoising_says_by_how_much(shape, spacing, size):
    noise = np.random.default_rng(0).normal(100, 10, shape)
    with pytest.warns(UserWarning, match=r"also keeps \d+% of the noise") as caught:
        result = pf.denoise(noise, keep_size=size, spacing=spacing)
    said = int(re.search(r"(\d+)%", str(caught[0].message))[1])
    assert said == pytest.approx(100 * result.std() / noise.std(), abs=2)
