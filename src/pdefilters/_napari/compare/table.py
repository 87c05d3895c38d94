"""A table of quality figures over the chosen layers."""

import html
import math
from collections.abc import Callable
from typing import Any

from napari.layers import Image, Labels, Shapes
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QCheckBox,
    QFileDialog,
    QHBoxLayout,
    QHeaderView,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from ..._core import regions
from ..._core.notes import InputError
from ..._core.types import Progress, Region
from ..controls.dock import Activity, Dock, button, form_layout, note
from ..controls.fields import as_text
from ..controls.layer_box import LayerBox
from ..layers.arrays import fits_memory
from ..layers.geometry import View, levels, to_voxels, why_unseen
from ..layers.source import Source
from .checklist import Checklist
from .scores import Area, Measurement, Row, columns, label_areas, shape_area, write_csv

_MEANINGS = {
    "PSNR (dB)": "Peak signal-to-noise ratio; the peak is the reference's range. Higher is better.",
    "SSIM": "Structural similarity to the reference; 1 is perfect.",
    "UIQI": "Universal image quality index against the reference; 1 is perfect.",
    "Noise": "The estimated standard deviation of the noise that is left.",
    "Structure": "Residual structure: 0 if only noise was removed, up to 1. Lower is better.",
    "SNR": "The signal region's mean over the background's standard deviation.",
    "CNR": "The gap between signal and background over the background's standard deviation.",
}
#: The bytes allowed to SSIM and UIQI for each voxel, which is room for a dozen arrays of float64.
_BYTES = 96
#: The most voxels along each side of a view that are measured. At `_BYTES` each, that is 400 MB.
_WIDEST_VIEW = 2048


class ScoreTable(QWidget):
    """Against a reference: PSNR, SSIM and UIQI. With none: noise, structure, SNR and CNR."""

    def __init__(self, dock: Dock, checklist: Checklist) -> None:
        super().__init__()
        self._viewer, self._checklist = dock.viewer, checklist
        self.rows: list[Row] = []
        self.reference = LayerBox(dock.viewer, Image, ["none"])
        self.unfiltered = LayerBox(dock.viewer, Image, ["none"])
        self.regions = LayerBox(dock.viewer, (Shapes, Labels), ["none"])
        self.view_only = QCheckBox("Only what is on screen")
        self.measure = button("Measure", "Fill the table", lambda: dock.attempt(self._measure))
        self.export = button("Export CSV…", "Save the table", lambda: dock.attempt(self._export))
        self.export.setEnabled(False)
        self.activity, self.status = Activity(), note()
        self.cells: Any = QTableWidget()
        self.cells.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.cells.setWordWrap(False)
        self.cells.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.cells.hide()
        self.status.hide()

        self.reference.setToolTip("A clean image of the same scene, if there is one.")
        self.unfiltered.setToolTip("The filters' input, to judge what each of them removed.")
        self.regions.setToolTip(
            "<p>For SNR and CNR. In a Shapes layer the first area is signal and the second "
            "background; in a Labels layer they are labels 1 and 2.</p>"
        )
        layout, buttons = form_layout(self), QHBoxLayout()
        layout.addRow("Reference", self.reference)
        layout.addRow("Unfiltered", self.unfiltered)
        layout.addRow("Regions", self.regions)
        buttons.addWidget(self.measure)
        buttons.addWidget(self.export)
        for part in (self.view_only, buttons, self.activity, self.status, self.cells):
            layout.addRow(part)

    def _measure(self) -> None:
        reference, unfiltered = self.reference.layer, self.unfiltered.layer
        layers = [layer for layer in self._checklist.layers if layer is not reference]
        if not layers:
            raise InputError("Tick at least one layer besides the reference.")
        largest = max(math.prod(levels(layer)[0].shape) for layer in layers)
        too_large = not fits_memory(_BYTES * largest)
        region = None
        if too_large or self.view_only.isChecked():
            view = View.of(self._viewer, layers[0])
            if view is None:
                raise InputError(f"Nothing to measure. {why_unseen(self._viewer, layers[0])}")
            region = view.middle(_WIDEST_VIEW).region
        self.status.setText("The layers are too large to measure whole; this is what is on screen.")
        self.status.setVisible(too_large)
        measurement = Measurement(
            {layer.name: Source.of(layer) for layer in layers},
            region,
            reference and Source.of(reference),
            unfiltered and Source.of(unfiltered),
            self._areas(layers, region),
        )
        self.activity.worker.submit(measurement.rows, self._show)

    def _areas(
        self, layers: list[Any], region: Region | None
    ) -> Callable[[Source, Progress], list[Area]] | None:
        drawn = self.regions.layer
        if drawn is None:
            return None
        if isinstance(drawn, Labels):
            labels = levels(drawn)[0]
            return lambda source, progress: label_areas(
                labels, source, region or regions.whole(source.data.shape), progress
            )
        shapes = [
            (vertices, kind)
            for vertices, kind in zip(drawn.data, drawn.shape_type, strict=True)
            if kind not in ("line", "path")
        ]
        if not shapes:
            raise InputError(f"In {drawn.name}, draw an area of signal and then one of background.")
        placed = {
            id(levels(layer)[0]): [
                (to_voxels(self._viewer, vertices, drawn, layer), kind)
                for vertices, kind in shapes[:2]
            ]
            for layer in layers
        }
        return lambda source, _: [
            shape_area(*shape, source.data.shape) for shape in placed[id(source.data)]
        ]

    def _show(self, rows: list[Row]) -> None:
        self.rows, names, cells = rows, columns(rows), self.cells
        cells.verticalHeader().hide()
        cells.setRowCount(len(rows))
        cells.setColumnCount(len(names))
        for column, name in enumerate(names):
            cells.setHorizontalHeaderItem(column, heading := QTableWidgetItem(name))
            heading.setToolTip(_MEANINGS.get(name, ""))
            for index, row in enumerate(rows):
                cells.setItem(index, column, cell := QTableWidgetItem(as_text(row.get(name, ""))))
                cell.setToolTip(html.escape(str(row.get(name, ""))))
        cells.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        cells.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        cells.resizeRowsToContents()
        cells.setFixedHeight(
            cells.verticalHeader().length() + cells.horizontalHeader().sizeHint().height() + 20
        )
        cells.show()
        self.export.setEnabled(True)

    def _export(self) -> None:
        path, _ = QFileDialog.getSaveFileName(self, "Export the table", "scores.csv", "CSV (*.csv)")
        if path:
            write_csv(path, self.rows)
