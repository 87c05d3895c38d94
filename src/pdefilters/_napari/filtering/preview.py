"""Keeps the resolved parameters and the filtered view in step with the controls."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from qtpy.QtCore import QObject, QTimer

from ..._core import regions
from ..._core.types import Array, Progress, Region
from ..controls.plots import Series
from ..controls.qt import Signal
from ..controls.worker import GRACE_SECONDS, Worker
from ..layers.geometry import View, levels, view_events, why_unseen
from ..layers.patch import Patch
from ..wording import plain_words
from .call import Call
from .curves import diffusion_series
from .findings import findings

#: Work shows its progress only after so many seconds, or the status would flicker. Chosen by trial.
_QUIET_SECONDS = 0.4
_DRAFT = "This is a draft. The exact preview follows…"


@dataclass(frozen=True)
class _Previewed:
    """What the worker hands back for one call."""

    call: Call
    findings: str
    series: list[Series]
    #: What was on screen, and the part of it that `values` cover.
    asked: View | None
    view: View | None = None
    values: Array | None = None
    draft: bool = False
    #: Whether the values are yet to be solved, together with those around them.
    is_pending: bool = False


class Preview(QObject):
    """Plans each call in the background, and while `enabled` shows its result over the layer."""

    #: A call whose job is now settled, what it found, and the series of its plot.
    planned = Signal(object, str, list)
    #: What the user should know of the preview now; often nothing.
    status = Signal(str)
    #: The notes of the present call, so far.
    noted = Signal(list)
    #: The user deleted the preview's layer.
    dismissed = Signal()

    def __init__(self, dock: Any) -> None:
        super().__init__(dock)
        self._viewer = dock.viewer
        self._call: Call | None = None
        self._layers: Sequence[Any] = ()
        self._view: View | None = None
        #: Why there is no view, as far as the preview wants one.
        self._obstacle = ""
        #: The call that the worker was last given.
        self._submitted: Call | None = None
        self._enabled = self._refining = False
        #: The region that the worker is solving for the present call, to be kept.
        self._awaited: Region | None = None
        #: For each channel that is shown, by its place among the layers.
        self.patches: dict[int, Patch] = {}
        self.worker = Worker(self)
        self.worker.failed.connect(self._on_error)
        self.worker.progressed.connect(self._on_progress)
        # Let napari read its own slice first: it does that on the GUI thread.
        self._after_move = QTimer(self)
        self._after_move.setSingleShot(True)
        self._after_move.timeout.connect(self._on_view)
        for event in view_events(self._viewer):
            dock.listen(event, self._on_move)

    def follow(self, call: Call | None, layers: Sequence[Any], enabled: bool) -> None:
        """Turn to a new call on a layer or an image's channels, or to none."""
        if call is None or layers != self._layers or not enabled:
            if not self._is_planning(call):
                self.worker.cancel()
            self._remove()
        self._call, self._layers, self._enabled = call, layers, enabled
        self._submit()

    def _remove(self) -> None:
        while self.patches:
            self.patches.popitem()[1].remove()

    @property
    def _present(self) -> bool:
        return bool(self._layers) and all(x in self._viewer.layers for x in self._layers)

    def _visible(self) -> View | None:
        return View.of(self._viewer, self._layers[0]) if self._enabled and self._present else None

    def _why_unseen(self) -> str:
        return why_unseen(self._viewer, self._layers[0]) if self._enabled and self._present else ""

    def _is_planning(self, call: Call | None) -> bool:
        """Tell whether the worker is choosing a call's parameters, which serve every view."""
        is_under_way = call is self._submitted and self.worker.busy
        return call is not None and is_under_way and not call.is_planned

    def _on_move(self) -> None:
        self._after_move.start(0)

    def _on_view(self) -> None:
        view = self._visible()
        obstacle = "" if view else self._why_unseen()
        if not self._enabled or (view, obstacle) == (self._view, self._obstacle):
            return
        awaited = self._awaited if self.worker.busy else None
        # That work will serve this view too, and starting anew would lose it.
        if not (view and awaited and regions.overlap(view.region, awaited) == view.region):
            self._submit()

    def _submit(self) -> None:
        call = self._call
        self._view, self._awaited = self._visible(), None
        self._obstacle = "" if self._view else self._why_unseen()
        if call is None or self._is_planning(call):
            return
        self._submitted = call

        def work(progress: Progress) -> _Previewed:
            progress(0, 1)
            plans = call.plans
            asked = self._view  # only now, as the view may have moved during the planning
            channel_axis = call.source.layout.channel_axis
            region = call.source.subject_region(asked.region) if asked else None
            channel = region[channel_axis].start if region and channel_axis is not None else 0
            channel = min(channel, len(plans) - 1)
            series = diffusion_series(call.source.samples[channel], plans[channel])
            if asked is None:
                return _Previewed(call, findings(call), series, asked)
            view = call.affordable(asked)
            if not call.has_solved(view.region) and not call.is_local:
                return _Previewed(call, findings(call), series, asked, view, is_pending=True)
            draft = call.draft(view.region, progress)
            values = call.part(view.region, progress) if draft is None else draft
            return _Previewed(call, findings(call), series, asked, view, values, draft is not None)

        grace = 0.0 if self._refining else GRACE_SECONDS  # a draft is on screen already
        self._refining = False
        self.worker.submit(work, self._show, grace)

    def _show(self, previewed: _Previewed) -> None:
        if not self._present:
            return
        plan, remark = previewed.call.plans[0], ""
        if previewed.call is self._call:
            self.planned.emit(previewed.call, previewed.findings, previewed.series)
            self.noted.emit(list(previewed.call.warnings))
        if previewed.is_pending and previewed.view:
            self._solve(previewed.call, previewed.view)
            return
        if previewed.view is None or previewed.values is None:
            self._remove()
            remark = self._obstacle and f"No preview. {self._obstacle}"
        else:
            values = previewed.values.astype("f4") if plan.mask else previewed.values
            self._cover(previewed.call, previewed.call.source.split(values), previewed.view)
            for patch in self.patches.values():
                patch.outline(previewed.view != previewed.asked)
            if previewed.view != previewed.asked:
                remark = "The preview covers the middle of the view. Zoom in to fill it. "
            shape = levels(self._layers[0])[0].shape
            is_whole = previewed.call.has_solved(regions.whole(shape))
            if (plan.link or not plan.local) and not is_whole:
                remark += "This filter looks at the whole image, so its preview is approximate."
        self.status.emit(_DRAFT if previewed.draft and previewed.view else remark.strip())
        self._refining = previewed.draft and not self.worker.busy  # else a newer call is under way
        if self._refining and (view := previewed.view):
            self.worker.submit(
                lambda progress: previewed.call.part(view.region, progress),
                lambda values: self._show(replace(previewed, values=values, draft=False)),
            )

    def _solve(self, call: Call, view: View) -> None:
        """Solve all that comes with a view, and then show whatever is in view by then."""
        if self.worker.busy:  # a newer call is under way
            return
        self.worker.submit(
            lambda progress: call.part(view.region, progress), lambda _: self._submit()
        )
        self._awaited = call.solved_with(view.region)

    def _cover(self, call: Call, parts: Sequence[Array], view: View) -> None:
        """Lay the channels that are visible over the layers: the first hides, the others add."""
        mask = call.plans[0].mask
        if not self.patches:
            shown = [i for i, x in enumerate(self._layers) if x.visible] or range(len(parts))
            self.patches = {place: Patch(self._viewer, self.dismissed.emit) for place in shown}
        for index, (place, patch) in enumerate(self.patches.items()):
            layer, like = self._layers[place], None if mask else self._layers[place]
            blending = "additive" if index and not mask else "translucent_no_depth"
            name, values = f"{layer.name} preview", parts[place]
            headroom = call.headroom(levels(layer)[0], call.kept(place, values))
            patch.show(name, values, view, layer, like, blending=blending, headroom=headroom)

    def _on_progress(self, fraction: float, compiling: bool) -> None:
        if compiling:
            self.status.emit("Compiling this filter. That happens once, and takes some seconds…")
        elif self._refining:
            self.status.emit(f"{_DRAFT} {fraction:.0%}")
        elif self.worker.seconds > _QUIET_SECONDS:
            self.status.emit(f"Previewing… {fraction:.0%}" if fraction else "Measuring the image…")

    def _on_error(self, error: Exception) -> None:
        self._remove()
        self.status.emit(f"⚠ {plain_words(error)}")
