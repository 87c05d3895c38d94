"""Every denoiser, automatically tuned, on what is on screen."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QGridLayout, QToolButton, QWidget

from ... import metrics
from ..._catalogue import filters
from ..._choose.denoise import METHODS, estimated_error
from ..._core import regions
from ..._core.notes import InputError
from ..._core.types import Array, Progress
from ..controls.dock import Activity, Dock, button, form_layout, note
from ..controls.layer_box import LayerBox
from ..filtering.call import Call
from ..layers.arrays import read, sliceable
from ..layers.geometry import View, levels, voxel_size, why_unseen
from ..layers.history import present, root_of
from ..layers.source import Source
from .scores import peak_of

#: The side of a picture in screen pixels, such that two fit across the dock.
_PICTURE = 136
#: The most voxels along a side that are filtered. More give a steadier PSNR, but take longer.
#: Chosen by trial.
_SIDE = 512


@dataclass(frozen=True)
class Candidate:
    """One denoiser's result on the view."""

    call: Call
    values: Array
    seconds: float
    #: PSNR against the reference; with none, the estimated error negated. Higher is better.
    merit: float

    @property
    def title(self) -> str:
        return filters()[METHODS[self.call.arguments[0]["method"]]].title


class TryAll(QWidget):
    """Runs the denoisers in turn and shows each as it finishes. A click previews its method."""

    def __init__(self, dock: Dock, use: Callable[[Any, str], object]) -> None:
        super().__init__()
        self._viewer, self._use = dock.viewer, use
        self._layer: Any = None
        self.candidates: list[Candidate] = []
        self.thumbnails: list[QToolButton] = []
        self.layers = LayerBox(dock.viewer, Image)
        self.reference = LayerBox(dock.viewer, Image, ["none"])
        self.reference.setToolTip(
            "A clean image to score against. Without one, errors are estimated."
        )
        self.start = button(
            "Try all denoisers", "On what is on screen", lambda: dock.attempt(self._start)
        )
        self.best = button(
            "Use the best",
            "Preview it on the Filter tab",
            lambda: dock.attempt(lambda: self._adopt(self.winner)),
        )
        self.best.hide()
        self.activity, self.status = Activity(), note()
        self._grid = QGridLayout()
        self._grid.setSpacing(4)
        layout = form_layout(self)
        layout.addRow("Layer", self.layers)
        layout.addRow("Reference", self.reference)
        for part in (self.start, self.activity, self.best, self._grid, self.status):
            layout.addRow(part)
        self._follow()
        dock.selected.connect(self._follow)

    def _follow(self) -> None:
        """Choose the unfiltered layer behind the selected one."""
        if (active := self._viewer.layers.selection.active) is not None:
            self.layers.choice = present(self._viewer, root_of(active)) or active

    @property
    def winner(self) -> Candidate:
        """The best of the finished candidates."""
        return max(self.candidates, key=lambda candidate: candidate.merit)

    def _start(self) -> None:
        layer, reference = self.layers.layer, self.reference.layer
        if layer is None:
            raise InputError("Open an image first.")
        if (view := View.of(self._viewer, layer)) is None:
            raise InputError(why_unseen(self._viewer, layer))
        source, view = Source.of(layer), view.middle(_SIDE)
        clean = reference and levels(reference)[0]
        if reference and clean.shape != source.data.shape:
            raise InputError(f"The reference must have the layer's shape, {source.data.shape}.")
        self._layer, self.candidates = layer, []
        self.best.hide()
        while self.thumbnails:
            self.thumbnails.pop().deleteLater()
        self.status.setText(
            "Higher PSNR is better."
            if reference
            else "The error is estimated from the noise, over the whole layer. Lower is better."
        )
        waiting = list(METHODS)

        def done(outcome: Any) -> None:
            if isinstance(outcome, Candidate):
                self._show(outcome, view, reference is not None)
            else:
                self._add_thumbnail("Unfiltered", "", view, outcome)
            if waiting:
                call = Call(filters()["denoise"], source, [dict(method=waiting.pop(0))])
                self.activity.worker.submit(
                    partial(_try, call, view, clean, len(self.candidates)), done
                )

        self.activity.worker.submit(partial(read, source.array, view.region), done)

    def _show(self, candidate: Candidate, view: View, has_reference: bool) -> None:
        merit = candidate.merit
        score = f"PSNR {merit:.2f} dB" if has_reference else f"error {-merit:.4g}"
        thumbnail = self._add_thumbnail(
            candidate.title, f"{score}, {candidate.seconds:.2g} s", view, candidate.values
        )
        thumbnail.setToolTip(f"Use {candidate.title}")
        thumbnail.clicked.connect(lambda: self._adopt(candidate))
        self.candidates.append(candidate)
        for shown, thumbnail in zip([None, *self.candidates], self.thumbnails, strict=True):
            colour = "#e0b000" if shown is self.winner else "transparent"
            thumbnail.setStyleSheet(f"QToolButton {{ border: 2px solid {colour}; padding: 2px }}")
        self.best.setText(f"Use the best: {self.winner.title}")
        self.best.show()

    def _add_thumbnail(self, title: str, score: str, view: View, values: Array) -> QToolButton:
        title = self.fontMetrics().elidedText(title, Qt.TextElideMode.ElideRight, _PICTURE)
        thumbnail, picture = QToolButton(), _picture(self._layer, view, values)
        thumbnail.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextUnderIcon)
        thumbnail.setText(f"{title}\n{score}")
        thumbnail.setIcon(QIcon(picture))
        thumbnail.setIconSize(picture.size())
        thumbnail.setFixedWidth(_PICTURE + 14)
        self._grid.addWidget(thumbnail, *divmod(len(self.thumbnails), 2))
        self.thumbnails.append(thumbnail)
        return thumbnail

    def _adopt(self, candidate: Candidate) -> None:
        self._use(self._layer, candidate.call.arguments[0]["method"])


def _try(call: Call, view: View, clean: Any, finished: int, progress: Progress) -> Candidate:
    def report(*_: int) -> None:
        progress(finished, len(METHODS))

    report()
    call.read_ahead(view.region, report)
    start = time.perf_counter()
    values = call.part(view.region, report)
    seconds = time.perf_counter() - start
    if clean is None:
        errors = list(map(estimated_error, call.source.samples, call.plans))
        return Candidate(call, values, seconds, -float(np.sqrt(np.mean(np.square(errors)))))
    truth = read(sliceable(clean), view.region, report)
    return Candidate(call, values, seconds, metrics.psnr(truth, values, data_range=peak_of(truth)))


def _picture(layer: Any, view: View, values: Array) -> QPixmap:
    """Draw the middle of a view as the layer would, without shrinking, which hides noise."""
    middle = view.middle(min(_PICTURE, *(values.shape[axis] for axis in view.shown)))
    values = values[regions.within(middle.region, view.region)]
    low, high = layer.contrast_limits
    plane = np.nan_to_num(view.picture(values, layer.rgb).astype("f4"), nan=low)
    level = np.clip((plane - low) / (high - low), 0, 1) ** layer.gamma
    colours = level if layer.rgb else layer.colormap.map(level.ravel()).reshape(*level.shape, 4)
    pixels = np.ascontiguousarray(255 * colours[..., :3], np.uint8)
    rows, columns, _ = pixels.shape
    image = QImage(pixels.tobytes(), columns, rows, 3 * columns, QImage.Format.Format_RGB888).copy()
    extent = voxel_size(layer)[list(view.shown)] * (rows, columns)
    height, width = np.ceil(extent * _PICTURE / extent.max()).astype(int).tolist()
    smooth = Qt.TransformationMode.SmoothTransformation
    return QPixmap.fromImage(image.scaled(QSize(width, height), transformMode=smooth))
