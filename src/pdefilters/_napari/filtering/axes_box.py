"""The controls that say which axis of a layer is what, and how large a voxel is."""

from dataclasses import replace
from typing import Any, get_args

from qtpy.QtWidgets import QComboBox, QVBoxLayout, QWidget

from ..controls.dock import Fold, form_layout
from ..controls.fields import Choice, Entry, as_text, row
from ..controls.qt import Signal
from ..layers.source import Role, Source


class AxesBox(QWidget):
    """Starts from what a layer says of itself, and keeps the corrected `source`."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.source: Source | None = None
        self._layer: Any = None
        self.roles: list[Choice] = []
        self.sizes: list[Entry] = []
        self.mode = QComboBox()
        self.mode.addItems(["in 3D", "slice by slice"])
        self.mode.setToolTip("In 3D, neighbouring slices help each other. That is usually better.")
        self.mode.currentIndexChanged.connect(self._on_edit)
        self._rows = form_layout(content := QWidget())
        self.fold = Fold("Axes", content)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.fold)

    def set_layer(self, layer: Any) -> None:
        """Describe another layer, or none."""
        self.source = None if layer is None else Source.of(layer)
        self._layer, self.roles, self.sizes = layer, [], []
        while self._rows.rowCount():
            self._rows.removeRow(0)
        if self.source is not None:
            labels = [*layer.axis_labels, "colour"]
            for axis, length in enumerate(self.source.data.shape):
                role = Choice(self.source.roles[axis], get_args(Role))
                size = Entry(self.source.spacing[axis], float, optional=False, slider=False)
                role.widget.tooltip = "Only space axes are smoothed along."
                role.widget.enabled = axis < layer.ndim
                size.widget.tooltip = "Voxel size along this axis. Only the ratios count."
                for field in (role, size):
                    field.changed.connect(self._on_edit)
                name = f"Axis {axis}" if labels[axis].lstrip("-").isdigit() else labels[axis]
                self._rows.addRow(f"{name} ({length})", row(role.widget, size.widget).native)
                self.roles.append(role)
                self.sizes.append(size)
        self._on_edit()

    def _on_edit(self) -> None:
        roles = tuple(role.value for role in self.roles)
        sizes = tuple(size.value for size in self.sizes)
        for role, size in zip(roles, self.sizes, strict=True):
            size.text.visible = role == "space"
        self.mode.setVisible(roles.count("space") == 3)
        voxel = [as_text(size) for role, size in zip(roles, sizes, strict=True) if role == "space"]
        others = "".join(f"{role}, " for role in roles if role != "space")
        self.fold.set_title(f"Axes: {others}voxel {' × '.join(voxel)}" if voxel else "Axes")
        if self.source is not None:
            volume = self.mode.currentIndex() == 0
            self.source = replace(self.source, roles=roles, spacing=sizes, volume=volume)
            self.source.describe(self._layer)
        self.changed.emit()
