"""The control for a PSF: a microscope's optics, a simple shape, or a measured one in a layer."""

import math
from typing import Any, ClassVar

import numpy as np

from ... import psf
from ..._core.notes import InputError
from ..._runs.optics import fitted_psf
from ..controls.dock import note
from ..controls.fields import Entry, PerChannel
from ..layers.source import Source
from ..wording import note_words
from .array_fields import LayerField, data_code

_FILE = "from the file"
#: Each shape of `pdefilters.psf`, with the values that its controls start at.
_SHAPES: dict[str, dict[str, float]] = {
    "gaussian": dict(sigma=1.5),
    "disk": dict(radius=3.0),
    "motion": dict(length=7.0, angle=0.0),
}
#: The controls of each microscope, with an example. One that is left empty comes from the file.
_WIDEFIELD = dict(lens_na="1.4", emission_wavelength="520", immersion="oil", sample_index="1.33")
_MICROSCOPES = dict(widefield=_WIDEFIELD, confocal=_WIDEFIELD | dict(pinhole="1"))
_LARGEST = 2**24


class BlurField(LayerField):
    """It starts on the file's optics if `microscope` is set, and else on a Gaussian."""

    labels: ClassVar[dict[str, str]] = dict(
        lens_na="NA",
        emission_wavelength="Emission, nm",
        immersion="Immersion",
        sample_index="Sample index",
        pinhole="Pinhole, AU",
    )

    def __init__(self, viewer: Any, microscope: bool) -> None:
        shapes = {
            shape: {name: Entry(value, None, False, True) for name, value in start.items()}
            for shape, start in _SHAPES.items()
        }
        shapes["motion"]["angle"].span = 180
        optics = {
            model: {name: _optional(example) for name, example in examples.items()}
            for model, examples in _MICROSCOPES.items()
        }
        self._fitted: tuple[Any, Any, Any] = (None, None, None)
        self.remark = note()
        super().__init__(viewer, {_FILE: {}} | optics | shapes if microscope else shapes | optics)
        self._layout.addRow(self.remark)
        self._say("")

    @property
    def code(self) -> str | None:
        if self._value is None and self.box.choice in _SHAPES:
            arguments = ", ".join(f"{name}={value!r}" for name, value in self._arguments().items())
            return f"pf.psf.{self.box.choice}({arguments})"
        given = self._value is None and self.box.layer and not self.remark.text()
        return data_code(self.box.layer) if given else None

    def _arguments(self) -> dict[str, Any]:
        values = {name: entry.value for name, entry in self.entries[self.box.choice].items()}
        return {name: value for name, value in values.items() if value is not None}

    def _entered(self) -> Any:
        choice, given = self.box.choice, self._arguments()
        if choice in _SHAPES:
            return getattr(psf, choice)(**given)
        if choice == _FILE:
            return None
        given = {n: PerChannel(v) if isinstance(v, list) else v for n, v in given.items()}
        return PerChannel.of([dict(model=choice, **own) for own in PerChannel.spread(given)])

    def _of_layer(self, layer: Any) -> Any:
        source = Source.of(layer)
        if math.prod(source.data.shape) > _LARGEST:
            raise InputError(f"{layer.name} is too large to be a PSF. Crop it around one bead.")
        if self._fitted[0] is not source.data or self._fitted[1] is not self.source:
            values, notes = np.asarray(source.array), list[str]()
            if self.source is not None:
                roles: Any = ("space",) * values.ndim
                known = source.with_axes(source.axes._replace(roles=roles)).description
                measured = known.transpose("ZYX"[-values.ndim :]).with_data(values)
                fitted = fitted_psf(measured, self.source.description, notes.append)
                values = fitted if notes else values
            self._fitted = source.data, self.source, values
            self._say(" ".join(f"{note_words(n)[0].upper()}{note_words(n)[1:]}." for n in notes))
        return self._fitted[2]

    def _say(self, text: str) -> None:
        self.remark.setText(text)
        self.remark.setVisible(bool(text))

    def _on_edit(self) -> None:
        if not self.box.refreshing:
            self._fitted = (None, None, None)
            self._say("")
        super()._on_edit()


def _optional(example: str) -> Entry:
    entry = Entry(None, None, optional=True, slider=False)
    entry.auto.visible = False
    entry.text.native.setPlaceholderText(f"the file's, or e.g. {example}")
    return entry
