"""The shell around every filter's form: the layer, its axes, the preview and Run."""

from collections.abc import Mapping, Sequence
from typing import Any

from napari.layers import Image
from qtpy.QtWidgets import QCheckBox, QComboBox, QHBoxLayout, QLabel, QPushButton

from ..._catalogue import filters
from ..._core.notes import InputError
from ..controls.dock import Dock, button, form_layout, note
from ..controls.layer_box import LayerBox
from ..controls.plots import Plot, Series
from ..file_menu.files import RECIPE
from ..wording import plain_words
from .axes_box import AxesBox
from .call import Call
from .curves import CAPTION
from .form import Form
from .preview import Preview
from .reuse import Reuse
from .run import Runner

_KINDS = {
    "denoise": "Denoise",
    "sharpen": "Sharpen",
    "impulses": "Hot pixels",
    "mask": "Detect",
    "other": "Other",
}


class FilterDock(Dock):
    """The dock of the filter `only`; or, without one, of any, starting on `denoise`."""

    only: str | None = None

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._forms: dict[str, Form] = {}
        self._watched: Any = None
        self._call: Call | None = None
        self._problem = ""
        self.layers = LayerBox(self.viewer, Image)
        self.layers.choice = self.viewer.layers.selection.active
        self.chooser = _chooser([self.only] if self.only else list(filters()))
        self._chooser_label = QLabel("Filter")
        self.axes, self.plot, self.status = AxesBox(), Plot(130), note()
        self.plot.setToolTip(
            "<p>Differences are smoothed away where the diffusivity is high, and sharpened where "
            "the flux falls. The hump of the grey histogram is mostly noise.</p>"
        )
        self.live = QCheckBox("Live preview")
        self.live.setToolTip("Filter what is on screen as you change settings, pan and scroll")
        self.original = QPushButton("Hold for original")
        self.preview, self.runner = Preview(self), Runner(self)
        self.reuse = Reuse(self, self.runner.stream)
        self.run = button("Run", "Filter the whole layer", lambda: self.attempt(self.runner.start))

        rows, buttons = form_layout(), QHBoxLayout()
        rows.addRow("Layer", self.layers)
        rows.addRow(self._chooser_label, self.chooser)
        rows.addRow("", self.axes.mode)
        for box in self.axes.joint.values():
            rows.addRow(box)
        self.body.addLayout(rows)
        for part in (self.axes, self.plot):
            self.body.addWidget(part)
        self.body.addStretch()
        buttons.addWidget(self.live)
        buttons.addWidget(self.original)
        self.footer.addWidget(self.status)
        self.footer.addLayout(buttons)
        self.footer.addWidget(self.runner)
        self.footer.addLayout(last := QHBoxLayout())
        last.addWidget(self.run, 1)
        last.addWidget(self.reuse)

        self.layers.chosen.connect(self._on_layer)
        self.listen(self.viewer.layers.events.inserted, self._prefer_visible)
        self.chooser.currentIndexChanged.connect(self._on_filter)
        self.axes.changed.connect(self._on_change)
        self.live.toggled.connect(self._follow)
        self.shown.connect(self._follow)
        self.original.pressed.connect(lambda: self.preview.reveal(True))
        self.original.released.connect(lambda: self.preview.reveal(False))
        self.preview.planned.connect(self._on_planned)
        self.preview.status.connect(self.status.setText)
        for signal in (self.preview.dismissed, self.runner.published, self.closed):
            signal.connect(lambda: self.live.setChecked(False))
        self.runner.worker.progressed.connect(lambda *_: self.run.setEnabled(False))
        self.runner.worker.stopped.connect(lambda: self.run.setEnabled(True))
        self._offer_choice(self.only is None)
        self._on_filter()
        self._on_layer()

    @property
    def form(self) -> Form:
        """The form of the chosen filter. Each keeps its settings while another is in view."""
        name = self.chooser.currentData()
        if name not in self._forms:
            form = self._forms[name] = Form(self.viewer, filters()[name])
            form.changed.connect(self._on_change)
            self.body.insertWidget(1, form)
        return self._forms[name]

    @property
    def call(self) -> Call:
        """What the controls ask for now."""
        if self._call is None:
            raise InputError(self._problem)
        return self._call

    def adopt(self, name: str, arguments: Sequence[Mapping[str, Any]]) -> None:
        """Turn to a filter with these arguments, even in the dock of another."""
        if self.chooser.findData(name) < 0:
            self.chooser.addItem(filters()[name].title, name)
            self._offer_choice(True)
        self.chooser.setCurrentIndex(self.chooser.findData(name))
        self.form.set_arguments(arguments)

    def _offer_choice(self, offer: bool) -> None:
        for part in (self._chooser_label, self.chooser):
            part.setVisible(offer)

    def _on_filter(self) -> None:
        current = self.form
        for form in self._forms.values():
            form.setVisible(form is current)
        self.axes.offer_joint(current.filter.joins)
        self.plot.hide()
        self._on_change()

    def _prefer_visible(self) -> None:
        """Leave a hidden layer, such as a sample's clean version, for one that has just opened."""
        newest = self.viewer.layers[-1]
        if self._watched and not self._watched.visible and RECIPE not in newest.metadata:
            self.layers.choice = newest

    def _on_layer(self) -> None:
        layer = self.layers.layer
        if layer is not self._watched:
            self._watched = layer
            for name in ("data", "scale", "affine", "rotate", "shear", "units", "axis_labels"):
                if layer is not None:
                    self.listen(getattr(layer.events, name), self._on_layer)
        self.plot.hide()
        self.axes.set_layer(layer)

    def _on_change(self) -> None:
        self._call, self._problem = None, "Open an image first, or try File > Open Sample."
        if self.axes.source is not None:
            low, high = self._watched.contrast_limits
            self.form.fit((high - low) / 4)
            try:
                self._call = Call(self.form.filter, self.axes.source, self.form.arguments())
            except (ValueError, TypeError) as error:
                self._problem = plain_words(error)
        self._follow()

    def _follow(self) -> None:
        live = self.live.isChecked()
        self.original.setEnabled(live)
        if self._call is None:
            self.status.setText(self._problem)
        self.preview.follow(self._call if self.isVisible() else None, self._watched, live)

    def _on_planned(self, call: Call, series: list[Series]) -> None:
        self.form.show_resolved(call.plans)
        self.plot.setVisible(bool(series))
        self.plot.draw(series, CAPTION)


def _chooser(names: Sequence[str]) -> QComboBox:
    """Return a list of filters, under a heading for each kind if there are several."""
    box: Any = QComboBox()
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMaxVisibleItems(30)
    for kind, heading in _KINDS.items():
        own = [name for name in names if filters()[name].kind == kind]
        if own and len(names) > 1:
            box.addItem(f"— {heading} —")
            box.model().item(box.count() - 1).setEnabled(False)
        for name in own:
            box.addItem(filters()[name].title, name)
    box.setCurrentIndex(box.findData(names[0]))
    return box  # type: ignore[no-any-return]
