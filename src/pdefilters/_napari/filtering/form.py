"""The controls for all of a filter's parameters, generated from its signature and docstring."""

import html
import inspect
import types
import typing
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal

import docstring_parser
import numpy as np
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from ..._core.notes import InputError
from ..._core.plan import Plan
from ..._core.registry import Filter
from ..._core.types import Intensity
from ..._noise.model import from_json
from ..controls.dock import Fold, form_layout, note
from ..controls.fields import Choice, Entry, Field, Flag, PerChannel
from ..controls.qt import Signal
from .array_fields import BlurField, array_field

#: Labels for names that are not plain words. Others take theirs from the docstring or the name.
_LABELS = {
    "alpha": "Balance",
    "coarse": "Coarse scale",
    "gamma": "Band depth",
    "k": "Threshold",
    "k_backward": "Sharpen around",
    "k_forward": "Smooth below",
    "kappa": "Threshold",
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
        docs = docstring_parser.parse(
            filter.function.__doc__ or "", docstring_parser.DocstringStyle.NUMPYDOC
        )
        described = {
            name.strip(): " ".join((entry.description or "").split())
            for entry in docs.params
            for name in entry.arg_name.split(",")
        }
        main, folded = form_layout(), form_layout(rest := QWidget())
        for name in dict.fromkeys([*filter.main, *filter.parameters]):
            field = self.fields[name] = _field(viewer, filter.parameters[name], name in filter.main)
            field.changed.connect(partial(self._on_change, name))
            label = QLabel(_label(name, described[name]))
            for part in (label, field.widget.native):
                part.setToolTip(f"<p>{html.escape(described[name])}</p><code>{name}</code>")
            (main if name in filter.main else folded).addRow(label, field.widget.native)
        self.found = note()
        self.more = Fold("More settings", rest)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(note(docs.short_description or ""))
        layout.addLayout(main)
        layout.addWidget(self.found)
        layout.addWidget(self.more)
        self.found.hide()
        self.more.setVisible(folded.rowCount() > 0)

    def arguments(self) -> list[dict[str, Any]]:
        """Return the filter's arguments: one mapping, or one for each channel if they differ."""
        values = {name: field.value for name, field in self.fields.items()}
        counts = {len(value) for value in values.values() if isinstance(value, PerChannel)}
        if len(counts) > 1:
            raise InputError("Give each setting one value, or one for each channel, as in 3 | 4.")
        return [
            {name: v[channel] if isinstance(v, PerChannel) else v for name, v in values.items()}
            for channel in range(max(counts, default=1))
        ]

    def set_arguments(self, each: Sequence[Mapping[str, Any]]) -> None:
        """Take these arguments, given once or for each channel, and the defaults for the rest."""
        for name, field in self.fields.items():
            default = _default(self.filter.parameters[name])
            field.value = PerChannel.of([own.get(name, default) for own in each])
        self.changed.emit()

    def show_resolved(self, plans: Sequence[Plan]) -> None:
        """Show the values that the automatic parameters took."""
        for name, field in self.fields.items():
            if name not in plans[0].fields:
                field.show_resolved(PerChannel.of([plan.parameters.get(name) for plan in plans]))
        models = [plan.parameters.get("noise") for plan in plans]
        lines = [f"Noise: {from_json(model)}" for model in models[:4] if isinstance(model, Mapping)]
        self.found.setText("\n".join(line.replace(" noise,", ",") for line in lines))
        self.found.setVisible(bool(lines))

    def fit(self, span: float) -> None:
        """Suit the sliders of intensities to a layer whose values cover `span`."""
        for name, field in self.fields.items():
            if isinstance(field, Entry) and Intensity in _options(self.filter.parameters[name]):
                field.span = span

    def _on_change(self, name: str) -> None:
        method, settings = self.fields.get("method"), self.fields.get("settings")
        if method and settings:  # settings belong to one method
            if name == "method":
                settings.value = None
            elif name == "settings" and method.value == "auto" and settings.value is not None:
                method.value = method.resolved or "auto"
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


def _field(viewer: Any, parameter: inspect.Parameter, main: bool) -> Field:
    options, default = _options(parameter), _default(parameter)
    optional = type(None) in options
    kinds = [option for option in options if option is not type(None)]
    if parameter.name == "psf":
        return BlurField(viewer)
    if any(kind is Any or typing.get_origin(kind) is np.ndarray for kind in kinds):
        return array_field(viewer, default)
    if kinds == [bool]:
        return Flag(default)
    if all(typing.get_origin(kind) is Literal for kind in kinds):
        names = [name for kind in kinds for name in typing.get_args(kind)]
        return Choice(default, [None] * optional + names)
    kind = int if kinds == [int] else float if kinds in ([float], [Intensity]) else None
    numeric = any(kind in (int, float, Intensity) for kind in kinds)
    return Entry(default, kind, optional, slider=main and numeric)


def _label(name: str, description: str) -> str:
    """Return the description's first sentence if that is a mere name, such as "Edge threshold"."""
    first = description.split(". ")[0].rstrip(".")
    if len(first.split()) <= 2:
        return first
    return _LABELS.get(name, name.replace("_", " ").capitalize())
