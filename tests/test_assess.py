"""`assess`, against filters whose effect is known exactly."""

import re

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import pdefilters as pf
from pdefilters._cli import main

RNG = np.random.default_rng(0)
CLEAN = 200 + 600 * ndimage.gaussian_filter(RNG.normal(size=(260, 260)), 8)
IMAGE, REPEAT = CLEAN + RNG.normal(0, 10, (2, *CLEAN.shape))
#: With so high a threshold it is the heat equation: a Gaussian blur whose variance is 4.
BLUR = pf.Recipe.of(pf.denoise_perona_malik, kappa=1e9, num_iter=16, step=0.125)


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_a_blur_keeps_what_theory_says():
    (found,) = pf.assess(IMAGE, BLUR).channels
    variances = (np.array([2, 4]) / 2.355) ** 2
    expected = 2 * variances / (2 * variances + 4)
    np.testing.assert_allclose(found.kept[:2], expected[:, None].repeat(5, 1), atol=0.02)
    disk = np.pad(1.0 * (np.hypot(*np.ogrid[-8:9, -8:9]) <= 8), 10)
    assert found.kept[3] == pytest.approx(
        ndimage.gaussian_filter(disk, 2)[disk > 0].mean(), abs=0.02
    )
    assert found.noise == pytest.approx(10, rel=0.05)
    assert abs(found.total_change) < 1e-5
    assert (found.false_spots, found.errors, found.flash) == (0, None, None)


def test_a_filter_that_does_nothing_keeps_all_objects_and_all_noise():
    report = pf.assess(IMAGE, pf.Recipe.of(pf.denoise, strength=0))
    assert "All planted objects keep 90%" in str(report)
    assert "100% of the noise is left" in str(report)
    assert report.channels[0].false_spots > 50_000


@pytest.mark.parametrize(
    "keywords", [dict(clean=2 * CLEAN), dict(repeat=REPEAT + 9), dict(axes=(1, 2))], ids=list
)
def test_the_true_error(keywords):
    image = np.stack([IMAGE, REPEAT]) if "axes" in keywords else IMAGE
    weak = pf.Recipe.of(pf.denoise_perona_malik, kappa=1e9, num_iter=2, step=0.125)
    errors = pf.assess(image, weak, **keywords).channels[0].errors
    assert errors.input == pytest.approx(10, rel=0.03)
    assert errors.result == pytest.approx(rms(weak.apply(IMAGE) - CLEAN), rel=0.1)
    assert errors.blur < errors.result


def test_the_noise_left_of_sparse_photons_is_that_of_a_real_empty_field():
    rng = np.random.default_rng(0)
    field = 1500.0 * rng.poisson(0.1, (200, 200)) + rng.normal(700, 100, (200, 200))
    (found,) = pf.assess(field, pf.Recipe.of(pf.denoise)).channels
    assert found.noise_left == pytest.approx(pf.denoise(field).std() / field.std(), abs=0.1)
    assert found.false_spots < 500


def test_the_advised_keep_size_does_better():
    report = pf.assess(IMAGE, pf.Recipe.of(pf.denoise))
    size, width = re.search(
        r"keep_size of (\S+) voxels, those (\d+)", " ".join(str(report).split())
    ).groups()
    (before,) = report.channels
    (after,) = pf.assess(IMAGE, pf.Recipe.of(pf.denoise, keep_size=float(size))).channels
    row = list(before.widths).index(int(width))
    assert before.kept[row].min() < 0.9 < after.kept[row].min()
    assert f"{after.noise_left:.0%} of the noise is left" in " ".join(str(report).split())
    assert before.noise_left < after.noise_left < 0.5


def test_a_joined_series_gets_flashes_and_steps():
    movie = CLEAN[:80, :80] + np.random.default_rng(1).normal(0, 10, (10, 80, 80))
    plain, guarded = (
        pf.assess(movie, pf.Recipe.of(pf.denoise, joint_axis=0, keep_size=size), axes=(1, 2))
        for size in (0, 14)
    )
    (plain,), (guarded,) = plain.channels, guarded.channels
    assert plain.flash < 0.8 < guarded.flash  # what keep_size promises
    assert guarded.step < 0.1
    assert guarded.errors.result < guarded.errors.input / 2


def test_a_lazy_volume_of_any_size_with_channels_and_a_map():
    def noise(block):
        return np.random.default_rng(0).normal(100, [[[[5]]], [[[20]]]], block.shape)

    huge = da.zeros((2, 400, 4000, 4000), chunks=(2, 16, 125, 125)).map_blocks(noise, dtype=float)
    report = pf.assess(
        huge, pf.Recipe.of(pf.denoise_perona_malik), channel_axis=0, spacing=(3, 1, 1)
    )
    assert [one.noise for one in report.channels] == pytest.approx([5, 20], rel=0.05)
    mapped = pf.Recipe.of(pf.denoise, noise=np.full((1100, 600), 10.0))
    (found,) = pf.assess(np.random.default_rng(0).normal(0, 10, (1100, 600)), mapped).channels
    assert found.kept[-1, -1] > 0.9


@pytest.mark.parametrize(
    ("image", "recipe", "keywords", "cause"),
    [
        (IMAGE, "denoise", {}, "must be a Recipe"),
        (IMAGE, BLUR, dict(clean=CLEAN[1:]), "image's shape"),
        (IMAGE, BLUR, dict(repeat=IMAGE), "a copy"),
        (IMAGE, pf.Recipe.of(pf.edges_lsek), {}, "makes a mask"),
        (0 * IMAGE, BLUR, {}, "no measurable noise"),
        (IMAGE[0], BLUR, {}, "2D or 3D"),
    ],
)
def test_bad_input_is_refused_by_its_cause(image, recipe, keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        pf.assess(image, recipe, **keywords)


def test_the_shell_writes_a_page_in_which_users_text_stays_text(tmp_path, capsys):
    source, output, page = (tmp_path / name for name in ("a&b.ome.tif", "b.tif", "r.html"))
    sizes, units = dict(Y=0.1, X=0.1), dict(Y="µm", X="µm")
    names = ["<script>alert(1)</script>", "GFP"]
    image = pf.io.Image(np.stack([IMAGE, REPEAT]), "CYX", sizes, units, channel_names=names)
    pf.io.write(source, image)
    assert main(["denoise", source, output]) == 0
    assert main(["assess", source, output, "--report", page]) == 0
    assert "0.8 µm wide" in capsys.readouterr().out
    text = page.read_text(encoding="utf-8")
    assert "<script" not in text
    assert all(part in text for part in ("&lt;script&gt;", "a&amp;b", "Chen and Pock", "general-2"))
    assert text.count('src="data:image/png') == text.count("src=") == 6
    assert main(["assess", source, output, "--report", page]) == 1

    pf.io.write(other := tmp_path / "other.tif", image.with_data(image.data[:, :99]))
    for files, cause in [
        ((other, output), "was not made from"),
        ((output, source), "raw image first"),
        ((output, output), "raw image first"),
    ]:
        assert main(["assess", *files]) == 1
        assert cause in capsys.readouterr().err
