"""What an unfinished run has done, so that the same command can go on from there."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._core.types import AnyArray
from ..io._blocks import put_file
from ..io._image import Image
from ..io._stored import Stored, compact, fetch, slabs
from .recipe import Recipe
from .schedule import Resources
from .step import Step, is_array

VERSION = 1


class Journal:
    """The file run.json in a run's folder. It is written only once there is something to resume."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "run.json"
        self._state: dict[str, Any] = {}
        if self._path.exists():
            self._state = json.loads(self._path.read_bytes())

    @property
    def exists(self) -> bool:
        """Whether a run has begun to write blocks."""
        return self._path.exists()

    def changed(self, identity: Mapping[str, Any]) -> str | None:
        """Name the first thing that is not as it was when the run began."""
        before = self._state.get("identity", {})
        return next((name for name, value in identity.items() if before.get(name) != value), None)

    def start(self, identity: Mapping[str, Any], limit: int | None, resources: Resources) -> None:
        """Forget any earlier run."""
        self._state = dict(
            version=VERSION,
            identity=identity,
            limit=limit,
            resources=asdict(resources),
            steps=[],
            finished=[],
        )

    @property
    def limit(self) -> int | None:
        """The memory that the run was given, if any."""
        limit: int | None = self._state["limit"]
        return limit

    @property
    def resources(self) -> Resources:
        """What the blocks were cut for. Free memory and clusters change; the blocks must not."""
        return Resources(**self._state["resources"])

    def recall(self, index: int, step: Step) -> Step:
        """Return the step as it was resolved before: the data that it saw may be gone."""
        if index >= len(self._state["steps"]):
            return step
        stored = self._state["steps"][index]
        return replace(
            step, parameters=tuple(stored["parameters"]), spacing=tuple(stored["spacing"])
        )

    def remember(self, index: int, step: Step) -> None:
        """Keep a resolved step."""
        stored = Recipe((step,)).to_dict()["steps"][0]
        self._state["steps"][index : index + 1] = [stored]

    def is_finished(self, name: str) -> bool:
        """Tell whether a pass over all blocks is done."""
        return name in self._state["finished"]

    def finish(self, name: str) -> None:
        """Record that a pass is done."""
        self._state["finished"].append(name)
        self.save()

    def save(self) -> None:
        """Write the file."""
        put_file(self._path, json.dumps(self._state).encode())


def identity(image: Image, recipe: Recipe, dtype: np.dtype[Any]) -> dict[str, str]:
    """Return digests of all that the output depends on, each under the name that users know."""
    steps = tuple(
        replace(
            step,
            arguments={n: _of_array(v) if is_array(v) else v for n, v in step.arguments.items()},
            per_voxel=(),
        )
        for step in recipe.steps
    )
    parameters = replace(recipe, steps=steps).to_dict()
    return {
        "the version of pdefilters": __version__,
        "the input": _digest([_of_array(image.data), [_of_files(path) for path in _roots(image)]]),
        "the axes or the voxel size": _digest([image.axes, image.keywords, image.has_alpha]),
        "the parameters": _digest(parameters),
        "the output's type": dtype.name,
    }


def _roots(image: Image) -> list[Path]:
    """Return the files that hold the voxels: of a folder of slices, only those that were read."""
    folders = {path.parent for path in image.files}
    return [path for path in image.files if path not in folders]


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _of_files(path: Path) -> str:
    """Digest the names, sizes and times of a file, or of all files in a store."""
    digest = hashlib.sha256()
    for file in _walk(path):
        status = file.stat()
        digest.update(
            f"{file.relative_to(path.parent)} {status.st_size} {status.st_mtime_ns}".encode(
                errors="replace"
            )
        )
    return digest.hexdigest()


def _walk(path: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
    for folder, children, files in os.walk(path):
        children.sort()
        yield from (Path(folder, name) for name in sorted(files) if name != ".DS_Store")


def _of_array(array: AnyArray) -> str:
    """Digest all of a NumPy array, and of any other what can be had without reading it all."""
    digest = hashlib.sha256(f"{tuple(array.shape)} {array.dtype}".encode())
    if isinstance(array, np.ndarray):
        array = compact(array)
        for region in slabs(array.shape, 2**20):
            digest.update(np.ascontiguousarray(array[region]).data)
    elif not isinstance(array, Stored):
        for eighth in (1, 4, 7):
            region = tuple(slice(n * eighth // 8, n * eighth // 8 + 16) for n in array.shape)
            digest.update(np.ascontiguousarray(fetch(array, region)).data)
        if root := getattr(getattr(array, "store", None), "root", None):
            digest.update(_of_files(Path(root, array.path)).encode())
        digest.update(str(getattr(array, "name", "")).encode())
    return digest.hexdigest()
