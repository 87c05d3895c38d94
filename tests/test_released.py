"""What the releases wrote and offered. The files in released/ are theirs, and never change."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from public_face import public_face

import pdefilters as pf
from pdefilters._runs import passes
from pdefilters._runs.upgrade import as_version_2

FOLDER = Path(__file__).with_name("released") / "0.1.0"
with np.load(FOLDER / "arrays.npz") as file:
    ARRAYS = dict(file)
SECOND = FOLDER.with_name("0.2.0")
with np.load(SECOND / "arrays.npz") as file:
    SECOND_ARRAYS = dict(file)


@pytest.mark.parametrize("folder", [FOLDER, SECOND], ids=lambda folder: folder.name)
def test_its_names_arguments_flags_and_widgets_remain(folder):
    now = public_face()
    for name, before in json.loads((folder / "names.json").read_text("utf-8")).items():
        assert set(before) <= set(now[name]), name
        if name.startswith("pf"):
            positional = [argument for argument in before if not argument.startswith("*")]
            assert [a for a in now[name] if not a.startswith("*")][: len(positional)] == positional


@pytest.mark.parametrize("path", sorted(FOLDER.glob("recipes/*")), ids=lambda path: path.stem)
def test_its_recipes_replay_as_they_were(path):
    recipe, expected = pf.Recipe.load(path), ARRAYS[path.stem]
    assert pf.Recipe.from_json(recipe.to_json()) == recipe
    # Other processors round differently, and the deblurring stops by a tolerance.
    share = 1e-3 if path.stem == "deblur_impulse" else 1e-5
    result = recipe.apply(ARRAYS["volume"][4])
    np.testing.assert_allclose(result, expected, rtol=0, atol=share * expected.max())


@pytest.mark.parametrize("suffix", ["tif", "ome.tif", "ome.zarr", "nii", "nii.gz", "mrc", "nrrd"])
def test_its_outputs_open_whole(suffix):
    image = pf.io.read(FOLDER / "outputs" / f"a.{suffix}", lazy=False)
    assert (image.axes, image.units["X"], image.notes) == ("ZYX", "µm", ())
    assert image.spacing == dict(Z=0.3, Y=0.1, X=0.1)
    np.testing.assert_array_equal(image.data, ARRAYS["outputs"])
    recipe = pf.Recipe.load(FOLDER / "outputs" / f"a.{suffix}")
    replayed = recipe.apply(ARRAYS["volume"][:3, :12, :14], **image.keywords)
    np.testing.assert_allclose(replayed, image.data, rtol=1e-6)


def test_its_picture_opens_whole():
    image = pf.io.read(FOLDER / "outputs" / "a.png")
    replayed = pf.Recipe.from_json(image.recipe).apply(ARRAYS["volume"][4, :12, :14])
    np.testing.assert_array_equal(image.data, np.rint(replayed))


@pytest.mark.parametrize("lost", [None, "result/0/c/1/0", "step-0/64-80_0-160"])
def test_its_unfinished_run_resumes(lost, tmp_path, monkeypatch):
    folder = shutil.copytree(FOLDER / "run.zarr.partial", tmp_path / "run.zarr.partial")
    if lost:
        (folder / lost).write_bytes(b"")
    image = pf.io.Image(np.tile(ARRAYS["volume"][3], (4, 4)), "YX")
    recipe = pf.Recipe.of("despeckle") + pf.Recipe.of("denoise_perona_malik", num_iter=2)
    with pytest.raises(ValueError, match="the parameters changed"):
        pf.process(image, tmp_path / "run.zarr", pf.Recipe.of("despeckle"))
    rows, advance = [], passes.Advance.__call__

    def counted(self, region, *rest):
        rows.append(region[0].stop - region[0].start)
        assert region[1] == slice(0, 160)
        advance(self, region, *rest)

    monkeypatch.setattr(passes.Advance, "__call__", counted)
    report = pf.process(image, tmp_path / "run.zarr", recipe, memory="1MB", workers=1)
    assert "resuming" in report.notes[0]
    assert sum(rows) == 144 - 36 + {None: 0, "result/0/c/1/0": 18, "step-0/64-80_0-160": 16}[lost]
    assert report.recipe.steps[1].parameters[0]["kappa"] == 25.411218895270586
    result = pf.io.read(tmp_path / "run.zarr", lazy=False).data
    np.testing.assert_allclose(result, report.recipe.apply(image.data), rtol=1e-6)


@pytest.mark.parametrize("path", sorted(SECOND.glob("recipes/*")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore:.*(total of these sparse|not converged|does not fit)")
def test_the_second_releases_recipes_replay_with_their_hot_pixels_and_negative_values(path):
    recipe, expected = pf.Recipe.load(path), SECOND_ARRAYS[path.stem]
    image = SECOND_ARRAYS[path.stem.partition("-")[0]]
    keywords = dict(axes=(1, 2)) if "joint" in path.stem else dict(spacing=(3, 1, 1)[-image.ndim :])
    share = 2e-3 if "deconvolve" in path.stem else 1e-5
    for same in (recipe, pf.Recipe.from_json(recipe.to_json())):
        result = same.apply(image, **keywords)
        np.testing.assert_allclose(result, expected, rtol=0, atol=share * expected.max())


@pytest.mark.parametrize("suffix", ["ome.tif", "ome.zarr", "nii.gz"])
def test_the_second_releases_outputs_open_whole_and_replay(suffix):
    path = SECOND / "outputs" / f"a.{suffix}"
    image = pf.io.read(path, lazy=False)
    assert (image.axes, image.spacing) == ("ZYX", dict(Z=0.3, Y=0.1, X=0.1))
    np.testing.assert_array_equal(image.data, SECOND_ARRAYS["outputs"])
    replayed = pf.Recipe.load(path).apply(SECOND_ARRAYS["volume"][:3, 8:24, 6:26], **image.keywords)
    np.testing.assert_allclose(replayed, image.data, atol=1e-3)


def test_the_second_releases_unfinished_run_resumes_as_it_began(tmp_path):
    shutil.copytree(SECOND / "run.zarr.partial", tmp_path / "run.zarr.partial")
    image = pf.io.Image(SECOND_ARRAYS["volume"], "TYX")
    report = pf.process(image, tmp_path / "run.zarr", pf.Recipe.of("denoise"))
    assert "resuming" in report.notes[0]
    result = pf.io.read(tmp_path / "run.zarr", lazy=False).data
    np.testing.assert_allclose(result, SECOND_ARRAYS["run"], atol=0.01)
    np.testing.assert_array_equal(report.recipe.apply(image.data, axes=(1, 2))[2:], result[2:])


@pytest.mark.parametrize("path", sorted(SECOND.glob("recipes/*")), ids=lambda path: path.stem)
def test_a_run_that_began_with_a_resolved_recipe_is_recognised(path):
    (step,) = pf.Recipe.load(path).steps
    (stored,) = json.loads(path.read_text("utf-8"))["steps"]
    assert list(as_version_2(step).parameters) == stored["parameters"]
