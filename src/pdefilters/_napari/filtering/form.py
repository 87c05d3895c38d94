"""The controls for all of a filter's parameters, generated from its signature and docstring."""

import html
import inspect
import re
import types
import typing
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal

import docstring_parser
import numpy as np
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from ..._core.operation import holds_arrays
from ..._core.plan import Plan
from ..._core.registry import Filter
from ..._core.types import Intensity, Length
from ..._noise.model import from_json
from ..controls.dock import Fold, form_layout, note
from ..controls.fields import ChoiceField, Entry, Field, Flag, LengthEntry, PerChannel, as_text
from ..controls.plots import Plot, Series
from ..controls.qt import Signal
from ..layers.history import Named
from ..layers.source import Source
from .array_fields import LayerField, NoiseField, array_field
from .blur_field import BlurField
from .curves import CAPTION
from .findings import MOST_CHANNELS

#: Labels for names that are not plain words. Others take theirs from the docstring or the name.
LABELS = {
    "alpha": "Balance",
    "coarse": "Coarse scale",
    "gamma": "Band depth",
    "k": "Threshold",
    "k_backward": "Sharpen around",
    "k_forward": "Smooth below",
    "kappa": "Threshold",
    "keep_size": "Keep the contrast of objects wider than",
    "kernel_sigma": "Finest detail",
    "max_num_iter": "Most steps",
    "max_radius": "Largest radius",
    "num_iter": "Steps",
    "psf": "Blur",
    "rho": "Averaging range",
    "sigma": "Blur first",
    "tol": "Tolerance",
    "weight": "Smoothing",
    "xi": "Sharpening",
}


class Form(QWidget):
    """The main parameters in view, and the rest in a fold."""

    changed = Signal()

    def __init__(self, viewer: Any, filter: Filter) -> None:
        super().__init__()
        self.filter = filter
        self.fields: dict[str, Field] = {}
        #: The recipe that the values were taken from, if any.
        self.made_for = ""
        self.labels: dict[str, str] = {}
        #: Beside each length, what it is in the file's unit.
        self._lengths: dict[str, QLabel] = {}
        self._voxel: tuple[float, str] | None = None
        docs = docstring_parser.parse(
            filter.function.__doc__ or "", docstring_parser.DocstringStyle.NUMPYDOC
        )
        described = {
            name.strip(): " ".join((entry.description or "").split())
            for entry in docs.params
            for name in entry.arg_name.split(",")
        }
        #: A place for the picture of the PSF.
        self.below_psf = QVBoxLayout()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(note(docs.short_description or ""))
        main, folded = form_layout(), form_layout(rest := QWidget())
        for name in dict.fromkeys([*filter.main, *filter.parameters]):
            field = self.fields[name] = _field(viewer, filter, name)
            field.changed.connect(partial(self._on_change, name))
            self.labels[name] = _label(name, described[name])
            label = QLabel(self.labels[name])
            for part in (label, field.widget.native):
                part.setToolTip(f"<p>{html.escape(described[name])}</p><code>{name}</code>")
            rows = main if name in filter.main else folded
            if is_length := isinstance(field, LengthEntry):  # its label is long
                rows.addRow(label)
            if isinstance(field, BlurField):  # a form would squeeze its wrapped text and pictures
                field.set_label(label)
                layout.addWidget(field.widget.native)
                layout.addLayout(self.below_psf)
            else:
                rows.addRow("" if is_length else label, field.widget.native)
            if re.search(r"in voxels(?! per)", described[name]) and not is_length:
                rows.addRow("", self._lengths.setdefault(name, note()))
        self.findings, self.formula, self.plot = note(), note(), Plot(130)
        self.plot.setToolTip(
            "<p>Grey shows how much neighbouring voxels differ, and its hump is mostly noise. "
            "Differences left of the flux's peak are smoothed away; larger ones are kept.</p>"
        )
        folded.addRow(self.formula)
        folded.addRow(self.plot)
        self.more = Fold("More", rest)
        layout.addLayout(main)
        layout.addWidget(self.findings)
        layout.addWidget(self.more)
        self.show_resolved((), "", [])

    @property
    def arrays(self) -> dict[str, Named]:
        """How Python and the shell can name the arguments that are arrays."""
        fields = {n: f for n, f in self.fields.items() if isinstance(f, LayerField)}
        return {name: Named(f.code, f.path) for name, f in fields.items() if f.code}

    def arguments(self) -> list[dict[str, Any]]:
        """Return the filter's arguments: one mapping, or one for each channel if they differ."""
        return PerChannel.spread({name: field.value for name, field in self.fields.items()})

    def set_arguments(self, arguments: Sequence[Mapping[str, Any]]) -> None:
        """Take these arguments, given once or for each channel, and the defaults for the rest."""
        for name, field in self.fields.items():
            default = _default(self.filter.parameters[name])
            field.value = PerChannel.of([channel.get(name, default) for channel in arguments])
        self._annotate()
        self.changed.emit()

    def set_value(self, name: str, value: Any) -> None:
        """Change one argument, as the user would."""
        self.fields[name].value = value
        self._on_change(name)

    def show_resolved(self, plans: Sequence[Plan], findings: str, series: Sequence[Series]) -> None:
        """Show the values that the automatic parameters took; with no plans, that none has yet."""
        for name, field in self.fields.items():
            if not plans:
                field.show_resolved(None, settled=False)
            elif name not in plans[0].fields:
                field.show_resolved(PerChannel.of([plan.parameters.get(name) for plan in plans]))
        models = [plan.parameters.get("noise") for plan in plans[:MOST_CHANNELS]]
        formulas = [str(from_json(model)) for model in models if isinstance(model, Mapping)]
        for label, text in ((self.findings, findings), (self.formula, "\n".join(formulas))):
            label.setText(text)
            label.setVisible(bool(text))
        self.plot.setVisible(bool(series))
        self.plot.draw(series, CAPTION)
        self._annotate()

    def fit(self, source: Source, span: float) -> None:
        """Suit the controls to an image whose values cover about `span`."""
        finest = min(source.keywords["spacing"])
        self._voxel = (finest, source.unit) if source.unit else None
        for name, field in self.fields.items():
            if isinstance(field, Entry) and Intensity in _options(self.filter.parameters[name]):
                field.span = span
            elif isinstance(field, LengthEntry):
                field.set_voxel(*self._voxel or (1.0, "voxels"))
            elif isinstance(field, LayerField):
                field.source = source
        self._annotate()

    def _annotate(self) -> None:
        """Give lengths in the file's unit, and name the hidden settings that have been changed."""
        for name, label in self._lengths.items():
            field = self.fields[name]
            value, text = field.resolved if field.value is None else field.value, ""
            if self._voxel and isinstance(value, int | float) and value:
                size, unit = self._voxel
                text = f"{as_text(value)} voxels are {value * size:.3g} {unit}"
            label.setText(text)
            label.setVisible(bool(text))
        changed = [
            self.labels[name]
            for name, field in self.fields.items()
            if name not in self.filter.main
            and (holds_arrays(field.value) or field.value != _default(self.filter.parameters[name]))
        ]
        self.more.set_title(f"More (changed: {', '.join(changed)})" if changed else "More")

    def _on_change(self, name: str) -> None:
        method, settings = self.fields.get("method"), self.fields.get("settings")
        if method and settings:  # settings belong to one method
            if name == "method":
                settings.value = None
            elif name == "settings" and method.value == "auto" and settings.value is not None:
                method.value = method.resolved or "auto"
        self._annotate()
        self.changed.emit()


def _options(parameter: inspect.Parameter) -> tuple[Any, ...]:
    """Return the types that a parameter may have."""
    hint = parameter.annotation
    union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    return typing.get_args(hint) if union else (hint,)


def _default(parameter: inspect.Parameter) -> Any:
    if parameter.default is not parameter.empty:
        return parameter.default
    return 1.0 if float in _options(parameter) else None


def _field(viewer: Any, filter: Filter, name: str) -> Field:
    """Return the control that suits a parameter's type hint."""
    parameter, main = filter.parameters[name], name in filter.main
    options, default = _options(parameter), _default(parameter)
    optional = type(None) in options
    kinds = [option for option in options if option is not type(None)]
    if parameter.name == "psf":
        return BlurField(viewer, microscope=filter.name == "deconvolve")
    if name == "noise" and any(typing.get_origin(kind) is np.ndarray for kind in kinds):
        return NoiseField(viewer)
    if Length in kinds:
        return LengthEntry(default)
    if any(kind is Any or typing.get_origin(kind) is np.ndarray for kind in kinds):
        return array_field(viewer, default)
    if kinds == [bool]:
        return ChoiceField(default, [None, True, False]) if optional else Flag(default)
    # Beside names there may be the form in which a recipe stores what was measured.
    kinds = [kind for kind in kinds if typing.get_origin(kind) is not Mapping] or kinds
    if all(typing.get_origin(kind) is Literal for kind in kinds):
        names = [name for kind in kinds for name in typing.get_args(kind)]
        return ChoiceField(default, [None, *names] if optional else names)
    kinds = [option for option in options if option is not type(None)]
    kind = int if kinds == [int] else float if kinds in ([float], [Intensity]) else None
    numeric = any(kind in (int, float, Intensity) for kind in kinds)
    return Entry(default, kind, optional, slider=main and numeric)


def _label(name: str, description: str) -> str:
    """Return the description's first sentence if that is a mere name, such as "Edge threshold"."""
    first = description.split(". ")[0].rstrip(".")
    if len(first.split()) <= 2:
        return first
    return LABELS.get(name, name.replace("_", " ").capitalize())
