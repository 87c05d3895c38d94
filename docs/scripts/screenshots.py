"""Make the pictures of docs/napari.md from the project's own samples.

xvfb-run -a -s "-screen 0 1600x1000x24" python docs/scripts/screenshots.py
"""

import os
import time
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""  # napari's default settings, not yours

import napari
from PIL import Image
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication

from pdefilters._napari.controls.worker import Worker

IMAGES = Path(__file__).parents[1] / "images"


def settle(dock):
    """Let the dock finish its work and the window redraw."""
    quiet = 0
    while quiet < 10:
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        time.sleep(0.02)
        quiet = 0 if any(worker.busy for worker in dock.findChildren(Worker)) else quiet + 1


def save(viewer, dock, name):
    """Save a picture of the window."""
    settle(dock)
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
    picture.save(IMAGES / f"napari-{name}.png", optimize=True)


def open_dock(viewer, name):
    """Show one dock alone."""
    viewer.window.remove_dock_widget("all")
    dock = viewer.window.add_plugin_dock_widget("pdefilters", name)[1]
    settle(dock)
    return dock


def main():
    """Walk through the tutorial."""
    viewer = napari.Viewer()
    viewer.window.resize(1240, 830)
    clean, cells = viewer.open_sample("pdefilters", "fluorescence")
    dock = open_dock(viewer, "Denoise, sharpen, deblur")
    viewer.reset_view()
    viewer.scene.camera.zoom *= 1.9
    dock.live.click()
    save(viewer, dock, "preview")
    dock.run.click()
    settle(dock)

    dock = open_dock(viewer, "Compare")
    dock.views.mode = "Side by side"
    save(viewer, dock, "side-by-side")
    dock.views.mode = "Off"
    dock.tabs.setCurrentIndex(1)
    dock.table.reference.choice = clean
    dock.table.measure.click()
    dock.profile.draw.click()
    viewer.layers[-1].add_lines([[150, 75], [132, 180]])
    save(viewer, dock, "measure")

    del viewer.layers[2:]
    viewer.layers.selection.active = cells
    dock.tabs.setCurrentIndex(2)
    dock.try_all.layers.choice = cells
    dock.try_all.start.click()
    save(viewer, dock, "try-all")

    viewer.layers.clear()
    viewer.theme = "light"
    viewer.open_sample("pdefilters", "mri")
    dock = open_dock(viewer, "Perona-Malik")
    viewer.reset_view()
    dock.axes.fold.toggle.click()
    dock.form.fields["kappa"].slider.value = 95
    dock.live.click()
    save(viewer, dock, "threshold")
    viewer.close()


if __name__ == "__main__":
    main()
