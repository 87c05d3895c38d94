"""Keeps the resolved parameters and the filtered view in step with the controls."""

from dataclasses import dataclass
from typing import Any

from qtpy.QtCore import QObject, QTimer

from ..._core.types import Array, Progress
from ..controls.plots import Series
from ..controls.qt import Signal
from ..controls.worker import Worker
from ..layers.geometry import View, view_events
from ..layers.patch import Patch
from ..wording import plain_words
from .call import Call
from .curves import diffusion_series

#: Seconds that outdated work may still take, so that a moving slider shows something.
_GRACE = 0.15


@dataclass(frozen=True)
class _Outcome:
    call: Call
    series: list[Series]
    asked: View | None
    view: View | None = None
    values: Array | None = None


class Preview(QObject):
    """Plans each call in the background, and while `enabled` shows its result over the layer."""

    #: A call whose job is now settled, and the series of its plot.
    planned = Signal(object, list)
    #: What the user should know of the preview now; often nothing.
    status = Signal(str)
    #: The user deleted the preview's layer.
    dismissed = Signal()

    def __init__(self, dock: Any) -> None:
        super().__init__(dock)
        self._viewer = dock.viewer
        self._call: Call | None = None
        self._layer: Any = None
        self._view: View | None = None
        self._enabled = False
        self.patch = Patch(self._viewer, self.dismissed.emit)
        self.worker = Worker(self)
        self.worker.failed.connect(self._on_error)
        self.worker.progressed.connect(self._on_progress)
        # Let napari read its own slice first: it does that on the GUI thread.
        self._after_move = QTimer(self)
        self._after_move.setSingleShot(True)
        self._after_move.timeout.connect(self._on_view)
        for event in view_events(self._viewer):
            dock.listen(event, self._on_move)

    def follow(self, call: Call | None, layer: Any, enabled: bool) -> None:
        """Turn to a new call on a layer, or to none."""
        if call is None or layer is not self._layer or not enabled:
            self.worker.cancel()
            self.patch.remove()
        self._call, self._layer, self._enabled = call, layer, enabled
        self._submit()

    def reveal(self, original: bool) -> None:
        """Let the layer under the preview show, or cover it again."""
        if self.patch.layer is not None:
            self.patch.layer.visible = not original

    def _visible(self) -> View | None:
        wanted = self._enabled and self._layer in self._viewer.layers
        return View.of(self._viewer, self._layer) if wanted else None

    def _on_move(self) -> None:
        self._after_move.start(0)

    def _on_view(self) -> None:
        if self._enabled and self._visible() != self._view:
            self._submit()

    def _submit(self) -> None:
        call, asked = self._call, self._visible()
        self._view = asked
        if call is None:
            return

        def work(progress: Progress) -> _Outcome:
            progress(0, 1)
            channel_axis = call.source.layout.channel_axis
            channel = asked.region[channel_axis].start if asked and channel_axis is not None else 0
            channel = min(channel, len(call.plans) - 1)
            series = diffusion_series(call.source.samples[channel], call.plans[channel])
            if asked is None:
                return _Outcome(call, series, asked)
            view = call.affordable(asked)
            return _Outcome(call, series, asked, view, call.part(view.region, progress))

        self.worker.submit(work, self._show, _GRACE)

    def _show(self, outcome: _Outcome) -> None:
        if self._layer not in self._viewer.layers:
            return
        plan, remark = outcome.call.plans[0], ""
        if outcome.call is self._call:
            self.planned.emit(outcome.call, outcome.series)
        if outcome.view is None or outcome.values is None:
            self.patch.remove()
            if self._enabled:
                remark = "The preview needs the layer on screen, in the 2D view."
        else:
            name, like = f"{self._layer.name} preview", None if plan.mask else self._layer
            values = outcome.values.astype("f4") if plan.mask else outcome.values
            self.patch.show(name, values, outcome.view, self._layer, like)
            self.patch.outline(outcome.view != outcome.asked)
            if outcome.view != outcome.asked:
                remark = "The preview covers the middle of the view. Zoom in to fill it. "
            if plan.link or not plan.local:
                remark += "This filter looks at the whole image, so its preview is approximate."
        self.status.emit(remark)

    def _on_progress(self, fraction: float, compiling: bool) -> None:
        if compiling:
            self.status.emit("Compiling this filter. That happens once, and takes some seconds…")
        elif self.worker.seconds > 0.4:
            self.status.emit(f"Previewing… {fraction:.0%}" if fraction else "Measuring the image…")

    def _on_error(self, error: Exception) -> None:
        self.patch.remove()
        self.status.emit(f"⚠ {plain_words(error)}")
