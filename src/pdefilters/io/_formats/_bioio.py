"""CZI, ND2 and LIF, through bioio and its reader for each."""

from pathlib import Path
from typing import Any

import bioio

from ..._core.types import Array, Region
from .._arrays._stored import Stored, arrange, chunks_of, decoding, fetch
from .._image import Image
from ._colour import sample_names
from ._table import Request, choose_series, usable_steps


class _Scene(Stored):
    def __init__(self, path: Path, array: Any) -> None:
        super().__init__(array.shape, array.dtype, chunks_of(array))
        self._path, self._array = path, array

    def read(self, region: Region) -> Array:
        with decoding(self._path):
            return fetch(self._array, region)


def read(path: Path, request: Request) -> Image:
    """Open one scene, without its axes of length 1."""
    kind = path.suffix.lower()[1:]
    if not any(f".{kind}" in name for name in bioio.plugins.get_plugins(use_cache=True)):
        raise ImportError(f"{kind.upper()} files need a bioio reader: pip install bioio-{kind}")
    file = bioio.BioImage(path)
    file.set_scene(choose_series(file.scenes, request))
    data, order, notes = file.dask_data, file.dims.order, list[str]()
    kept = [i for i, axis in enumerate(order) if data.shape[i] > 1 or axis in "YX"]
    axes = "".join(order[i] for i in kept)
    spacing = usable_steps(file.physical_pixel_sizes._asdict(), notes)
    units = dict.fromkeys(spacing, "µm")
    if "T" in axes and (interval := getattr(file, "time_interval", None)):
        seconds = interval.total_seconds() if hasattr(interval, "total_seconds") else interval
        spacing["T"], units["T"] = seconds, "s"
    names = file.channel_names if "C" in axes else ()
    if "S" in axes and "C" not in axes and kind != "czi":  # Zeiss stores blue first
        names = sample_names(data.shape[order.index("S")], False)
    return Image(
        arrange(_Scene(path, data), kept),
        axes,
        spacing,
        units,
        channel_names=names,
        notes=notes,
        _hints={"series": True},
    )
