"""The docks that the manifest names: the main one, Compare, and one by the name of each filter."""

from typing import Any

from .._catalogue import filters
from .compare.page import Compare
from .controls.dock import Dock
from .filtering.filter_dock import FilterDock

#: What napari's menu calls the main dock, and finds it by.
_MAIN = "Denoise, sharpen, deblur (PDE filters)"


class MainDock(FilterDock):
    """Filtering, comparing and batches, each on a tab."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.compare = Compare(self, self.use)
        self.tabs.insertTab(1, self.compare, "Compare")
        self.tabs.currentChanged.connect(self._on_tab)

    def use(self, layer: Any, method: str) -> None:
        """Preview a method of `denoise`, which tunes itself to each image that it meets."""
        self.tabs.setCurrentWidget(self.page)
        self.layers.choice = layer
        self.axes.mode.setCurrentIndex(0)
        self.adopt("denoise", [dict(method=method)])
        self.live.setChecked(True)

    def _on_tab(self) -> None:
        """Let only the tab in view change the canvas."""
        if self.tabs.currentWidget() is self.compare:
            self.live.setChecked(False)
        else:
            self.compare.views.mode = "Off"


class CompareDock(Dock):
    """The Compare tab alone."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.compare = Compare(self, self._use)
        self.tabs.addTab(self.compare, "Compare")

    def _use(self, layer: Any, method: str) -> None:
        window = self.viewer.window
        docks = (dock for dock in window.dock_widgets.values() if isinstance(dock, MainDock))
        if (dock := next(docks, None)) is None:
            window.add_dock_widget(dock := MainDock(self.viewer), name=_MAIN, tabify=True)
        dock.parentWidget().show()
        dock.parentWidget().raise_()
        dock.use(layer, method)


def __getattr__(name: str) -> type[FilterDock]:
    if name.startswith("_") or name not in filters():
        raise AttributeError(f"there is no filter named {name}")
    return type(name, (FilterDock,), {"only": name})
