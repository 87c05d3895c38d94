"""Run: the whole layer, into memory or streamed to an OME-Zarr."""

from pathlib import Path
from typing import Any

from napari.utils.notifications import show_info
from qtpy.QtWidgets import QFileDialog

from ... import io
from ..._core.types import AnyArray, Progress
from ..._runs.recipe import Recipe
from ..controls.dock import Activity
from ..controls.qt import Signal
from ..file_menu.files import FILE, RECIPE, image_of
from ..layers.arrays import fits_memory
from ..layers.geometry import levels
from ..layers.results import result_layer, strided_levels
from .call import Call
from .export import recipe_of
from .host import Host


class Runner(Activity):
    """Runs the dock's call and adds the result, unless it is cancelled or its layer goes."""

    published = Signal()

    def __init__(self, dock: Host) -> None:
        super().__init__()
        self._dock = dock
        self._layer: Any = None
        self.worker.stopped.connect(lambda: setattr(self, "_layer", None))
        dock.layers_changed.connect(self._on_layers)

    def start(self) -> None:
        """Filter in memory if there is room, and otherwise ask where to stream to."""
        call, layer = self._dock.call, self._dock.layers.layer

        def planned(memory: int) -> None:
            if fits_memory(memory):
                self._submit(call, layer, None)
            else:
                self._stream(call, layer, "This layer is too large for memory. Save the result as")

        self.worker.submit(lambda _: call.memory, planned)
        self._layer = layer

    def stream(self) -> None:
        """Ask for an OME-Zarr, and filter into it."""
        self._stream(self._dock.call, self._dock.layers.layer, "Save the result as")

    def _stream(self, call: Call, layer: Any, caption: str) -> None:
        name = f"{layer.name}-{call.filter.name}.ome.zarr"
        path, _ = QFileDialog.getSaveFileName(self, caption, name, "OME-Zarr (*.zarr)")
        if path:
            self._submit(call, layer, Path(path if path.endswith(".zarr") else f"{path}.ome.zarr"))

    def _submit(self, call: Call, layer: Any, path: Path | None) -> None:
        image, pyramid = image_of(layer, call.source), levels(layer)

        def work(progress: Progress) -> tuple[list[AnyArray], Recipe]:
            recipe = recipe_of(call)
            if path is None:
                return strided_levels(call.whole(progress), pyramid), recipe
            from ..._runs.process import process

            dtype = "same" if call.keeps_dtype else None
            # An unfinished run may be replaced; a finished store may not.
            process(
                image, path, recipe, overwrite=not path.exists(), dtype=dtype, progress=progress
            )
            written = io.read(path).transpose(image.axes)
            return [written.data, *written.levels], recipe

        self.worker.submit(work, lambda outcome: self._publish(call, layer, path, *outcome))
        self._layer = layer

    def _publish(
        self, call: Call, layer: Any, path: Path | None, arrays: list[AnyArray], recipe: Recipe
    ) -> None:
        if layer not in self._dock.viewer.layers:
            return
        self.published.emit()
        metadata = {RECIPE: recipe.to_dict()}
        # The source's orientation holds for the result too; its file does not.
        metadata[FILE] = dict(affine=layer.metadata.get(FILE, {}).get("affine"))
        if path:
            metadata[FILE]["path"] = str(path)
        name = f"{layer.name} {call.filter.title}"
        result = result_layer(layer, arrays, name, call.plans[0].mask, metadata)
        if not call.plans[0].mask:
            call.source.describe(result)
            if layer.blending == "additive":  # or the two would add up
                layer.visible = False
        self._dock.viewer.add_layer(result)

    def _on_layers(self) -> None:
        if self._layer is not None and self._layer not in self._dock.viewer.layers:
            show_info(f"Filtering stopped, because {self._layer.name} was deleted.")
            self.worker.cancel()
