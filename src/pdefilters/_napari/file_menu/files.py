"""Layers from files and files from layers: the reader and writer contributions. No Qt here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ... import io
from ..._core.notes import InputError
from ...io._formats._table import suffix
from ..layers.arrays import as_dask, sliceable
from ..layers.geometry import PLACE
from ..layers.source import Source
from ..wording import note_words, plain_words

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]

#: Keys of a layer's metadata: its recipe as JSON values, and what is known of its file.
RECIPE, FILE = "pdefilters_recipe", "pdefilters_file"
_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")


def get_reader(path: str | list[str]) -> Callable[[Any], list[LayerData]]:
    """Return the reader. The manifest's patterns have already chosen the paths."""
    return read_layers


def read_layers(path: str | list[str]) -> list[LayerData]:
    """Read files as image layers with their scale, one for each channel."""
    from napari.utils.notifications import show_warning

    if not isinstance(path, str):
        return [layer for each in path for layer in read_layers(each)]
    image = io.read(path)
    for remark in image.notes:
        show_warning(f"{Path(path).name}: {note_words(remark)}")
    rgb = image.sizes.get("S") in (3, 4)
    channel_letter = "C" if "C" in image.axes else "" if rgb or "S" not in image.axes else "S"
    space = [axis for axis in "ZYX" if axis in image.axes]
    shown = [axis for axis in image.axes if axis not in (*space, channel_letter, "S" * rgb)] + space
    if len(shown) < 2:
        shown.insert(0, next(axis for axis in "YX" if axis not in shown))
    file_axes = image.axes
    image = image.transpose(channel_letter + "".join(shown) + "S" * rgb)
    steps = image.voxel_size(image.unit)
    units = [_known(image.unit if axis in steps else image.units.get(axis)) for axis in shown]
    common = dict(
        rgb=rgb,
        multiscale=bool(image.levels),
        axis_labels=[axis.lower() for axis in shown],
        scale=[steps.get(axis) or image.spacing.get(axis, 1.0) for axis in shown],
        translate=[image.origin.get(axis, 0.0) for axis in shown],
        units=units,
    )
    name = stem(path)
    count = image.sizes.get(channel_letter, 1)
    layers: list[LayerData] = []
    for channel in range(count):
        arrays = [a[channel] if channel_letter else a for a in (image.data, *image.levels)]
        origin = dict(
            path=str(image.files[0]),
            axes=file_axes,
            shown="".join(shown) + "S" * rgb,
            channel=channel if count > 1 else None,
            affine=None if image.affine is None else image.affine.tolist(),
        )
        own: dict[str, Any] = dict(name=name, metadata={FILE: origin})
        if image.recipe:
            own["metadata"][RECIPE] = image.recipe
        if count > 1:
            label = image.channel_names[channel] if image.channel_names else f"channel {channel}"
            colour = _COLOURS[channel % len(_COLOURS)]
            own |= dict(name=f"{name} {label}", colormap=colour, blending="additive")
        layers.append((arrays if image.levels else arrays[0], common | own, "image"))
    return layers


def stem(path: str) -> str:
    """Return a file's name without the ending of its format."""
    return Path(path).name[: -len(suffix(Path(path))) or None]


def _known(unit: str | None) -> str:
    import pint

    known = unit and unit in pint.get_application_registry()  # type: ignore[no-untyped-call]
    return str(unit) if known else "pixel"


def image_of(layer: Any, source: Source) -> io.Image:
    """Return a layer as an image that can be streamed or written."""
    letters = source.letters
    spacing, units, origin = {}, {}, {}
    position = layer.data_to_world(np.zeros(layer.ndim))
    for axis, letter in enumerate(letters[: layer.ndim]):
        if letter in "TZYX":
            own, last = layer.units[axis], layer.units[-1]
            unit = last if own.is_compatible_with(last) else own
            spacing[letter], units[letter] = source.spacing[axis], str(unit)
            origin[letter] = (float(position[axis]) * own).to(unit).magnitude
    file = layer.metadata.get(FILE, {})
    image = io.Image(
        sliceable(source.data),
        letters,
        spacing,
        units,
        origin=origin,
        channel_names=("red", "green", "blue", "alpha") if source.alpha else (),
        recipe=layer.metadata.get(RECIPE),
        files=[Path(file["path"])] if file.get("path") else [],
    )
    if file.get("affine") is None:
        return image
    # napari cannot slice an oblique volume, so a patient orientation travels beside the layer.
    affine, size = np.array(file["affine"]), image.voxel_size(image.unit)
    affine[:3, :3] *= [size[axis] for axis in "XYZ"] / np.linalg.norm(affine[:3, :3], axis=0)
    return replace(image, affine=affine)


def write_layer(path: str, data: Any, attributes: Mapping[str, Any]) -> list[str]:
    """Write an image or labels layer."""
    return write_layers(path, [(data, dict(attributes), "image")])


def write_layers(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Write layers of one shape as the channels of a file."""
    images = []
    for data, attributes, _ in layers:
        layer = _stand_in(data, attributes)
        images.append(image_of(layer, Source.of(layer)))
    image = images[0]
    if len(images) > 1:
        grids = [(i.axes, i.data.shape, i.spacing) for i in images]
        if image.channel_axis is not None or any(grid != grids[0] for grid in grids):
            raise InputError(
                "Only single-channel layers of one shape and scale can be saved as the channels "
                "of one file. Select one layer at a time."
            )
        stack: Any = np.stack
        image = replace(
            image,
            data=stack([as_dask(i.data) for i in images]),
            axes="C" + image.axes,
            channel_names=[attributes["name"] for _, attributes, _ in layers],
            recipe=None,
            files=[file for i in images for file in i.files],
        )
    try:
        io.write(path, image, overwrite=True)  # napari's dialog has asked
    except ValueError as error:  # which napari would take to mean that we write no such files
        raise OSError(plain_words(error)) from error
    return [path]


def _stand_in(data: Any, attributes: Mapping[str, Any]) -> Any:
    """Return a hidden layer, which reads no data, with a written layer's description."""
    from napari.layers import Image

    kept = (*PLACE, "affine", "metadata", "multiscale")
    return Image(
        data,
        rgb=attributes.get("rgb", False),
        visible=False,
        contrast_limits=(0, 1),
        **{name: attributes[name] for name in kept if name in attributes},
    )
