"""The menu that takes a dock's settings elsewhere: code, commands, recipes and folders."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from napari.utils.notifications import show_info, show_warning
from qtpy.QtWidgets import QApplication, QFileDialog, QInputDialog, QMenu, QPushButton

from .._core.types import Progress
from .._runs.recipe import Recipe
from .._runs.step import Step
from . import export
from .array_fields import data_code
from .dock import Activity
from .files import FILE

if TYPE_CHECKING:
    from .filter_dock import FilterDock


class Reuse(QPushButton):
    """A button with a menu. Each entry waits for the automatic values off the GUI thread."""

    def __init__(self, dock: "FilterDock") -> None:
        super().__init__("Copy, save, batch")
        self._dock = dock
        self.activity = Activity()
        dock.footer.addWidget(self.activity)
        menu = QMenu(self)
        self.setMenu(menu)
        entries: list[tuple[str, Callable[[], object]] | None] = [
            ("Copy as Python", self._copy_python),
            ("Copy as command", self._copy_command),
            None,
            ("Save recipe…", self._save),
            ("Load recipe…", self._load),
            None,
            ("Apply to a folder…", self._apply_to_folder),
            ("Run into an OME-Zarr…", dock.runner.stream),
        ]
        for entry in entries:
            if entry is None:
                menu.addSeparator()
            else:
                menu.addAction(entry[0], lambda action=entry[1]: dock.attempt(action))

    def _copy(self, make: Callable[[], str], advice: str) -> None:
        def done(text: str) -> None:
            QApplication.clipboard().setText(text)
            show_info(f"Copied. {advice}")

        self.activity.worker.submit(lambda _: make(), done)

    def _copy_python(self) -> None:
        call, image = self._dock.call, data_code(self._dock.layers.layer)
        arrays = {name: field.code for name, field in self._dock.form.fields.items() if field.code}
        self._copy(lambda: export.python_of(call, image, arrays), "It runs in napari's console.")

    def _copy_command(self) -> None:
        pass

    def _save(self) -> None:
        call = self._dock.call
        name = f"{call.filter.name}.json"
        path, _ = QFileDialog.getSaveFileName(self, "Save the recipe", name, "Recipe (*.json)")
        if path:
            self.activity.worker.submit(
                lambda _: export.recipe_of(call).save(path, overwrite=True),
                lambda _: show_info(f"Saved {path}"),
            )

    def _load(self) -> None:
        source = replace(self._dock.call.source, volume=True)
        channel = self._dock.layers.layer.metadata.get(FILE, {}).get("channel")
        kinds = "Recipes and earlier results (*)"
        path, _ = QFileDialog.getOpenFileName(self, "Load a recipe", "", kinds)

        def choose(recipe: Recipe) -> None:
            if (step := self._one_step(recipe)) is None:
                return
            remarks: list[str] = []

            def done(arguments: Any) -> None:
                self._dock.axes.mode.setCurrentIndex(step.slice_by_slice)
                self._dock.adopt(step.filter, arguments)
                for remark in remarks:
                    show_warning(f"{remark[0].upper()}{remark[1:]}.")

            self.activity.worker.submit(
                lambda _: export.arguments_of(step, source, channel, remarks.append), done
            )

        def load(_: Progress) -> Recipe:
            recipe = Recipe.load(path)
            if not recipe.preserve_range:
                raise ValueError(
                    "This recipe is for intensities scaled from 0 to 1, but layers keep their own. "
                    "Make it again with preserve_range=True."
                )
            return recipe

        if path:
            self.activity.worker.submit(load, choose)

    def _one_step(self, recipe: Recipe) -> Step | None:
        steps = {f"{n}. {step.filter}": step for n, step in enumerate(recipe.steps, 1)}
        if len(steps) == 1:
            return recipe.steps[0]
        text = "This recipe has several steps. Load and run them in turn:"
        choice, chosen = QInputDialog.getItem(self, "Load a step", text, list(steps), 0, False)
        return steps[choice] if chosen else None

    def _apply_to_folder(self) -> None:
        pass
