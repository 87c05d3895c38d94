"""Where a layer's voxels lie in the viewer, and which of them are on screen."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core import regions
from ..._core.types import AnyArray, Array, Region

#: With `affine`, the settings that say where a layer is.
PLACE = ("scale", "translate", "rotate", "shear", "units", "axis_labels")


def levels(layer: Any) -> list[AnyArray]:
    """Return a layer's arrays, the finest first."""
    return list(layer.data) if layer.multiscale else [layer.data]


def to_world(layer: Any, units: Any = None) -> Array:
    """Return the homogeneous matrix from voxels to the world, in `units` or the layer's own."""
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1, -1] = origin
    for axis, step in enumerate(np.eye(layer.ndim)):
        matrix[:-1, axis] = layer.data_to_world(step) - origin
    matrix[:-1] *= _conversion(layer, units)[:, None]
    return matrix


def _conversion(layer: Any, units: Any) -> Array:
    """Return the factors that turn the layer's world coordinates into the last of `units`."""
    if units is None:
        return np.ones(layer.ndim)
    pairs = zip(layer.units, units[-layer.ndim :], strict=True)
    return np.array([(1.0 * a).to(b).magnitude if a.is_compatible_with(b) else 1 for a, b in pairs])


def voxel_size(layer: Any) -> Array:
    """Return a voxel's size along each axis, whether `scale` or `affine` holds it."""
    return np.asarray(np.linalg.norm(to_world(layer)[:-1, :-1], axis=0))


def to_voxels(viewer: Any, points: Array, drawn_on: Any, layer: Any) -> Array:
    """Turn coordinates in one layer into another's; missing axes are at the current slice."""
    units = viewer.layers.units
    world = np.tile(np.array(viewer.dims.point, float), (len(points), 1))
    matrix = to_world(drawn_on, units)
    world[:, -drawn_on.ndim :] = points @ matrix[:-1, :-1].T + matrix[:-1, -1]
    inverse = np.linalg.inv(to_world(layer, units))
    return np.asarray(world[:, -layer.ndim :] @ inverse[:-1, :-1].T + inverse[:-1, -1])


@dataclass(frozen=True)
class View:
    """A rectangle of a layer's current slice."""

    #: One slice for each axis of the layer's array, a colour axis included.
    region: Region
    #: The axes that run down and across the screen.
    shown: tuple[int, ...]

    @classmethod
    def of(cls, viewer: Any, layer: Any) -> "View | None":
        """Return what is on screen; None in the 3D view or if the layer is off screen."""
        if (shown := _shown_axes(viewer, layer)) is None:
            return None
        shape = levels(layer)[0].shape
        matrix = to_world(layer, viewer.layers.units)
        region = list(regions.whole(shape))
        for axis, index in _slider_indices(viewer, layer, shown).items():
            region[axis] = slice(index, index + 1)
        camera = viewer.scene.camera
        half = np.array(viewer.canvas.viewbox_size(viewer.layers)) / camera.zoom / 2
        corners = camera.center[-2:] + half * list(itertools.product((-1, 1), repeat=2))
        corners = np.linalg.solve(matrix[np.ix_(shown, shown)], (corners - matrix[shown, -1]).T)
        for axis, along in zip(shown, np.floor(corners + 0.5), strict=True):
            region[axis] = slice(int(along.min()), int(along.max()) + 1)
        inside = regions.overlap(tuple(region), regions.whole(shape))
        return cls(inside, tuple(shown)) if min(regions.shape_of(inside)) > 0 else None

    def middle(self, side: int) -> "View":
        """Return the central part, at most `side` voxels each way."""
        region = list(self.region)
        for axis in self.shown:
            start, stop = region[axis].start, region[axis].stop
            start += max(stop - start - side, 0) // 2
            region[axis] = slice(start, min(start + side, stop))
        return replace(self, region=tuple(region))

    def picture(self, values: Array, rgb: bool) -> Array:
        """Turn the values of the region into rows and columns as on screen."""
        kept = [*self.shown, values.ndim - 1] if rgb else list(self.shown)
        moved = np.moveaxis(values, kept, range(len(kept)))
        return moved.reshape(moved.shape[: len(kept)])

    def affine(self, layer: Any, step: Array | None = None) -> Array:
        """Return the transform that lays an array of the region exactly over the layer.

        `step` is the size of the array's pixels, in voxels, along the shown axes.
        """
        shown = list(self.shown)
        hidden = [axis for axis in range(layer.ndim) if axis not in shown]
        start = np.array([s.start for s in self.region], float)
        matrix = to_world(layer)
        inverse, block = np.linalg.inv(matrix), matrix[np.ix_(shown, shown)]
        step = np.ones(2) if step is None else step
        result = np.diag([*layer.extent.step, 1.0])
        result[np.ix_(shown, shown)] = block * step
        result[shown, -1] = block @ (start[shown] + (step - 1) / 2) + matrix[shown, -1]
        result[hidden, -1] = np.linalg.solve(
            inverse[np.ix_(hidden, hidden)], start[hidden] - inverse[hidden, -1]
        )
        return result


def _shown_axes(viewer: Any, layer: Any) -> list[int] | None:
    """Return the layer's axes that run down and across the screen; None unless there are two."""
    extra = viewer.dims.ndim - layer.ndim
    shown = [axis - extra for axis in viewer.dims.displayed]
    return shown if len(shown) == 2 and min(shown) >= 0 else None


def _slider_indices(viewer: Any, layer: Any, shown: list[int]) -> dict[int, int]:
    """Return the index that the sliders choose along each other axis, even beyond the layer."""
    # napari slices an oblique layer as if no rotation mixed shown and hidden axes.
    hidden = [axis for axis in range(layer.ndim) if axis not in shown]
    point = np.array(viewer.dims.point[-layer.ndim :])[hidden]
    inverse = np.linalg.inv(to_world(layer, viewer.layers.units))
    indices = np.round(inverse[np.ix_(hidden, hidden)] @ point + inverse[hidden, -1])
    return dict(zip(hidden, indices.astype(int).tolist(), strict=True))


def _missed_axes(viewer: Any, layer: Any, shown: list[int]) -> list[int]:
    """Return the layer's axes whose sliders stand outside it."""
    shape, indices = levels(layer)[0].shape, _slider_indices(viewer, layer, shown)
    return [axis for axis, index in indices.items() if not 0 <= index < shape[axis]]


def why_unseen(viewer: Any, layer: Any) -> str:
    """Say why there is no `View` of a layer, and what to do; nothing if there is one."""
    if viewer.dims.ndisplay != 2:
        return "The view is 3D. Switch to the 2D view."
    if (shown := _shown_axes(viewer, layer)) is None:
        return f"The view shows an axis that {layer.name} lacks. Change the order of the axes."
    if missed := _missed_axes(viewer, layer, shown):
        label = viewer.dims.axis_labels[missed[0] - layer.ndim]
        slider = f"The {label} slider" if label.isalpha() else "A slider"
        return f"{slider} is outside {layer.name}. Move it to one of that layer's slices."
    if View.of(viewer, layer) is None:
        return f"The view is beside {layer.name}. Pan or zoom out to it."
    return ""


def bring_into_view(viewer: Any, layer: Any) -> None:
    """Move the sliders that miss a layer to its middle, and the 2D camera too if that does."""
    if (shown := _shown_axes(viewer, layer)) is None:
        return
    matrix, extra = to_world(layer, viewer.layers.units), viewer.dims.ndim - layer.ndim
    middle = np.array(levels(layer)[0].shape[: layer.ndim]) // 2
    if missed := _missed_axes(viewer, layer, shown):
        indices = _slider_indices(viewer, layer, shown) | {axis: middle[axis] for axis in missed}
        hidden, inverse = list(indices), np.linalg.inv(matrix)
        wanted = np.array(list(indices.values())) - inverse[hidden, -1]
        point = np.linalg.solve(inverse[np.ix_(hidden, hidden)], wanted)
        viewer.dims.set_point([extra + axis for axis in hidden], point.tolist())
    if View.of(viewer, layer) is None:
        centre = matrix[np.ix_(shown, shown)] @ middle[shown] + matrix[shown, -1]
        viewer.scene.camera.center = tuple(centre)


def view_events(viewer: Any) -> list[Any]:
    """Return the events after which `View.of` may give another answer."""
    dims, camera = viewer.dims.events, viewer.scene.camera.events
    return [
        *(dims.point, dims.order, dims.ndisplay),
        *(camera.center, camera.zoom),
        *(viewer.canvas.events.size, viewer.canvas.grid.events.enabled),
    ]
