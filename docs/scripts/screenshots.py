"""Make the pictures of docs/napari.md from the project's own samples, on a laptop's screen.

xvfb-run -a -s "-screen 0 1366x768x24" python docs/scripts/screenshots.py
"""

import os
import tempfile
import time
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""  # napari's default settings, not yours

import napari
import numpy as np
from PIL import Image
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication

import pdefilters as pf
from pdefilters._napari.controls.worker import Worker
from pdefilters.samples import _phantoms

IMAGES = Path(__file__).resolve().parents[1] / "images"
#: What a title bar and a task bar leave of 1366 x 768.
WINDOW = (1366, 700)


def settle(dock):
    """Let the dock finish its work and the window redraw."""
    quiet = 0
    while quiet < 10:
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        time.sleep(0.02)
        quiet = 0 if any(worker.busy for worker in dock.findChildren(Worker)) else quiet + 1


def save(dock, name, folder=IMAGES):
    """Save a picture of the window."""
    settle(dock)
    picture = Image.fromarray(dock.viewer.screenshot(canvas_only=False, flash=False))
    picture.convert("RGB").save(Path(folder, f"napari-{name}.png"), optimize=True)


def opened(path):
    """Return the main dock in a new window with a file."""
    viewer = napari.Viewer()
    viewer.window.resize(*WINDOW)
    viewer.open(path, plugin="pdefilters")
    dock = viewer.window.add_plugin_dock_widget("pdefilters", "Denoise, sharpen, deblur")[1]
    settle(dock)
    viewer.reset_view()
    return dock


def write_stack(path):
    """Write the cells, with a dimmer copy that is turned round as a second channel."""
    cells = _phantoms.fluorescence()
    second = 100 + 8 * np.random.default_rng(0).poisson((cells.clean[:, ::-1, ::-1] - 100) / 16)
    stack = np.stack([cells.noisy, second.astype(np.uint16)], axis=1)
    spacing = dict(zip("ZYX", cells.spacing, strict=True))
    pf.io.write(path, pf.io.Image(stack, "ZCYX", spacing, dict.fromkeys("ZYX", cells.unit)))


def deconvolving():
    """Preview the filaments with typed optics, and then with a field of beads."""
    pf.samples.write("filaments", "filaments.tif")
    pf.samples.write("beads", "beads.tif")
    dock = opened("filaments.tif")
    dock.jobs.buttons["Deconvolve"].click()
    blur = dock.form.fields["psf"]
    blur.box.choice = "widefield"
    for name, value in dict(lens_na=1.1, emission_wavelength=520, immersion="water").items():
        blur.entries["widefield"][name]._edit(value)
    dock.live.click()
    save(dock, "optics")
    dock.live.click()

    viewer = dock.viewer
    (beads,) = viewer.open("beads.tif", plugin="pdefilters")
    beads.visible = False
    viewer.layers.selection.active = viewer.layers[0]
    settle(dock)
    blur.box.choice = beads
    dock.live.click()
    save(dock, "beads")
    viewer.close()


def learning():
    """Open the controls that learn from a second exposure."""
    pf.samples.write("grain", "grain.tif")
    pf.samples.write("grain-repeat", "grain-repeat.tif")
    dock = opened("grain.tif")
    (repeat,) = dock.viewer.open("grain-repeat.tif", plugin="pdefilters")
    repeat.visible = False
    dock.viewer.layers.selection.active = dock.viewer.layers[0]
    settle(dock)
    dock.learn.toggle.click()
    dock.learn.second_look.partner.choice = repeat
    dock.window().activateWindow()
    dock.learn.start.setFocus()
    save(dock, "learn")
    dock.viewer.close()


def main():
    """Walk through the page."""
    deconvolving()
    learning()
    Path("images").mkdir()
    write_stack("images/cells.tif")
    dock = opened("images/cells.tif")
    dock.live.click()
    save(dock, "preview")
    dock.run.click()
    settle(dock)

    compare = dock.compare
    dock.tabs.setCurrentWidget(compare)
    compare.views.mode = "Side by side"
    save(dock, "side-by-side")
    compare.views.mode = "Off"
    compare.tabs.setCurrentIndex(2)
    compare.try_all.start.click()
    save(dock, "try-all")
    compare.tabs.setCurrentIndex(3)
    compare.assessment.result.choice = dock.viewer.layers[-1]
    compare.assessment.start.click()
    save(dock, "assess")
    dock.tabs.setCurrentWidget(dock.batch)
    dock.batch.source.line_edit.value, dock.batch.target.line_edit.value = "images", "results"
    dock.batch.start.click()
    save(dock, "batch")
    dock.viewer.close()

    head = _phantoms.mri()
    _phantoms.write_dicom("head", head.noisy, head.spacing)
    dock = opened("head")
    dock.viewer.theme = "light"
    dock.jobs.fold.toggle.click()
    dock.jobs.choose("denoise_perona_malik")
    dock.live.click()
    save(dock, "method")
    dock.viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        main()
        os.chdir(IMAGES)
