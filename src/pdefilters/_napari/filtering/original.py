"""The button that shows the unfiltered image for as long as it is held."""

from collections.abc import Sequence
from typing import Any

from napari.layers import Image
from qtpy.QtWidgets import QPushButton

from ..layers.history import present, relatives, root_of
from ..layers.patch import is_temporary
from ..layers.undo import Undo


class Original(QPushButton):
    """Hides the preview and every result, and shows the unfiltered layers in the same contrast."""

    def __init__(self, viewer: Any) -> None:
        super().__init__("Hold for original")
        self._viewer, self._undo = viewer, Undo()
        self._layers: Sequence[Any] = ()
        self.pressed.connect(self._reveal)
        self.released.connect(self._undo.close)

    def follow(self, layers: Sequence[Any], previewing: bool) -> None:
        """Turn to other layers."""
        self._undo.close()
        self._layers = layers
        roots = [present(self._viewer, root_of(layer)) for layer in layers]
        self.setToolTip("The original layer has been deleted" * (None in roots))
        self.setEnabled(bool(layers) and None not in roots and (previewing or roots != layers))

    def _reveal(self) -> None:
        shown = [layer for layer in self._layers if layer.visible] or self._layers
        family = relatives(self._viewer, self._layers)
        roots = [root_of(layer)() for layer in shown]
        for layer in self._viewer.layers:
            other_channel = layer.blending == "additive" and not is_temporary(layer)
            if isinstance(layer, Image) and (layer in family or not other_channel):
                self._undo.change(layer, "visible", layer in roots)
        for layer, root in zip(shown, roots, strict=True):
            for name in ("contrast_limits", "gamma", "colormap"):
                self._undo.change(root, name, getattr(layer, name))
