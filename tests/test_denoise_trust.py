"""`denoise` on noise that fits no simple model, and what it must never do."""

import io

import dask.array as da
import numpy as np
import pytest
from PIL import Image
from scipy import fft, ndimage
from shared_data import noisy
from skimage import data
from spots import Spots

import pdefilters as pf

CELLS = ndimage.gaussian_filter(data.cell()[260:516, 260:516].astype(float), 1) + 0.3 * (
    ndimage.gaussian_filter(data.camera()[:256, 128:384].astype(float), 1.5)
)
TISSUE = 60 + 100 * ndimage.gaussian_filter(1.0 * data.binary_blobs(64, 0.2, 3, rng=1)[:32], 1)


def error(result, clean):
    return np.sqrt(np.mean((result - clean) ** 2))


def best_blur(image, clean):
    return min(error(ndimage.gaussian_filter(image, s), clean) for s in (0.5, 0.7, 1, 1.4, 2, 3, 4))


def chosen_noise(image):
    return pf.Recipe.resolve(pf.denoise, image).steps[0].parameters[0]["noise"]


def coloured(clean, gain):
    frequencies = np.ix_(*map(fft.fftfreq, clean.shape))
    noise = fft.ifftn(fft.fftn(noisy(0 * clean, 1)) * gain(*frequencies[::-1])).real
    return clean + 15 * noise / noise.std(), clean


def uneven(clean):
    return clean + noisy(0 * clean, 1) * np.geomspace(5, 25, clean.shape[-1]), clean


def ct(clean):
    return coloured(clean, lambda x, y, z=0: np.hypot(x, y) ** 0.5 * np.exp(-14 * (x * x + y * y)))


def rows(clean):
    return noisy(clean, 12) + noisy(0 * clean[..., :1], 5, seed=1), clean


def turned(clean):
    return [
        ndimage.rotate(a, 9, reshape=False, order=1, mode="mirror")
        for a in (noisy(clean, 20), clean)
    ]


def enlarged(clean):
    clean = clean[(slice(None, None, 2),) * clean.ndim]
    return [
        ndimage.zoom(a, 2, order=1, grid_mode=True, mode="reflect")
        for a in (noisy(clean, 20), clean)
    ]


def resliced(clean):
    zoom = [3] + [1] * (clean.ndim - 1)
    return [ndimage.zoom(a, zoom, order=1) for a in (noisy(clean[::3], 20), clean[::3])]


def compressed(clean):
    file, picture = io.BytesIO(), noisy(0.7 * clean + 30, 12).round().clip(0, 255).astype("u1")
    Image.fromarray(picture.reshape(-1, clean.shape[-1])).save(file, "JPEG", quality=70)
    return np.asarray(Image.open(file), float).reshape(clean.shape), 0.7 * clean + 30


@pytest.mark.parametrize("clean", [CELLS, TISSUE], ids=["2D", "3D"])
@pytest.mark.parametrize("kind", [uneven, ct, turned, enlarged, resliced, compressed])
def test_other_noise_is_met_blindly_and_beats_any_blur(kind, clean):
    image, clean = kind(clean)
    assert chosen_noise(image) == "blind"
    assert error(pf.denoise(image), clean) < best_blur(image, clean)


def test_a_cameras_row_noise_goes_about_as_by_the_best_blur():
    image, clean = rows(CELLS)
    assert error(pf.denoise(image), clean) < 1.05 * best_blur(image, clean)


def test_a_tomograms_missing_wedge():
    image, clean = coloured(
        TISSUE / 4, lambda x, y, z: (abs(z) < 1.5 * abs(x)) * np.hypot(x, z) ** 0.4
    )
    assert error(pf.denoise(image), clean) < best_blur(image, clean)


@pytest.mark.parametrize("clean", [CELLS, TISSUE], ids=["2D", "3D"])
@pytest.mark.parametrize("kind", [ct, turned, enlarged, compressed])
def test_the_level_of_correlated_noise_is_measured(kind, clean):
    image, clean = kind(clean)
    model = pf.estimate_noise(image)
    assert model.correlation
    assert model.sigma == pytest.approx(error(image, clean), rel=0.25)


@pytest.mark.parametrize("clean", [CELLS, TISSUE], ids=["2D", "3D"])
def test_a_model_that_holds_is_used(clean):
    assert chosen_noise(noisy(clean, 10))["sigma"] == pytest.approx(10, rel=0.05)
    photons = 3.0 * np.random.default_rng(0).poisson(clean / 2)
    assert chosen_noise(photons)["gain"] == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("corner", [(40, 1700), (1530, 310)])
def test_a_small_object_in_a_wide_field_is_found(corner):
    photons, place = np.ones((2000, 2100)), tuple(slice(a, a + 80) for a in corner)
    photons[place] += 60 * (np.hypot(*np.ogrid[-40:40, -40:40]) < 30)
    image = noisy(2.0 * np.random.default_rng(0).poisson(photons) + 100, 3).astype("f4")
    model = pf.estimate_noise(image)
    assert model.variance(222) ** 0.5 == pytest.approx((4 * 61 + 9) ** 0.5, rel=0.2)
    assert pf.estimate_noise(da.from_array(image, 700)) == model
    result = pf.Recipe.resolve(pf.denoise, image).apply(image[place])
    assert error(result, 2 * photons[place] + 100) < 3  # the noise is 16 in the object


@pytest.mark.parametrize("background", [3, 5, 7, 9.5])
@pytest.mark.parametrize("seed", range(3))
def test_clipped_fluorescence_is_not_taken_for_mri(background, seed):
    cells = np.maximum(CELLS - np.median(CELLS), 0)
    image = np.maximum(noisy(cells + background, 5, seed), 0)
    assert pf.estimate_noise(image).kind != "rician"
    assert pf.denoise(image)[cells == 0].mean() == pytest.approx(image[cells == 0].mean(), abs=0.3)


@pytest.mark.parametrize("name", ["camera", "brick", "text", "coins", "page"])
def test_a_clean_image_is_not_harmed(name):
    clean = getattr(data, name)().astype(float)
    assert error(pf.denoise(clean), clean) < 1


@pytest.mark.parametrize("shape", [(200, 200), (24, 64, 64)])
@pytest.mark.parametrize("photons", [0.05, 0.5, 10])
def test_pure_noise_gets_no_spots_and_keeps_its_mean(shape, photons):
    counts = np.random.default_rng(1).poisson(photons, shape).astype(float)
    result = pf.denoise(counts)
    assert result.max() < photons + 0.6 * counts.std()
    assert result.mean() == pytest.approx(counts.mean(), rel=1e-3)


def test_most_faint_spots_can_still_be_found_and_clear_ones_measured():
    faint, clear = (Spots((768, 768), 1.5, 10, clarity) for clarity in (4.5, 15))
    blurs = [faint.found(ndimage.gaussian_filter(faint.image, s)) for s in (1, 1.4, 2)]
    assert faint.found(pf.denoise(faint.image)) >= 0.93 * max(blurs)
    assert abs(clear.intensity_change(pf.denoise(clear.image))) < 0.05


def test_two_thirds_of_the_faint_spots_in_a_volume_can_still_be_found():
    faint = Spots((48, 240, 240), 2, 50)  # the worst case of the manual's table
    blurred = ndimage.gaussian_filter(faint.image, 2)
    assert faint.found(pf.denoise(faint.image)) >= 2 / 3 * faint.found(blurred)


@pytest.mark.parametrize(("width", "height"), [(1.3, 15), (2, 10)])
def test_coarse_grain_among_many_edges_is_named_and_the_remedy_helps(width, height):
    rng = np.random.default_rng(0)
    patches = ndimage.gaussian_filter(rng.normal(size=(256, 256)), 9) > 0
    clean = 100 + 90 * ndimage.gaussian_filter(1.0 * patches, 2)
    grain = ndimage.gaussian_filter(rng.normal(size=clean.shape), width)
    image = clean + height * grain / grain.std() + rng.normal(0, 10, clean.shape)
    with pytest.warns(UserWarning, match="coarse grain.*strength=2"):
        result = pf.denoise(image)
    assert error(pf.denoise(image, strength=2), clean) < error(result, clean)


def test_one_tile_of_an_empty_mosaic():
    mosaic, tile = np.zeros((1500, 1300), "f4"), np.s_[1200:1456, 40:296]
    mosaic[tile] = noisy(CELLS, 15)
    result = pf.denoise(mosaic)
    assert error(result[tile], CELLS) < 5
    np.testing.assert_array_equal(result == 0, mosaic == 0)


@pytest.mark.parametrize(
    ("image", "reason"),
    [
        (data.shepp_logan_phantom(), "no noise was found"),
        (noisy(CELLS[:20, :20], 9).repeat(12, 0).repeat(12, 1), "enlarged"),
        (np.full((40, 40), 7.0), "have the value 7"),
        (np.full((40, 40), np.nan), "missing"),
    ],
)
@pytest.mark.parametrize("method", ["auto", "two_band"])
def test_an_unchanged_image_gets_a_reason(image, reason, method):
    with pytest.warns(UserWarning, match=reason):
        np.testing.assert_array_equal(pf.denoise(image, method), image)


def test_a_repeated_slice_is_named():
    with pytest.warns(UserWarning, match="channel . .* repeats itself along axis 1"):
        pf.denoise(np.broadcast_to(noisy(CELLS[:60, :60], 9), (2, 6, 60, 60)), channel_axis=0)
