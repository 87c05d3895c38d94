"""Opening a Zarr store: a folder, or an address that may drop requests."""

import asyncio
import errno
import importlib.util
import os
from pathlib import Path
from typing import Any

import zarr
from zarr.storage import FsspecStore, WrapperStore

from ..._arrays._stored import Refusal
from ..._output._staging import is_zarr_folder

#: The seconds to wait before each further try, and for an answer.
PAUSES, _PATIENCE = (0.1, 0.3, 1, 3, 8), 120
_METADATA = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")


def opened(place: Path | str) -> Any:
    """Return the group or array at a place."""
    if isinstance(place, Path):
        if not is_zarr_folder(place):
            raise Refusal("it is no Zarr store: it has no zarr.json, .zgroup or .zarray")
        return zarr.open(place, mode="r")
    library, options = "aiohttp", {}
    if place.startswith("s3:"):
        known = (
            any(key.startswith("AWS_") for key in os.environ)
            or Path("~/.aws").expanduser().exists()
        )
        library, options = "s3fs", {"anon": not known}
    if importlib.util.find_spec(library) is None:
        raise ImportError(f"reading {place} needs {library}: pip install 'pdefilters[remote]'")
    try:
        return zarr.open(_Retrying(FsspecStore.from_url(place, options, read_only=True)), mode="r")
    except (zarr.errors.NodeNotFoundError, FileNotFoundError):
        raise Refusal("there is no Zarr store at this address, or it is not public") from None


class _Retrying(WrapperStore[FsspecStore]):
    """Only "not found" is an empty chunk. Any other failure is tried again, and then raised."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        for pause in (*PAUSES, None):
            try:
                return await asyncio.wait_for(
                    self._store.get(key, prototype, byte_range), _PATIENCE
                )
            except Exception as error:  # each library has its own
                refused = isinstance(error, PermissionError) or getattr(error, "status", 0) in (
                    401,
                    403,
                )
                if refused and key.endswith(_METADATA):  # as S3 answers for what does not exist
                    return None
                if refused or pause is None:
                    tries = "" if refused else f" in {len(PAUSES) + 1} tries"
                    cause = f"could not be fetched{tries}: {str(error) or type(error).__name__}"
                    raise OSError(errno.EIO, cause, f"{self._store.path}/{key}") from error
                await asyncio.sleep(pause)


def ome_of(node: Any) -> dict[str, Any]:
    """Return a node's OME metadata, of any version."""
    return ome_in(dict(node.attrs))


def ome_in(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return the OME metadata among a node's attributes."""
    return dict(attributes.get("ome", attributes))


#: The attributes that version 0.5 moved under "ome".
_OME_KEYS = (
    "multiscales",
    "omero",
    "labels",
    "image-label",
    "plate",
    "well",
    "series",
    "bioformats2raw.layout",
)


def upgraded(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return a group's attributes as OME-Zarr 0.5 has them."""
    ome = attributes.get("ome") or {
        key: {k: v for k, v in own.items() if k != "version"} if isinstance(own, dict) else own
        for key, own in attributes.items()
        if key in _OME_KEYS
    }
    rest = {key: own for key, own in attributes.items() if key not in _OME_KEYS}
    # The schema wants a plate's and a well's version twice.
    ome = {k: {**v, "version": "0.5"} if k in ("plate", "well") else v for k, v in ome.items()}
    return rest | ({"ome": {**ome, "version": "0.5"}} if ome else {})
