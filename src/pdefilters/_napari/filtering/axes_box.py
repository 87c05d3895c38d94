"""The controls that say which axis of a layer is what, and how large a voxel is."""

from dataclasses import replace
from functools import partial
from typing import Any, get_args

from qtpy.QtWidgets import QCheckBox, QComboBox, QVBoxLayout, QWidget

from ..._core.joint import CHANNEL, COLOURS
from ..._core.operation import Operation
from ..controls.dock import Fold, form_layout
from ..controls.fields import Choice, Entry, as_text, row
from ..controls.qt import Signal
from ..layers.source import Role, Source

_JOINABLE: tuple[Role, ...] = ("time", "channel")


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
        #: A tick box for each kind of axis whose images can be filtered together.
        self.joint = {role: QCheckBox() for role in _JOINABLE}
        self._can_join = False
        for role, box in self.joint.items():
            box.setToolTip(
                "<p>The images lend each other signal where they agree, which removes more noise. "
                "Leave it off if you measure small differences between them.</p>"
            )
            box.clicked.connect(partial(self._on_tick, role))
        self._rows = form_layout(content := QWidget())
        self.fold = Fold("Axes", content)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.fold)

    def set_layer(self, layer: Any) -> None:
        """Describe another layer, or none."""
        self.source = None if layer is None else Source.of(layer)
        if layer is not self._layer:
            self.join(self.source.joint if self.source else None)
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

    def offer_joint(self, offer: bool) -> None:
        """Show the tick boxes, for a filter that can use them, or hide them."""
        self._can_join, source = offer, self.source
        names = dict(time="time points", channel="colours" if source and source.rgb else "channels")
        for role, box in self.joint.items():
            box.setText(f"Denoise the {names[role]} together")
            box.setVisible(offer and source is not None and role in source.roles)

    def join(self, role: Role | None) -> None:
        """Tick the box of one kind of axis, or none."""
        for own, box in self.joint.items():
            box.setChecked(own == role)

    def follow(self, step: Operation) -> None:
        """Take from a recipe's step how it treats the axes."""
        channels = step.joint_axis in (CHANNEL, COLOURS, "C")
        self.join(None if step.joint_axis is None else "channel" if channels else "time")
        self.mode.setCurrentIndex(step.slice_by_slice)
        self._on_edit()

    def _on_tick(self, role: Role, ticked: bool) -> None:
        self.join(role if ticked else None)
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
            joint = next((role for role, box in self.joint.items() if box.isChecked()), None)
            self.source = replace(
                self.source, roles=roles, spacing=sizes, volume=volume, joint=joint
            )
            self.source.describe(self._layer)
        self.offer_joint(self._can_join)
        self.changed.emit()
