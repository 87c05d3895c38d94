"""Denoise the 3D sample, write the result and a picture, and show both in napari."""

import os
import sys
from pathlib import Path

import numpy as np

import pdefilters as pf
from pdefilters._cli.picture import write_panels
from pdefilters._core.jit import on_compile
from pdefilters.samples._phantoms import fluorescence

#: The window's size in pixels, on a screen that has room for it.
WIDTH, HEIGHT = 1500, 800

stack = fluorescence()
keywords = dict(spacing=stack.spacing, preserve_range=True)
print(f"A {stack.noisy.shape} confocal stack with {pf.estimate_noise(stack.noisy, **keywords)}")
with on_compile(lambda: print("Compiling the kernels; this happens once.")):
    result = pf.denoise(stack.noisy, dtype=np.float32, **keywords)
for name, volume in (("before", stack.noisy), ("after", result)):
    score = pf.metrics.psnr(stack.clean, volume, data_range=float(np.ptp(stack.clean)))
    print(f"PSNR {name}: {score:.1f} dB")

folder = Path("demo-output")
folder.mkdir(exist_ok=True)
spacing, units = dict(zip("ZYX", stack.spacing, strict=True)), dict.fromkeys("ZYX", stack.unit)
before, after = (pf.io.Image(v, "ZYX", spacing=spacing, units=units) for v in (stack.noisy, result))
pf.io.write(folder / "noisy.tif", before, overwrite=True)
pf.io.write(folder / "denoised.tif", after, overwrite=True)
write_panels(folder / "before-after.png", {"before": before, "after": after}, overwrite=True)
print(f"Wrote noisy.tif, denoised.tif and before-after.png to {folder}/")

if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
    print("There is no display, so napari stays closed.")
else:
    import napari
    from qtpy.QtCore import QTimer

    viewer = napari.Viewer()
    limits = np.percentile(stack.noisy, (0.1, 99.9)).tolist()
    place = dict(scale=stack.spacing, units=[stack.unit] * 3, axis_labels=list("zyx"))
    for name, volume in (("noisy", stack.noisy), ("denoised", result)):
        viewer.add_image(volume, name=name, contrast_limits=limits, **place)
    viewer.canvas.grid.enabled = True
    viewer.layers.selection.active = viewer.layers["noisy"]
    dock, _ = viewer.window.add_plugin_dock_widget("pdefilters", "Denoise, sharpen, deblur")
    screen = dock.screen().availableGeometry()
    if screen.width() < WIDTH or screen.height() < HEIGHT:
        dock.window().setGeometry(screen)
        dock.window().showMaximized()  # which leaves room for the title bar
    else:
        viewer.window.resize(WIDTH, HEIGHT)
    QTimer.singleShot(300, viewer.reset_view)  # once the window has its size
    napari.run()
