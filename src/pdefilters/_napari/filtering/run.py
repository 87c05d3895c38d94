"""Run: the whole layer with its other channels, into memory or streamed to an OME-Zarr."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from napari.utils.notifications import show_info, show_warning
from qtpy.QtWidgets import QFileDialog

from ... import io
from ..._catalogue import purpose_of
from ..._core import checks
from ..._core.notes import Remark
from ..._core.types import AnyArray, Progress
from ...io._metadata._record import EARLIER
from ..controls.dock import Activity
from ..controls.qt import Signal
from ..file_menu.saving import described, filled
from ..layers import history
from ..layers.arrays import fits_memory
from ..layers.chain import merged, recipe_of, steps_of
from ..layers.geometry import bring_into_view, levels
from ..layers.history import RECIPE, history_of
from ..layers.rescaling import apply_voxel_size
from ..layers.results import as_shown, result_layer, strided_levels
from ..wording import note_words
from .call import Call
from .host import Host

#: For each layer, its result's levels of resolution, the finest first.
_Pyramids: TypeAlias = list[list[AnyArray]]
#: The work that makes them. Its second argument takes notes for the user.
_Make: TypeAlias = Callable[[Progress, Callable[[str], object]], _Pyramids]


class _RunRequest(NamedTuple):
    """What the dock asked for when Run was pressed."""

    call: Call
    layers: Sequence[Any]
    #: For each layer, whether the call is appended to its recipe or starts a new one.
    continues: list[bool]


class Runner(Activity):
    """Runs the dock's call and adds the result, unless it is cancelled or its layer goes."""

    published = Signal()

    def __init__(self, dock: Host) -> None:
        super().__init__()
        self._dock = dock
        self._layers: Sequence[Any] = ()
        self.worker.stopped.connect(lambda: setattr(self, "_layers", ()))
        dock.layers_changed.connect(self._on_layers)

    def start(self) -> None:
        """Filter in memory if there is room, and otherwise ask where to stream to."""
        run = self._from_dock()

        def planned(memory: int) -> None:
            if fits_memory(memory):
                self._submit(run, _in_memory(run))
            else:
                self._stream(run, "This layer is too large for memory. Save the result as")

        self.worker.submit(lambda _: run.call.memory, planned)
        self._layers = run.layers

    def stream(self) -> None:
        """Ask for an OME-Zarr, and filter into it."""
        self._stream(self._from_dock(), "Save the result as")

    def _from_dock(self) -> _RunRequest:
        call, layers = self._dock.call, self._dock.axes.layers
        chains = [[step for step, _ in history_of(layer).steps] for layer in layers]
        return _RunRequest(call, layers, [not chain or call.continues(chain) for chain in chains])

    def _stream(self, run: _RunRequest, caption: str) -> None:
        name = f"{run.layers[0].name}-{run.call.filter.name}.ome.zarr"
        path, _ = QFileDialog.getSaveFileName(self, caption, name, "OME-Zarr (*.zarr)")
        if path:
            path = path if path.endswith(".zarr") else f"{path}.ome.zarr"
            self._submit(run, _streamed(run, Path(path)))

    def _submit(self, run: _RunRequest, make: _Make) -> None:
        notes = list[str]()

        def done(pyramids: _Pyramids) -> None:
            if all(layer in self._dock.viewer.layers for layer in run.layers):
                self._publish(run, pyramids)
            for note in dict.fromkeys([*run.call.warnings, *notes]):
                (show_info if isinstance(note, Remark) else show_warning)(note_words(note))

        self.worker.submit(lambda progress: make(progress, notes.append), done)
        self._layers = run.layers

    def _publish(self, run: _RunRequest, pyramids: _Pyramids) -> None:
        """Add a layer for each channel's result, with its history."""
        call, layers, continues = run
        viewer, chosen, mask = self._dock.viewer, self._dock.layers.layer, call.plans[0].mask
        step = call.step
        self.published.emit()
        apply_voxel_size(viewer, layers, call.source)
        shown = _shown_channels(viewer, layers)
        number = _unused_number(viewer)
        group = object() if call.source.stacked else None
        results = []
        for place, (layer, pyramid) in enumerate(zip(layers, pyramids, strict=True)):
            if not continues[place]:
                show_warning(
                    f"The result's recipe starts from {layer.name}, which was rounded or was made "
                    "with other axes."
                )
            data = as_shown(layer, pyramid[0], mask)
            made = history.after(layer, (step, place), continues[place], group, data)
            # A step that joined channels cannot be narrowed to one of them, and stays whole.
            steps = [merged([(applied, index)]) or applied for applied, index in made.steps]
            metadata = made.stored() | {RECIPE: recipe_of(steps).to_dict()}
            # napari cuts the middle out of a long name.
            name = f"{number}. {made.root_name} {purpose_of(call.filter.name).outcome}"
            headroom = call.headroom(levels(layer)[0], pyramid[0])
            results.append(result_layer(layer, pyramid, name, mask, metadata, headroom))
            results[-1].visible = shown[place]
        if not mask and (layers[0].blending in ("additive", "minimum") or layers[0].opacity < 1):
            for relative in history.relatives(viewer, layers):  # or they would show through
                relative.visible = False
        for result in results:
            viewer.add_layer(result)
        bring_into_view(viewer, results[0])
        if chosen in layers:
            viewer.layers.selection.active = results[layers.index(chosen)]

    def _on_layers(self) -> None:
        if gone := [layer for layer in self._layers if layer not in self._dock.viewer.layers]:
            show_info(f"Filtering stopped, because {gone[0].name} was deleted.")
            self.worker.cancel()


def _unused_number(viewer: Any) -> int:
    """Return the lowest number that no layer's name starts with, as in "2. cells denoised"."""
    names = [layer.name for layer in viewer.layers]
    return next(n for n in itertools.count(1) if not any(x.startswith(f"{n}. ") for x in names))


def _shown_channels(viewer: Any, layers: Sequence[Any]) -> list[bool]:
    """Tell for each channel whether the user sees it, raw or filtered; all, if none is seen."""
    seen = [any(x.visible for x in history.relatives(viewer, [layer])) for layer in layers]
    return seen if any(seen) else [True] * len(layers)


def _in_memory(run: _RunRequest) -> _Make:
    call, pyramid = run.call, levels(run.layers[0])
    return lambda progress, _: [
        strided_levels(part, pyramid) for part in call.source.split(call.whole(progress))
    ]


def _streamed(run: _RunRequest, path: Path) -> _Make:
    call, source = run.call, run.call.source
    image, earlier = described(run.layers, source), steps_of(run.layers)
    if earlier and all(run.continues):
        image = replace(image, _hints={**image._hints, EARLIER: recipe_of(earlier)})

    @checks.heard_by()  # warnings are among the notes
    def make(progress: Progress, notify: Callable[[str], object]) -> _Pyramids:
        from ..._runs.process import process

        process(
            filled(image, source),
            path,
            recipe_of([call.step]),
            dtype="same" if call.keeps_dtype else None,
            overwrite=not path.exists(),  # an unfinished run may be replaced, a finished store not
            progress=progress,
            notify=notify,
        )
        written = io.read(path).transpose(source.letters)
        by_level = [source.split(level) for level in (written.data, *written.levels)]
        return [list(pyramid) for pyramid in zip(*by_level, strict=True)]

    return make
