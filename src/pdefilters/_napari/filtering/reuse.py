"""The menu that takes a dock's settings elsewhere: code, commands, recipes and folders."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui import widgets
from napari.utils.notifications import show_info, show_warning
from qtpy.QtWidgets import QApplication, QFileDialog, QInputDialog, QMenu, QPushButton

from ..._core.notes import InputError
from ..._core.operation import Operation
from ..._core.types import Progress
from ..._runs.recipe import Recipe
from ..controls.dock import Activity
from ..file_menu.files import FILE
from ..wording import note_words, plain_words
from . import export
from .array_fields import LayerField, data_code
from .host import Host


class Reuse(QPushButton):
    """A button with a menu. Each entry waits for the automatic values off the GUI thread."""

    def __init__(self, dock: Host, stream: Callable[[], object]) -> None:
        super().__init__("Copy, save, batch")
        self._dock = dock
        # Two, so that copying some code does not replace a batch that is running.
        self.activity, self.batch = Activity(), Activity()
        for activity in (self.activity, self.batch):
            dock.footer.addWidget(activity)
        menu = QMenu(self)
        self.setMenu(menu)
        entries: list[tuple[str, Callable[[], object]] | None] = [
            ("Copy as Python", self._copy_python),
            ("Copy as command", self._copy_command),
            None,
            ("Save recipe…", self._save),
            ("Load recipe…", self._load),
            ("Reset the settings", lambda: dock.form.set_arguments([{}])),
            None,
            ("Apply to a folder…", self._apply_to_folder),
            ("Run into an OME-Zarr…", stream),
        ]
        for entry in entries:
            if entry is None:
                menu.addSeparator()
            else:
                menu.addAction(entry[0], lambda action=entry[1]: dock.attempt(action))

    def _copy(self, make: Callable[[], str], advice: str) -> None:
        def done(text: str) -> None:
            clipboard: Any = QApplication.clipboard()
            clipboard.setText(text)
            show_info(f"Copied. {advice}")

        self.activity.worker.submit(lambda _: make(), done)

    def _copy_python(self) -> None:
        call, image = self._dock.call, data_code(self._dock.layers.layer)
        arrays = {name: field.code for name, field in self._dock.form.fields.items() if field.code}
        self._copy(lambda: export.python_of(call, image, arrays), "It runs in napari's console.")

    def _copy_command(self) -> None:
        call, file = self._dock.call, self._dock.layers.layer.metadata.get(FILE, {})
        arrays = {
            name: path
            for name, field in self._dock.form.fields.items()
            if isinstance(field, LayerField) and field.box.layer
            if (path := field.box.layer.metadata.get(FILE, {}).get("path"))
        }
        advice = "It runs in a terminal." if "path" in file else "Put your file in place of INPUT."
        self._copy(lambda: export.command_of(call, file, arrays), advice)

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
                self._dock.axes.follow(step)
                self._dock.adopt(step.filter, arguments)
                for remark in remarks:
                    show_warning(f"{remark[0].upper()}{note_words(remark)[1:]}.")

            self.activity.worker.submit(
                lambda _: export.arguments_of(step, source, channel, remarks.append), done
            )

        def load(_: Progress) -> Recipe:
            recipe = Recipe.load(path)
            if not recipe.preserve_range:
                raise InputError(
                    "This recipe is for intensities scaled from 0 to 1, but layers keep their own. "
                    "Make it again with preserve_range=True."
                )
            return recipe

        if path:
            self.activity.worker.submit(load, choose)

    def _one_step(self, recipe: Recipe) -> Operation | None:
        steps = {f"{n}. {step.filter}": step for n, step in enumerate(recipe.steps, 1)}
        if len(steps) == 1:
            return recipe.steps[0]
        text = "This recipe has several steps. Load and run them in turn:"
        choice, chosen = QInputDialog.getItem(self, "Load a step", text, list(steps), 0, False)
        return steps[choice] if chosen else None

    def _apply_to_folder(self) -> None:
        call = self._dock.call
        answers = widgets.request_values(
            dict(
                source=dict(annotation=Path, label="Images in", options=dict(mode="d")),
                target=dict(annotation=Path, label="Results to", options=dict(mode="d")),
                adapt=dict(value=True, label="Choose the automatic values anew for each image"),
            ),
            title=f"Apply {call.filter.title} to a folder",
            parent=self,
        )
        if not answers:
            return
        source, target = answers["source"], answers["target"]
        if Path() in (source, target):
            raise InputError("Choose the folder of images, and another for the results.")

        def work(progress: Progress) -> dict[Path, Any]:
            from ..._runs.batch import images_in, process_many

            if not (paths := images_in(source)):
                raise InputError(f"There are no images in {source}.")
            recipe = export.recipe_of(call)
            adapt = answers["adapt"] and len(call.arguments) == 1
            recipe = recipe.automatic() if adapt else recipe
            return process_many(paths, target, recipe, progress=progress)

        def done(outcomes: dict[Path, Any]) -> None:
            failed = [plain_words(o) for o in outcomes.values() if isinstance(o, Exception)]
            summary = f"Filtered {len(outcomes) - len(failed)} of {len(outcomes)} into {target}."
            (show_warning if failed else show_info)("\n".join([summary, *failed]))

        self.batch.worker.submit(work, done)
