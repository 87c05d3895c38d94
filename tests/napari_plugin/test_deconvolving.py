"""Deconvolution in the dock, from the PSF to the comparison."""

import numpy as np
import pytest
from scipy import ndimage, signal

import pdefilters as pf

PIXEL = dict(scale=(0.06, 0.06), units=["um"] * 2)
PSF = pf.psf.widefield(1.3, 520, (0.06, 0.06), shape=(31, 31))


def spots(shape, psf, peak=20_000):
    points = ndimage.gaussian_filter(1.0 * (np.random.default_rng(0).random(shape) < 0.01), 0.7)
    mean = signal.fftconvolve(points, psf, "same").clip(0)
    return np.random.default_rng(0).poisson(10 + peak * mean / mean.max()).astype("u2")


def test_the_psf_is_shown_and_its_warning_has_a_button_that_fits_it(user, viewer):
    viewer.add_image(spots((72, 72), pf.psf.widefield(1.3, 520, PIXEL["scale"])), **PIXEL)
    dock = user.open("Deconvolve")
    blur, view = dock.form.fields["psf"], dock.psf_views["deconvolve"]
    blur.box.choice = "widefield"
    entries = blur.entries["widefield"]
    assert "depth" in entries
    assert "excitation_wavelength" in blur.entries["confocal"]
    for name, text in dict(lens_na="1", emission_wavelength="520", immersion="oil").items():
        user.type(entries[name], text)
    assert "0.27 µm" in view.widths.text()  # Airy's 0.51 λ/NA, and a little for the pixels
    (warning,) = dock.warnings.rows
    assert warning.label.text().startswith("⚠ The PSF does not fit this image well, and NA 1.")
    assert "faint signal" not in warning.label.text()
    warning.details.click()
    assert "faint signal" in warning.label.text()
    user.click(warning.remedy)
    assert entries["lens_na"].value == pytest.approx(1.3, abs=0.05)
    assert [row.whole for row in dock.warnings.rows] == []
    assert "0.21 µm" in view.widths.text()


@pytest.mark.usefixtures("full_window")
def test_a_field_of_beads_is_shown_and_is_named_in_code_and_command(user, viewer, tmp_path):
    points = np.zeros((96, 96))
    points[[20, 25, 70, 72, 74], [20, 70, 30, 75, 78]] = 3000 / PSF.max()
    beads = np.random.default_rng(0).poisson(100 + signal.fftconvolve(points, PSF, "same").clip(0))
    for name, values in (("beads", beads.astype("u2")), ("a", spots((40, 40), PSF, 500))):
        pf.io.write(tmp_path / f"{name}.tif", pf.io.Image(values, "YX"))
        viewer.open(str(tmp_path / f"{name}.tif"), plugin="pdefilters")
    dock = user.open("Deconvolve")
    blur = dock.form.fields["psf"]
    blur.box.choice = viewer.layers["beads"]
    user.wait()
    assert "mean of 3 of the" in blur.remark.text()
    assert [p.isVisible() for p in dock.psf_views["deconvolve"].pictures] == [True, True, False]
    picture = dock.psf_views["deconvolve"].pictures[0]
    user.until(lambda: picture.height() >= picture.pixmap().height(), seconds=5)
    sigma = dock.call.plans[0].parameters["noise"]["sigma"]
    assert f"about {sigma:.3g} grey levels; in bright parts" in dock.form.findings.text()
    (result,) = user.run_on(dock)
    for steps in (1, 2):  # a second step needs a recipe
        code, names = user.choose(dock, "Copy as Python"), dict(viewer=viewer)
        assert "viewer.layers['beads']" in code
        assert len(code) < 3000
        exec(code, names)
        np.testing.assert_array_equal(names["result"], result.data)
        assert "beads.tif" in user.choose(dock, "Copy as command")
        *_, output = user.command(dock, tmp_path)
        np.testing.assert_array_equal(pf.io.read(output).data, result.data)
        if steps == 1:
            dock.adopt("despeckle", [{}])
            (result,) = user.run_on(dock)


def test_one_solution_serves_every_slice_and_then_run(user, viewer, monkeypatch):
    from pdefilters._core.job import Job

    psf = pf.psf.gaussian((1.0, 1.2, 1.2))
    image = spots((30, 32, 32), psf, 300)
    viewer.add_image(image, axis_labels=list("zyx"))
    dock, solved, compute = user.open("Deconvolve"), [], Job.compute
    monkeypatch.setattr(Job, "compute", lambda *a, **k: solved.append(1) or compute(*a, **k))
    dock.adopt("deconvolve", [dict(psf=psf, weight=0.05)])
    viewer.reset_view()
    dock.live.setChecked(True)
    viewer.dims.set_current_step(0, 3)
    user.wait()
    viewer.dims.set_current_step(0, 28)
    user.wait()
    shown = dock.preview.patches[0].layer.data
    assert "approximate" not in dock.status.text()
    (result,) = user.run_on(dock)
    assert len(solved) == 1
    np.testing.assert_array_equal(shown[0], result.data[28])
    expected = pf.deconvolve(image, psf, weight=0.05, preserve_range=True, dtype="f4")
    np.testing.assert_array_equal(result.data, expected)


def test_side_by_side_shows_the_visible_channels_and_none_burns_out(user, viewer, tmp_path):
    pf.io.write(tmp_path / "a.tif", pf.io.Image(np.stack([spots((40, 40), PSF, 900)] * 3), "CYX"))
    raw = viewer.open(str(tmp_path / "a.tif"), plugin="pdefilters")
    raw[1].visible = False
    dock = user.main()
    dock.adopt("deconvolve", [dict(psf=PSF, weight=0.02)])
    results = user.run_on(dock)
    assert [layer.visible for layer in results] == [True, False, True]
    dock.tabs.setCurrentWidget(dock.compare)
    dock.compare.views.mode = "Side by side"
    assert [layer.visible for layer in (*raw, *results)] == [True, False, True] * 2
    grid, layers = viewer.canvas.grid, viewer.layers
    assert [grid.position(i, layers)[1] for i in (0, 2, 3, 5)] == [0, 0, 1, 1]
    assert np.mean(results[0].data >= results[0].contrast_limits[1]) < 0.005
    assert "own contrast" in dock.compare.views.status.text()


def test_deconvolving_a_denoised_layer_advises_the_raw_one(user):
    layer, _, _ = user.add("2d")
    dock = user.main()
    user.method(dock, "Perona-Malik")
    user.run_on(dock)
    user.click(dock.jobs.buttons["Deconvolve"])
    assert "Deconvolve the raw one" in dock.is_result.label.text()
    user.click(dock.is_result.buttons["Back to the original"])
    assert (dock.layers.layer, dock.is_result.isVisible()) == (layer, False)
