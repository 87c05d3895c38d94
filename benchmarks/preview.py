"""How fast napari's preview follows a slider, and how long the GUI thread is ever held.

Needs a display: `xvfb-run -a python -m benchmarks preview`. Kernels are compiled afresh.
"""

import os
import tempfile
import time

import numpy as np

from .common import table

CHUNK = (32, 256, 256)


class Session:
    """A viewer, and a timer that notes every gap between turns of its event loop."""

    def __init__(self):
        import napari
        from qtpy.QtCore import QTimer

        self.viewer = napari.Viewer()
        self.viewer.window.resize(1300, 760)
        self.dock = None
        self._beats, self._layer_changes = [], []
        for event in (self.viewer.layers.events.inserted, self.viewer.layers.events.removed):
            event.connect(lambda: self._layer_changes.append(time.perf_counter()))
        self._timer = QTimer()
        self._timer.timeout.connect(lambda: self._beats.append(time.perf_counter()))
        self._timer.start(1)

    def do(self, action):
        """Return the seconds until an action's outcome is drawn, and the longest hold meanwhile.

        The hold is given twice: with and without the turns in which napari adds or removes a layer.
        """
        from qtpy.QtCore import QEventLoop
        from qtpy.QtWidgets import QApplication

        def busy():
            return self.dock and (self.dock.preview.worker.busy or self.dock.runner.worker.busy)

        self._layer_changes.clear()
        self._beats[:] = [start := time.perf_counter()]
        action()
        QApplication.processEvents()
        while busy():
            QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
        QApplication.processEvents()
        self._beats.append(end := time.perf_counter())
        for _ in range(20):  # whatever was put off
            QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
        holds = np.diff(self._beats)
        others = np.delete(holds, np.searchsorted(self._beats, self._layer_changes) - 1)
        return end - start, holds.max(), others.max()

    def open_dock(self):
        self.dock = self.viewer.window.add_plugin_dock_widget("pdefilters", "Perona-Malik")[1]

    def show_512(self):
        """Make the canvas square, with 512 voxels across it."""
        window, (height, width) = self.viewer.window, self.viewer.canvas.size
        *_, outer_width, outer_height = window.geometry()
        window.resize(outer_width + height - width, outer_height)
        self.viewer.scene.camera.zoom = height / 511.5


def volumes():
    import dask.array as da

    chunk = np.random.default_rng(0).poisson(200, CHUNK).astype(np.uint16)

    def lazy(shape):
        grid = da.empty(shape, chunks=CHUNK, dtype=np.uint16)
        return grid.map_blocks(lambda block: chunk.copy(), meta=chunk[:0])

    yield "64x512x512 in memory", np.tile(chunk, (2, 2, 2))
    yield "100 GB, lazy", [lazy((3008, side, side)) for side in (4096, 1024, 256)]


def rows(session, name, data):
    viewer, do = session.viewer, session.do
    do(lambda: viewer.add_image(data, contrast_limits=(150, 250)))
    if session.dock is None:
        yield name, "open the dock", *do(session.open_dock)
    dock = session.dock
    do(session.show_512)
    yield name, "first preview" + ", compiling" * isinstance(data, np.ndarray), *do(dock.live.click)
    view = "x".join(map(str, dock.preview.patch.layer.data.shape[1:]))
    slider = dock.form.fields["kappa"].slider
    moves = [do(lambda p=p: setattr(slider, "value", p)) for p in range(60, 150, 6)]
    yield name, f"slider on a {view} view, median", *np.median(moves, axis=0)
    yield name, "slider, worst of 15", *np.max(moves, axis=0)

    def scroll():
        viewer.dims.set_point(0, viewer.dims.point[0] + 1)

    yield name, "next slice", *do(scroll)
    yield name, "preview off", *do(dock.live.click)
    yield name, "napari alone: next slice", *do(scroll)
    if isinstance(data, np.ndarray):
        yield name, "Run", *do(dock.run.click)
        yield name, "napari alone: add a layer", *do(lambda: viewer.add_image(data[:1]))
        yield name, "napari alone: remove it", *do(viewer.layers.pop)
    do(viewer.layers.clear)


def main():
    with tempfile.TemporaryDirectory() as cache:
        os.environ.update(NUMBA_CACHE_DIR=cache, NAPARI_CONFIG="")
        session = Session()
        table(
            "Perona-Malik in napari, 10 steps in 3D",
            [
                "Volume",
                "Action",
                "Until drawn (s)",
                "GUI thread held (s)",
                "Held, layer changes aside (s)",
            ],
            (
                (volume, action, *(f"{value:.3f}" for value in seconds))
                for name, data in volumes()
                for volume, action, *seconds in rows(session, name, data)
            ),
        )
        session.viewer.close()
