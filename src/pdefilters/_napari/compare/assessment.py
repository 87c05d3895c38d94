"""The Assess tab: what the filters behind a result did to its raw layer."""

from typing import Any

from napari.layers import Image
from qtpy.QtWidgets import QFileDialog, QHBoxLayout, QVBoxLayout, QWidget

from ..._core import checks
from ..._core.notes import InputError
from ..._core.types import Progress
from ..controls.dock import Activity, Dock, button, form_layout, note
from ..controls.layer_box import LayerBox, results
from ..controls.second_look import SecondLook
from ..filtering.form import LABELS
from ..filtering.screen import Screen
from ..layers.chain import recipe_of
from ..layers.history import channels_of, history_of, present
from ..layers.source import Source


class Assessment(QWidget):
    """Runs `assess`, shows its verdict, and saves its page."""

    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self._viewer = dock.viewer
        self.report: Any = None
        self.result = LayerBox(dock.viewer, Image)
        self.start = button("Assess", "Takes some seconds", lambda: dock.attempt(self._assess))
        self.save = button("Save report…", "One HTML page", lambda: dock.attempt(self._save))
        self.save.setEnabled(False)
        self.activity, self.summary = Activity(), note()
        form, buttons = form_layout(), QHBoxLayout()
        form.addRow("Result", self.result)
        self.second_look = SecondLook(dock.viewer, ["none"], form)
        buttons.addWidget(self.start)
        buttons.addWidget(self.save)
        form.addRow(buttons)
        # A form would clip wrapped text to the height that it has at its preferred width.
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(note("Plants known objects in the raw layer, and measures what is left."))
        layout.addLayout(form)
        layout.addWidget(self.activity)
        layout.addWidget(self.summary)
        self._follow()
        dock.selected.connect(self._follow)

    def _follow(self) -> None:
        """Choose the selected result, or else the newest."""
        self.result.choice = next(iter(results(self._viewer)), None)

    def _assess(self) -> None:
        if (layer := self.result.layer) is None or not history_of(layer, thoroughly=True).steps:
            raise InputError("Choose a layer that was made with Run.")
        layers = channels_of(self._viewer, layer)
        screen = Screen.of(layers, Source.of(*layers), None)
        raw = [present(self._viewer, start) for start in screen.starts]
        if None in raw:
            raise InputError("The original layer has been deleted.")
        source, recipe = Source.of(*raw).with_axes(screen.source.axes), recipe_of(screen.steps())
        voxel = (min(source.keywords["spacing"]), source.unit) if source.unit else None
        partners, names = self.second_look.arrays(source), [channel.name for channel in raw]

        def work(progress: Progress) -> Any:
            from ..._assess.assess import assessed

            with checks.heard_by():  # they are among the report's notes
                return assessed(source.subject, recipe, partners, voxel, names[0], names, progress)

        self.activity.worker.submit(work, self._show)

    def _show(self, report: Any) -> None:
        self.report, lines = report, []
        for name, findings in zip(report._names, report.channels, strict=True):
            lines += [name, findings._verdict(), *(f"{a}: {b}" for a, b in findings._facts())]
        if any("keep_size" in line for line in lines):
            lines.append(f'keep_size is "{LABELS["keep_size"]}", under More.')
        self.summary.setText("\n".join(filter(None, [*lines, *report._notes])))
        self.save.setEnabled(True)

    def _save(self) -> None:
        path, _ = QFileDialog.getSaveFileName(
            self, "Save the report", "report.html", "HTML (*.html)"
        )
        if path:
            self.report.save(path, overwrite=True)  # the dialog has asked
