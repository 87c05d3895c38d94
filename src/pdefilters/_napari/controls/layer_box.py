"""A list of the viewer's layers to choose from."""

from collections.abc import Sequence
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QComboBox

from ..layers.history import history_of, present
from ..layers.patch import is_temporary
from .qt import Signal


def offered(viewer: Any, kinds: type | tuple[type, ...]) -> list[Any]:
    """Return the user's layers of some kinds, the topmost first as in napari's list."""
    return [x for x in reversed(viewer.layers) if isinstance(x, kinds) and not is_temporary(x)]


def results(viewer: Any) -> list[Any]:
    """Return the images that Run made: the selected one, its own results, then from the top."""
    active = viewer.layers.selection.active

    def rank(result: Any) -> tuple[bool, bool]:
        return result is not active, present(viewer, history_of(result).parent) is not active

    return sorted((x for x in offered(viewer, Image) if history_of(x).steps), key=rank)


class LayerBox(QComboBox):
    """Offers some fixed entries and then layers. Its dock calls `refresh` when layers change."""

    #: Sent when the choice changes, by the user's hand or because its layer has gone.
    chosen = Signal()
    #: Sent before that, with the layer that has gone.
    lost = Signal(object)

    def __init__(
        self, viewer: Any, kinds: type | tuple[type, ...], fixed: Sequence[str] = ()
    ) -> None:
        super().__init__()
        self._viewer, self._kinds, self._fixed = viewer, kinds, list(fixed)
        self._entries: list[Any] = []
        #: Whether the choice is changing because the layers have.
        self.refreshing = False
        self.setSizeAdjustPolicy(self.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(8)
        self.refresh()
        self.currentIndexChanged.connect(self.chosen)

    @property
    def choice(self) -> Any:
        """The chosen layer or fixed entry; None if there is nothing to choose."""
        return self._entries[self.currentIndex()] if self._entries else None

    @choice.setter
    def choice(self, entry: Any) -> None:
        if entry in self._entries:
            self.setCurrentIndex(self._entries.index(entry))

    @property
    def layer(self) -> Any:
        """The chosen layer, or None."""
        return None if isinstance(self.choice, str) else self.choice

    def refresh(self) -> None:
        """List the layers again, keeping the choice if it is still there."""
        before = self.choice
        self._entries = [*self._fixed, *offered(self._viewer, self._kinds)]
        with QSignalBlocker(self):
            self.clear()
            self.addItems([getattr(entry, "name", entry) for entry in self._entries])
            self.choice = before
        if self.choice is not before:
            self.refreshing = True
            try:
                if before is not None:
                    self.lost.emit(before)
                self.chosen.emit()
            finally:
                self.refreshing = False
