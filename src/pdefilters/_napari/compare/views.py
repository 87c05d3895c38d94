"""Two layers side by side, as a swipe, or as their difference."""

import math
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils import Colormap
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QButtonGroup, QHBoxLayout, QRadioButton, QSlider, QWidget

from ..._core import regions
from ..._core.notes import InputError
from ..._core.scales import share_a_scale
from ..._core.types import AnyArray, Array, Progress
from ..controls.dock import Activity, Dock, button, form_layout, note
from ..controls.layer_box import LayerBox, results
from ..controls.worker import GRACE_SECONDS, Worker
from ..layers.arrays import as_dask, central_values, fits_memory, read, sliceable
from ..layers.geometry import View, levels, view_events, why_unseen
from ..layers.history import channels_of, history_of, present
from ..layers.patch import Patch
from ..layers.results import place_of
from ..layers.source import Source
from ..layers.undo import Undo
from ..wording import plain_words

_MODES = ("Off", "Side by side", "Swipe")
_OWN_CONTRAST = "One is much brighter, so each half has its own contrast."
_DIVERGING = Colormap(["#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b"], name="residual")
#: The positions of the swipe's slider.
_POSITIONS = 1000
#: The swipe reads the finest level of a pyramid at which the view is at most so many pixels wide,
#: which is about a screen's width.
_SCREEN_PIXELS = 2048
#: The residual's colours end at this quantile of its magnitude, so that a few outliers do not wash
#: out the rest. Chosen by trial.
_RESIDUAL_QUANTILE = 0.995


class Views(QWidget):
    """Whatever a view changes in the viewer is undone when it ends."""

    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self._viewer = viewer = dock.viewer
        self._undo = Undo()
        #: The layer whose look the swiped half takes.
        self._swiped_like: Any = None
        self._right_half: tuple[View, Array, Array] | None = None
        self.left, self.right = LayerBox(viewer, Image), LayerBox(viewer, Image)
        self.modes, choices = QButtonGroup(self), QHBoxLayout()
        for index, mode in enumerate(_MODES):
            self.modes.addButton(option := QRadioButton(mode), index)
            choices.addWidget(option)
        self.mode = "Off"
        self.position = QSlider(Qt.Orientation.Horizontal)
        self.position.setRange(0, _POSITIONS)
        self.position.setValue(_POSITIONS // 2)
        self.position.setToolTip("Where the right layer begins")
        self.position.hide()
        self.residual = button(
            "Add residual layer",
            "Left minus right. What a good denoiser removes looks like noise alone.",
            self._add_residual,
        )
        self.status, self.activity = note(), Activity()
        self.patch = Patch(viewer, self._stop)
        self.worker = Worker(self)

        layout = form_layout(self)
        layout.addRow("Left", self.left)
        layout.addRow("Right", self.right)
        for part in (choices, self.position, self.residual, self.activity, self.status):
            layout.addRow(part)
        self._choose_two()
        self._choose_related()
        self.modes.idToggled.connect(lambda _, on: self._apply() if on else None)
        self.position.valueChanged.connect(self._show_swipe)
        self.worker.failed.connect(lambda error: self.status.setText(plain_words(error)))
        for box in (self.left, self.right):
            box.chosen.connect(self._apply)
        for event in view_events(viewer):
            dock.listen(event, self._read_swipe)
        dock.layers_changed.connect(self._choose_two)
        dock.selected.connect(self._choose_related)
        dock.closed.connect(self._stop)

    @property
    def mode(self) -> str:
        """One of "Off", "Side by side" and "Swipe"."""
        return _MODES[self.modes.checkedId()]

    @mode.setter
    def mode(self, mode: str) -> None:
        self.modes.buttons()[_MODES.index(mode)].setChecked(True)

    def _stop(self) -> None:
        self.mode = "Off"

    def _choose_two(self) -> None:
        if self.left.layer is self.right.layer and self.left.count() > 1:
            self.right.setCurrentIndex(0)
            self.left.setCurrentIndex(1)

    def _choose_related(self) -> None:
        """Choose a result and its own source: the selected one, if there is such."""
        viewer = self._viewer
        pairs = [(present(viewer, history_of(x).parent), x) for x in results(viewer)]
        pairs = [pair for pair in pairs if pair[0] is not None]
        if pairs and self.mode == "Off":
            for box, layer in zip((self.left, self.right), pairs[0], strict=True):
                box.choice = layer

    def _apply(self) -> None:
        self.worker.cancel()
        self._undo.close()
        self._right_half = None
        self.position.setVisible(self.mode == "Swipe")
        self.status.clear()
        left, right = self.left.layer, self.right.layer
        if self.mode == "Off":
            return
        if left is right or not all(layer in self._viewer.layers for layer in (left, right)):
            self.status.setText("Choose two different layers.")
            return
        if self.mode == "Swipe":
            self._show_only([left], among=Image)
            self._undo.callback(self.patch.remove)
            self._swiped_like = left if _are_alike(left, right) else right
            self._read_swipe()
        else:
            self._side_by_side(left, right)

    def _show_only(self, shown: list[Any], among: type = object) -> None:
        for layer in self._viewer.layers:
            if isinstance(layer, among):
                self._undo.change(layer, "visible", layer in shown)

    def _side_by_side(self, left: Any, right: Any) -> None:
        viewer, grid = self._viewer, self._viewer.canvas.grid
        pairs = _visible_channels(viewer, left, right)
        if (stride := _stride(viewer, pairs)) is None:
            pairs = [(left, right)]
            stride = _stride(viewer, pairs)
        self._show_only([layer for pair in pairs for layer in pair])
        for a, b in pairs:
            if _are_alike(a, b):
                for name in ("contrast_limits", "gamma"):
                    self._undo.change(b, name, getattr(a, name))
                    self._link(a, b, name)
                    self._link(b, a, name)
            else:
                self.status.setText(_OWN_CONTRAST)
        for layer in (left, right):
            self._undo.change(layer.name_overlay, "visible", True)
        self._undo.change(grid, "stride", stride)
        self._undo.change(grid, "shape", (1, 2))
        self._undo.change(grid, "spacing", 6)
        self._undo.change(grid, "enabled", True)

    def _link(self, leader: Any, follower: Any, name: str) -> None:
        def copy() -> None:
            if getattr(follower, name) != getattr(leader, name):
                setattr(follower, name, getattr(leader, name))

        event = getattr(leader.events, name)
        event.connect(copy)
        self._undo.callback(event.disconnect, copy)

    def _read_swipe(self) -> None:
        layer = self.right.layer
        if self.mode != "Swipe" or layer is self.left.layer or layer not in self._viewer.layers:
            return
        view = View.of(self._viewer, layer)
        self.status.setText("" if view else f"No swipe. {why_unseen(self._viewer, layer)}")
        if view is None:
            self.worker.cancel()
            self.patch.remove()
            return
        arrays = levels(layer)

        def done(outcome: tuple[View, Array, Array]) -> None:
            self._right_half = outcome
            self._show_swipe()

        self.worker.submit(lambda progress: _read_view(view, arrays, progress), done, GRACE_SECONDS)

    def _show_swipe(self) -> None:
        if self._right_half is None or self.right.layer not in self._viewer.layers:
            return
        view, values, step = self._right_half
        across = view.shown[1]
        width = values.shape[across]
        cut = min(width * self.position.value() // _POSITIONS, width - 1)
        region = list(view.region)
        region[across] = slice(region[across].start + cut * step[1], region[across].stop)
        like, right = self._swiped_like, self.right.layer
        values = np.delete(values, np.s_[:cut], across)
        self.patch.show(
            f"{right.name} swipe", values, View(tuple(region), view.shown), right, like, step
        )
        self.patch.outline(True)

    def _add_residual(self) -> None:
        left, right = self.left.layer, self.right.layer
        if left is right:
            self.status.setText("Choose two different layers.")
            return
        source, pyramids = Source.of(left), (levels(left), levels(right))

        def done(outcome: tuple[list[AnyArray], float]) -> None:
            arrays, limit = outcome
            self._stop()
            self._viewer.add_image(
                arrays if len(arrays) > 1 else arrays[0],
                name=f"{left.name} − {right.name}",
                rgb=False,
                multiscale=len(arrays) > 1,
                colormap=_DIVERGING,
                contrast_limits=(-limit, limit),
                **place_of(left),
            )

        self.activity.worker.submit(lambda progress: _residual(source, *pyramids, progress), done)


def _are_alike(left: Any, right: Any) -> bool:
    """Tell whether two layers can be read with one contrast."""
    return share_a_scale(central_values(levels(left)[0]), central_values(levels(right)[0]))


def _visible_channels(viewer: Any, left: Any, right: Any) -> list[tuple[Any, Any]]:
    """Pair the channels of two images, as far as either of a pair is visible or was chosen."""
    lefts, rights = channels_of(viewer, left), channels_of(viewer, right)
    if len(lefts) != len(rights) or lefts.index(left) != rights.index(right):
        return [(left, right)]
    pairs = zip(lefts, rights, strict=True)
    return [(a, b) for a, b in pairs if a.visible or b.visible or a is left]


def _stride(viewer: Any, pairs: list[tuple[Any, Any]]) -> int | None:
    """Return the grid's stride that puts the left layers in one cell, and the right ones next.

    napari fills each cell with so many layers of the list, from the top if it is negative. None
    means that the layers are too mixed for that.
    """
    count = len(viewer.layers)

    def cell(layer: Any, stride: int) -> int:
        index: int = viewer.layers.index(layer)
        return (index if stride > 0 else count - 1 - index) // abs(stride)

    for stride in (sign * size for size in range(1, count) for sign in (1, -1)):
        lefts = {cell(left, stride) for left, _ in pairs}
        rights = {cell(right, stride) for _, right in pairs}
        if len(lefts) == len(rights) == 1 and min(lefts) < min(rights):
            return stride
    return None


def _read_view(view: View, arrays: list[AnyArray], progress: Progress) -> tuple[View, Array, Array]:
    """Read a view from the finest level at which it is of screen size.

    Return the view that the level's pixels cover, their values, and their size in voxels.
    """
    for array in arrays:
        factors = np.divide(arrays[0].shape, array.shape)
        region = tuple(
            slice(int(s.start / f), max(int(s.start / f) + 1, math.ceil(s.stop / f)))
            for s, f in zip(view.region, factors, strict=True)
        )
        if max(regions.shape_of(region)) <= _SCREEN_PIXELS:
            break
    covered = list(view.region)
    for axis in view.shown:
        covered[axis] = slice(region[axis].start * factors[axis], region[axis].stop * factors[axis])
    values = read(sliceable(array), region, progress)
    return View(tuple(covered), view.shown), values, factors[list(view.shown)]


def _residual(
    source: Source, left: list[AnyArray], right: list[AnyArray], progress: Progress
) -> tuple[list[AnyArray], float]:
    """Return the difference at each level that the two share, and a limit for showing it."""
    if left[0].shape != right[0].shape:
        raise InputError(
            f"A residual needs layers of one shape, not {left[0].shape} and {right[0].shape}."
        )
    arrays = [
        as_dask(sliceable(a)).astype("f4") - as_dask(sliceable(b)).astype("f4")
        for a, b in zip(left, right, strict=False)
        if a.shape == b.shape
    ]
    samples = Source(arrays[0], source.roles, source.spacing, rgb=source.rgb).samples
    sizes = np.abs(np.concatenate([sample.values for sample in samples]))
    limit = float(np.quantile(sizes, _RESIDUAL_QUANTILE) or sizes.max()) if sizes.size else 0.0
    if source.rgb:
        arrays = [array[..., :3].mean(axis=-1) for array in arrays]
    if fits_memory(4 * arrays[0].nbytes):
        arrays = [read(array, None, progress) for array in arrays]
    return arrays, limit or 1.0
