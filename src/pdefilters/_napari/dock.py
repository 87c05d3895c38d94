"""What the plugin's docks share: scrolling, a life cycle, and a line that reports on work."""

from collections.abc import Callable
from typing import Any

from napari.utils.notifications import show_error
from qtpy.QtCore import QEvent, QSize, Qt, Signal
from qtpy.QtWidgets import (
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible

from .layer_box import LayerBox
from .worker import Worker

COMPILING = "Compiling this filter. That happens once, and takes some seconds…"


def plain_words(error: Exception) -> str:
    """Return what to tell the user of an error."""
    if isinstance(error, MemoryError):
        return "There is not enough memory for this."
    if isinstance(error, ValueError | TypeError | OSError | ImportError):
        return str(error)
    return f"{type(error).__name__}: {error}"


def form_layout(parent: QWidget | None = None) -> QFormLayout:
    """Return a layout of labelled rows with no margins."""
    layout = QFormLayout(parent)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(4)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return layout


def note(text: str = "") -> QLabel:
    """Return a wrapping label that shows any text, such as a layer's name, as it is."""
    label = QLabel(text)
    label.setWordWrap(True)
    label.setTextFormat(Qt.TextFormat.PlainText)
    return label


def button(text: str, tooltip: str, action: Callable[[], object]) -> QPushButton:
    """Return a push button."""
    result = QPushButton(text)
    result.setToolTip(tooltip)
    result.clicked.connect(lambda: action())
    return result


class Fold(QCollapsible):
    """A titled section that starts closed. Its contents may change size."""

    def __init__(self, title: str, content: QWidget) -> None:
        super().__init__(title)
        self.setDuration(0)
        self.layout().setContentsMargins(0, 0, 0, 0)
        self.content().layout().setContentsMargins(4, 2, 0, 2)
        self.addWidget(content)
        self.content().hide()
        self.toggled.connect(self._fit)

    def _fit(self, expanded: bool) -> None:
        self.content().setVisible(expanded)
        self.content().setMaximumHeight(2**24 - 1)


class Activity(QWidget):
    """A worker with its progress bar and Cancel button, which show only while it works."""

    def __init__(self) -> None:
        super().__init__()
        self.worker = Worker(self)
        self.bar = QProgressBar()
        self.cancel = button("Cancel", "Stop, and keep nothing", self.worker.cancel)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.bar, 1)
        layout.addWidget(self.cancel)
        self.hide()
        self.worker.progressed.connect(self._on_progress)
        self.worker.stopped.connect(self.hide)
        self.worker.failed.connect(lambda error: show_error(plain_words(error)))

    def _on_progress(self, fraction: float, compiling: bool) -> None:
        self.bar.setFormat("Compiling, once…" if compiling else "%p%" if fraction else "Preparing…")
        self.bar.setValue(int(100 * fraction))
        self.show()


class Dock(QWidget):
    """A scrolling `body` over a fixed `footer`. It lets go of the viewer when it is closed."""

    layers_changed = Signal()
    #: Sent as the dock comes into view (True) and goes out of it.
    shown = Signal(bool)
    closed = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        # napari's proxy would wrap every layer anew at each access, and so break identity.
        self.viewer = getattr(viewer, "__wrapped__", viewer)
        content = QWidget()
        self.body = QVBoxLayout(content)
        self.body.setContentsMargins(4, 4, 4, 4)
        self.scroll_area = QScrollArea()
        self.scroll_area.setWidgetResizable(True)
        self.scroll_area.setFrameShape(QScrollArea.Shape.NoFrame)
        self.scroll_area.setWidget(content)
        self.footer = QVBoxLayout()
        self.footer.setContentsMargins(4, 0, 4, 4)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.scroll_area, 1)
        layout.addLayout(self.footer)
        self.setMinimumWidth(340)

        self._links: list[tuple[Any, Callable[[], object]]] = []
        events = self.viewer.layers.events
        for event in (events.inserted, events.removed, events.reordered, events.renamed):
            self.listen(event, self._on_layers)

    def listen(self, event: Any, method: Callable[[], object]) -> None:
        """Connect a method to one of the viewer's events for as long as the dock is open."""
        if (event, method) not in self._links:
            event.connect(method, position="last")
            self._links.append((event, method))

    def attempt(self, action: Callable[[], object]) -> None:
        """Do what the user asked for, or say in a notification why it cannot be done."""
        try:
            action()
        except (ValueError, TypeError, OSError) as error:
            show_error(plain_words(error))

    def sizeHint(self) -> QSize:
        return QSize(370, 600)

    def event(self, event: Any) -> bool:
        kind = event.type()
        if kind in (QEvent.Type.Show, QEvent.Type.Hide) and not event.spontaneous():
            self.shown.emit(kind == QEvent.Type.Show)
        # napari closes a dock by taking its widget away.
        if kind == QEvent.Type.ParentChange and self.parent() is None:
            while self._links:
                source, method = self._links.pop()
                source.disconnect(method)
            self.closed.emit()
            for worker in self.findChildren(Worker):
                worker.cancel()
        return bool(super().event(event))

    def _on_layers(self) -> None:
        for box in self.findChildren(LayerBox):
            box.refresh()
        self.layers_changed.emit()
