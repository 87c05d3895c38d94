import threading

import dask.array as da
import numpy as np
import pytest

import pdefilters as pf

pytestmark = pytest.mark.viewer


def preview_region(viewer, layer):
    """Return the preview's values, and where its transform says that they lie in the layer."""
    preview = viewer.layers[f"{layer.name} preview"]
    first, last = (
        layer.world_to_data(preview.data_to_world(corner))
        for corner in (np.zeros(layer.ndim), np.subtract(preview.data.shape[: layer.ndim], 1))
    )
    np.testing.assert_allclose([first, last], np.rint([first, last]), atol=1e-6)
    ends = zip(first, last, strict=True)
    return preview.data, tuple(slice(round(a), round(b) + 1) for a, b in ends)


@pytest.mark.parametrize(
    "kind", ["2d", "3d", "rgb", "time-lapse", "dask", "zarr", "multiscale", "affine", "5d"]
)
def test_it_equals_the_result_while_panning_and_scrolling(user, viewer, kind):
    layer, array, keywords = user.add(kind)
    expected = pf.denoise_perona_malik(array, **keywords)
    dock = user.open()
    camera, seen = viewer.scene.camera, []
    camera.zoom *= 3
    user.click(dock.live)
    for _ in range(2):
        values, region = preview_region(viewer, layer)
        np.testing.assert_array_equal(values, expected[region])
        here = np.rint(layer.world_to_data((*viewer.dims.point[:-2], *camera.center[-2:])))
        assert all(s.start <= i < s.stop for s, i in zip(region, here, strict=True))
        seen.append(region)
        camera.center = np.add(camera.center, 5 * layer.scale[-1])
        for axis in range(layer.ndim - 2):
            viewer.dims.set_current_step(axis, viewer.dims.current_step[axis] + 1)
        user.wait()
    assert all(a != b for a, b in zip(*seen, strict=True))


def test_the_screen_shows_what_the_result_will(user, viewer):
    user.add("affine", colormap="magma")
    dock = user.open()
    viewer.scene.camera.zoom *= 2.5
    raw = viewer.screenshot(flash=False)
    user.click(dock.live)
    previewed = viewer.screenshot(flash=False)
    dock.original.pressed.emit()
    np.testing.assert_array_equal(viewer.screenshot(flash=False), raw)
    dock.original.released.emit()
    user.run(dock)
    final = viewer.screenshot(flash=False)
    assert np.mean(final != raw) > 0.3
    assert np.mean(final != previewed) < 0.002  # screen pixels on the very border of two voxels


def test_a_side_view(user, viewer):
    layer, array, keywords = user.add("3d")
    viewer.dims.order = (1, 2, 0)
    viewer.reset_view()
    user.click(user.open().live)
    values, region = preview_region(viewer, layer)
    assert values.shape == (6, 1, 40)
    np.testing.assert_array_equal(values, pf.denoise_perona_malik(array, **keywords)[region])


def test_a_dragged_slider_ends_on_its_last_value_and_reads_nothing(user, viewer):
    array, reads = user.noisy((8, 40, 40)), []
    lazy = da.from_array(array, (2, 20, 20)).map_blocks(lambda b: reads.append(1) or b, dtype="u2")
    layer = viewer.add_image(lazy, name="lazy", cache=False)
    dock = user.open()
    user.click(dock.live)
    reads.clear()
    kappa, shown = dock.form.fields["kappa"], []
    viewer.layers["lazy preview"].events.data.connect(lambda: shown.append(1))
    for position in range(101, 150):
        kappa.slider.value = position
    user.wait()
    assert not reads
    assert len(shown) <= 2
    assert not kappa.auto.value
    expected = pf.denoise_perona_malik(array, kappa.value, preserve_range=True, dtype="f4")
    values, region = preview_region(viewer, layer)
    np.testing.assert_array_equal(values, expected[region])


def test_a_huge_view_is_previewed_in_its_middle(user, viewer):
    levels = [da.zeros((200, 2**n, 2**n), chunks=(20, 1024, 1024), dtype="u1") for n in (14, 9)]
    layer = viewer.add_image(levels, name="huge", multiscale=True)
    dock = user.open()
    user.type(dock.form.fields["num_iter"], "2")
    user.click(dock.live)
    values, region = preview_region(viewer, layer)
    assert values.size < 2**23
    assert region[1].start + region[1].stop == pytest.approx(2**14, abs=2)
    assert "Zoom in" in dock.status.text()


@pytest.mark.parametrize("how", ["switch off", "close", "hide", "delete it", "3D view"])
@pytest.mark.usefixtures("layer_controls")
def test_it_leaves_nothing_behind(user, viewer, how):
    layer, _, _ = user.add("3d", blending="additive")
    before = (viewer.dims.range, viewer.dims.point, layer.visible, layer.opacity)
    dock = user.open()
    user.click(dock.live)
    assert len(viewer.layers) == 2
    assert viewer.layers.selection.active is layer
    assert dock.layers.count() == 1
    dock.form.fields["num_iter"].slider.value = 20  # work is under way
    {
        "switch off": dock.live.click,
        "close": lambda: user.close(dock),
        "hide": dock.parent().hide,
        "delete it": viewer.layers.pop,
        "3D view": lambda: setattr(viewer.dims, "ndisplay", 3),
    }[how]()
    viewer.scene.camera.zoom *= 2
    user.wait()
    assert list(viewer.layers) == [layer]
    assert (viewer.dims.range, viewer.dims.point, layer.visible, layer.opacity) == before


@pytest.mark.usefixtures("layer_controls")
def test_it_follows_the_layers_look_and_data_and_goes_with_it(user, viewer):
    layer, array, keywords = user.add("2d")
    dock = user.open()
    user.click(dock.live)
    layer.contrast_limits, layer.colormap, layer.data = (450, 600), "green", 2 * array
    user.wait()
    preview = viewer.layers[-1]
    assert (list(preview.contrast_limits), preview.colormap.name) == ([450, 600], "green")
    values, region = preview_region(viewer, layer)
    np.testing.assert_array_equal(values, pf.denoise_perona_malik(2 * array, **keywords)[region])
    viewer.layers.remove(layer)
    user.wait()
    assert not viewer.layers


@pytest.mark.usefixtures("layer_controls")
def test_deleting_all_layers_at_once(user, viewer):
    user.add("2d")
    user.click(user.open().live)
    viewer.layers.select_all()
    viewer.layers.remove_selected()
    user.wait()
    assert not viewer.layers
    user.add("3d")
    user.docks[0].live.setChecked(True)
    user.wait()
    assert len(viewer.layers) == 2
    viewer.layers.clear()
    user.wait()
    assert not viewer.layers


def test_a_bad_value_is_said_in_the_dock_and_shows_no_stale_picture(user, viewer):
    user.add("2d")
    dock = user.open()
    user.click(dock.live)
    user.type(dock.form.fields["kappa"], "-3")
    assert "kappa must be greater than 0" in dock.status.text()
    assert len(viewer.layers) == 1
    assert not user.errors
    user.click(dock.form.fields["kappa"].auto.native)
    assert (dock.status.text(), len(viewer.layers)) == ("", 2)


def test_a_slow_preview_is_a_draft_first_and_then_exact(user, viewer, monkeypatch):
    monkeypatch.setattr("pdefilters._napari.filtering.call._DRAFT_FROM", 0)
    layer = viewer.add_image(array := user.noisy((40, 30, 32)), name="deep")
    dock, shown = user.main(), []
    dock.preview.status.connect(
        lambda text: "draft" in text and shown.append(viewer.layers[-1].data)
    )
    user.click(dock.live)
    values, region = preview_region(viewer, layer)
    expected = pf.denoise(array, preserve_range=True, dtype="f4")[region]
    np.testing.assert_array_equal(values, expected)
    assert 0 < np.std(shown[0] - expected) < 0.2 * np.std(array[region] - expected)
    assert dock.status.text() == ""


def test_a_layer_out_of_view_is_explained_and_run_goes_to_it(user, viewer):
    viewer.add_image(user.noisy((20, 36, 40)), axis_labels=list("zyx"))
    viewer.add_image(user.noisy((6, 36, 40)), axis_labels=list("zyx"), name="thin")
    dock = user.open()
    viewer.dims.set_point(0, 2)
    viewer.scene.camera.center = (0, 9000, 9000)
    user.click(dock.live)
    assert "The view is beside thin" in dock.status.text()
    viewer.dims.set_point(0, 15)
    user.wait()
    assert "The z slider is outside thin" in dock.status.text()
    user.run_on(dock)
    assert viewer.dims.point[0] == 3
    assert viewer.scene.camera.center[-2:] == (18, 20)


def test_the_parameters_are_chosen_once_however_the_view_moves(user, viewer, monkeypatch):
    from pdefilters._core.pool import heed_cancel
    from pdefilters._napari.filtering import call

    viewer.add_image(user.noisy((6, 36, 40)))
    dock, prepare = user.open(), call.prepare
    started, has_moved = [], threading.Event()

    def slowly(*arguments):
        started.append(1)
        has_moved.wait(10)
        heed_cancel()
        return prepare(*arguments)

    monkeypatch.setattr(call, "prepare", slowly)
    monkeypatch.setattr("pdefilters._napari.filtering.preview.GRACE_SECONDS", 0.0)
    viewer.reset_view()
    dock.reset()
    user.until(lambda: started)
    for _ in range(3):
        dock.live.click()
    viewer.dims.set_point(0, 5)
    user.until(lambda: not dock.preview._after_move.isActive())
    has_moved.set()
    user.wait()
    assert len(started) == 1
    assert dock.preview.patches[0].layer.data_to_world((0, 0, 0))[0] == 5
