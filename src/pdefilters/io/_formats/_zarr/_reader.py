"""Reading OME-Zarr, and plain Zarr arrays."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...._core import regions
from ...._core.notes import InputError
from ...._core.types import Array, Region
from ..._arrays._stored import BUFFER_BYTES, Refusal, Stored, decoding, merged
from ..._image import Image
from ..._metadata import _record
from ..._output._staging import is_zarr_folder
from .._table import Request, choose_series, guess_axes, usable_steps
from ._writer import ZarrWriter, settled

writer = ZarrWriter

_NAMES = {name: name[0].upper() for name in ("t", "time", "c", "channel", "z", "y", "x")}


class _Chunks(Stored):
    def __init__(self, path: Path, array: Any) -> None:
        super().__init__(array.shape, array.dtype, array.chunks)
        self._path, self._array = path, array

    def read(self, region: Region) -> Array:
        # zarr decodes ten chunks at once, which for large ones would be a lot of memory.
        out = np.empty(regions.shape_of(region), self.dtype)
        few = merged(self.shape, self.chunks, 2 * BUFFER_BYTES // out.itemsize)
        with decoding(self._path), settled():
            for part in regions.blocks(region, few):
                common = regions.overlap(part, region)
                out[regions.within(common, region)] = self._array[common]
        return out


def read(path: Path, request: Request) -> Image:
    """Open the image in a store; one of several needs `--series`."""
    if not is_zarr_folder(path):
        raise Refusal("it is no Zarr store: it has no zarr.json, .zgroup or .zarray")
    nodes = _images(zarr.open(path, mode="r"))
    if not nodes:
        raise Refusal("the Zarr group holds no array")
    node = nodes[choose_series([node.path for node in nodes], request)]
    if isinstance(node, zarr.Group):
        return _multiscale(path, node, 0)
    if is_zarr_folder(path.parent) and not node.path:  # perhaps one level of a pyramid
        parent = zarr.open(path.parent, mode="r")
        for scales in _ome(parent).get("multiscales", [])[:1]:
            if path.name in (levels := [level["path"] for level in scales["datasets"]]):
                return _multiscale(path.parent, parent, levels.index(path.name))
    names = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
    notes: list[str] = []
    axes = _letters([{"name": name} for name in names or [""] * node.ndim], node.shape, notes)
    return Image(_Chunks(path, node), axes, notes=notes, _hints={"series": True})


def _ome(node: Any) -> Mapping[str, Any]:
    attributes = dict(node.attrs)
    return dict(attributes.get("ome", attributes))


def _images(node: Any) -> list[Any]:
    """Return the multiscale groups and bare arrays at or below a node, such as a plate's fields."""
    if isinstance(node, zarr.Array) or "multiscales" in _ome(node):
        return [node]
    folder = Path(node.store.root, node.path)
    # Not `members`, which warns about every other file in the folder.
    names = [child.name for child in folder.iterdir() if is_zarr_folder(child)]
    return [
        image for name in sorted(names, key=lambda n: (len(n), n)) for image in _images(node[name])
    ]


def _multiscale(path: Path, group: Any, first: int) -> Image:
    ome, notes = _ome(group), list[str]()
    scales = ome["multiscales"][0]
    datasets = scales["datasets"][first:]
    data, *levels = (_Chunks(path, group[dataset["path"]]) for dataset in datasets)
    described = [
        {"name": axis} if isinstance(axis, str) else axis
        for axis in scales.get("axes", "tczyx"[-data.ndim :])
    ]
    axes = _letters(described, data.shape, notes)
    scale, shift = np.ones(data.ndim), np.zeros(data.ndim)
    for owner in (datasets[0], scales):
        for transform in owner.get("coordinateTransformations", []):
            factor = np.array(transform.get("scale", 1.0))
            scale, shift = scale * factor, shift * factor + transform.get("translation", 0.0)
    spacing = usable_steps({a: h for a, h in zip(axes, scale, strict=True) if a != "C"}, notes)
    labels = [channel.get("label") for channel in ome.get("omero", {}).get("channels", [])]
    named = "C" in axes and len(labels) == data.shape[axes.index("C")] and all(labels)
    image = Image(
        data,
        axes,
        spacing,
        {a: axis.get("unit", "") for a, axis in zip(axes, described, strict=True) if a in spacing},
        origin={axis: at for axis, at in zip(axes, shift.tolist(), strict=True) if at},
        channel_names=labels if named else (),
        notes=notes,
        levels=levels,
        files=[path],
        _hints={"series": True},
    )
    return _record.restore(image, group.attrs.get(_record.KEY))


def _letters(described: list[Any], shape: tuple[int, ...], notes: list[str]) -> str:
    if len(described) != len(shape):
        raise InputError(f"it names {len(described)} axes for the shape {shape}")
    known = ""
    for axis in described:
        letter = _NAMES.get(str(axis.get("name")).lower()) or _NAMES.get(axis.get("type"), "?")
        known += "?" if letter in known else letter
    return guess_axes(shape, known, notes)
