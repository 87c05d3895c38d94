"""The controls for parameters that are arrays: another layer, a number, or a model of the blur."""

from typing import Any

from napari.layers import Image, Labels
from qtpy.QtWidgets import QWidget

from ... import psf
from ..controls.dock import form_layout, note
from ..controls.fields import Entry, Field, row
from ..controls.layer_box import LayerBox
from ..layers.geometry import levels

#: Each model of `pdefilters.psf`, with the values that its controls start at.
_MODELS: dict[str, dict[str, float]] = {
    "gaussian": dict(sigma=1.5),
    "disk": dict(radius=3.0),
    "motion": dict(length=7.0, angle=0.0),
}


def data_code(layer: Any) -> str:
    """Return Python for a layer's finest array, as typed in napari's console."""
    return f"viewer.layers[{layer.name!r}].data{'[0]' * layer.multiscale}"


class LayerField(Field):
    """A layer, or else one of some named `entries`, each with controls of its own.

    An array that is set, as a recipe's is, stands until the user touches a control.
    """

    def __init__(self, viewer: Any, entries: dict[str, dict[str, Entry]]) -> None:
        super().__init__(None)
        self.entries = entries
        self.box = LayerBox(viewer, (Image, Labels), list(entries))
        self._stored = note("Using the recipe's array.")
        self.widget = row()
        content = QWidget()
        self.widget.native.layout().addWidget(content)
        self._layout = form_layout(content)
        self._layout.addRow(self.box)
        self._layout.addRow(self._stored)
        for controls in entries.values():
            for name, entry in controls.items():
                self._layout.addRow(name, entry.widget.native)
                entry.changed.connect(self._on_edit)
        self.box.chosen.connect(self._on_edit)
        self._refresh()

    @property
    def value(self) -> Any:
        if self._value is not None:
            return self._value
        return self._entered() if self.box.layer is None else levels(self.box.layer)[0]

    @value.setter
    def value(self, value: Any) -> None:
        self._value = value
        self._refresh()

    @property
    def code(self) -> str | None:
        return None if self._value is not None or not self.box.layer else data_code(self.box.layer)

    def _entered(self) -> Any:
        return next((entry.value for entry in self.entries[self.box.choice].values()), None)

    def _on_edit(self) -> None:
        self._edit(None)

    def _show(self) -> None:
        numbers = self.entries.get("a number")
        if numbers and isinstance(self._value, int | float):
            numbers["value"].value, self.box.choice = self._value, "a number"
            self._value = None
        self._stored.setVisible(self._value is not None)
        for name, controls in self.entries.items():
            for entry in controls.values():
                label: Any = self._layout.labelForField(entry.widget.native)
                for part in (label, entry.widget.native):
                    part.setVisible(name == self.box.choice and self._value is None)


def array_field(viewer: Any, default: Any) -> LayerField:
    """Return the field for a per-voxel argument, whose default is None or a number."""
    if default is None:
        return LayerField(viewer, {"none": {}})
    return LayerField(viewer, {"a number": {"value": Entry(default, float, False, True)}})


class BlurField(LayerField):
    """A point spread function: a model, or a measured one in a layer."""

    def __init__(self, viewer: Any) -> None:
        entries = {
            model: {name: Entry(value, None, False, True) for name, value in start.items()}
            for model, start in _MODELS.items()
        }
        entries["motion"]["angle"].span = 180
        super().__init__(viewer, entries)

    @property
    def code(self) -> str | None:
        if self._value is not None or self.box.layer:
            return super().code
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._arguments().items())
        return f"pf.psf.{self.box.choice}({arguments})"

    def _arguments(self) -> dict[str, Any]:
        return {name: entry.value for name, entry in self.entries[self.box.choice].items()}

    def _entered(self) -> Any:
        return getattr(psf, self.box.choice)(**self._arguments())
