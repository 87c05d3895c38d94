"""Streaming, recipes, commands and folders."""

import numpy as np
import pytest
import tifffile

import pdefilters as pf

pytestmark = pytest.mark.viewer


@pytest.mark.parametrize("kind", ["dask", "5d", "rgb"])
def test_a_layer_too_large_for_memory_is_streamed(user, viewer, tmp_path, monkeypatch, kind):
    from pdefilters._napari.filtering import run

    monkeypatch.setattr(run, "fits_memory", lambda size: False)
    layer, array, keywords = user.add(kind)
    if kind == "dask":
        array = user.noisy((3, 1100, 1100))
        layer.data = array
    dock = user.open()
    user.picks(tmp_path / "result")
    result = user.run(dock)
    assert result.multiscale or kind != "dask"
    values = result.data[0] if result.multiscale else result.data
    assert not isinstance(values, np.ndarray)
    np.testing.assert_array_equal(values, pf.denoise_perona_malik(array, **keywords))
    np.testing.assert_array_equal(result.extent.world, layer.extent.world)
    stored = pf.Recipe.load(tmp_path / "result.ome.zarr")
    assert stored.to_dict() == result.metadata["pdefilters_recipe"]

    user.click(dock.run)
    assert "exists" in user.errors[0]
    assert "--" not in user.errors[0].replace(str(tmp_path), "")


def test_a_recipe_brings_its_filter_and_exact_values_to_another_dock(user, tmp_path):
    _, array, keywords = user.add("3d")
    flat = keywords | dict(axes=(1, 2), spacing=None)
    recipe = pf.Recipe.resolve(pf.denoise_fourth_order, 3 * array, num_iter=4, **flat)
    recipe.save(tmp_path / "recipe.json")
    dock = user.open()
    user.picks(tmp_path / "recipe.json")
    user.choose(dock, "Load recipe")
    assert dock.axes.mode.currentText() == "slice by slice"
    np.testing.assert_array_equal(user.run(dock).data, recipe.apply(array, **keywords))

    (tmp_path / "recipe.json").write_text("{")
    user.choose(dock, "Load recipe")
    assert "recipe.json" in user.errors[0]


@pytest.mark.parametrize("adapt", [True, False])
def test_a_folder_is_filtered_past_a_bad_file(user, tmp_path, adapt):
    _, array, keywords = user.add("2d")
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a.tif").write_text("not an image")
    tifffile.imwrite(tmp_path / "in" / "b.tif", 3 * array)
    report = user.batch(user.open(), tmp_path / "in", tmp_path / "out", adapt)
    recipe = pf.Recipe.resolve(pf.denoise_perona_malik, 3 * array if adapt else array, **keywords)
    result = tifffile.imread(tmp_path / "out" / "b.tif")
    np.testing.assert_array_equal(result, recipe.apply(3 * array))
    assert "Filtered 1 of 2" in report
    assert "✗ a.tif" in report


@pytest.mark.parametrize(
    "case", ["defaults", "typed, slice by slice", "corrected axes", "blur and mask", "no file"]
)
def test_the_copied_command_gives_the_result(user, viewer, tmp_path, monkeypatch, case):
    monkeypatch.chdir(tmp_path)
    array, path = user.noisy((5, 2, 20, 24)), tmp_path / "it's a stack.tif"
    metadata = dict(axes="ZCYX", spacing=0.4, unit="um")
    tifffile.imwrite(path, array, imagej=True, resolution=(10, 10), metadata=metadata)
    if case == "no file":
        tifffile.imwrite("INPUT.tif", user.add("3d")[1])
    else:
        viewer.open(path, plugin="pdefilters")
    dock = user.open("Deblur with bad pixels" if case == "blur and mask" else "Perona-Malik")
    if case == "typed, slice by slice":
        user.type(dock.form.fields["kappa"], "55.5")
        dock.form.fields["diffusivity"].widget.native.setCurrentText("monteil beghdadi")
        dock.axes.mode.setCurrentText("slice by slice")
    elif case == "corrected axes":
        dock.axes.roles[0].widget.native.setCurrentText("time")
        user.type(dock.axes.sizes[1], "0.2")
    elif case == "blur and mask":
        tifffile.imwrite("mask.tif", (array[0, 0] > 750).astype("u1"))
        (dock.form.fields["mask"].box.choice,) = viewer.open("mask.tif", plugin="pdefilters")
        dock.layers.choice = viewer.layers[0]
    result = np.stack([layer.data for layer in user.run_on(dock)], axis=1).squeeze()
    (output,) = user.command(dock, tmp_path)
    np.testing.assert_array_equal(tifffile.imread(output), result)
