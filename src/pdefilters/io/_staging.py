"""Outputs that appear whole or not at all."""

import os
import shutil
import socket
from collections.abc import Iterable
from pathlib import Path
from typing import Self

_MARK = "pdefilters-partial"
_ZARR_FILES = ("zarr.json", ".zgroup", ".zarray")


def is_zarr_folder(path: Path) -> bool:
    """Tell whether a folder is a Zarr group or array."""
    return any((path / name).is_file() for name in _ZARR_FILES)


def check_destination(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output that would destroy an input, or anything else without `overwrite`."""
    target = path.resolve()
    for source in (source.resolve() for source in inputs):
        if source == target or (target.exists() and source.exists() and target.samefile(source)):
            raise ValueError(f"{path} is the input; choose another name for the output")
        if source in target.parents or target in source.parents:
            raise ValueError(f"{path} and the input {source} lie one inside the other")
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists; replace it with --overwrite (overwrite=True)")
    if path.is_dir() and not is_zarr_folder(path) and any(path.iterdir()):
        raise FileExistsError(f"{path} is a folder but not a Zarr store, so it is never replaced")


class Staging:
    """The folder NAME.partial beside an output, where it is built and from where it is moved.

    On leaving the context the folder is removed, unless `keep` is set.
    """

    def __init__(self, path: Path, *, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
        check_destination(path, overwrite, inputs)
        self._path, self._overwrite = path.absolute(), overwrite
        self.folder = self._path.with_name(path.name + ".partial")
        self.result = self.folder / "result"
        self.keep = False
        self._owner = self.folder / _MARK

    def __enter__(self) -> Self:
        self.folder.mkdir(parents=True, exist_ok=True)
        if not self._owner.exists() and any(self.folder.iterdir()):
            raise FileExistsError(f"{self.folder} is in the way, and pdefilters did not make it")
        if self._owner.exists() and _is_running(self._owner.read_text()):
            raise FileExistsError(f"another run is writing {self._path}")
        try:
            self._owner.write_text(_identity(os.getpid()))
        except OSError:
            if len(list(self.folder.iterdir())) <= 1:
                shutil.rmtree(self.folder, ignore_errors=True)
            raise
        return self

    def clear(self) -> None:
        """Remove what an earlier run left: files first, since they say what the folders hold."""
        for entry in sorted(self.folder.iterdir(), key=Path.is_dir):
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry)
            elif entry != self._owner:
                entry.unlink()

    def commit(self) -> None:
        """Move `result` to its place."""
        check_destination(self._path, self._overwrite)
        if self.result.is_file():
            with self.result.open("r+b") as file:
                os.fsync(file.fileno())
        if os.path.lexists(self._path) and (self._path.is_dir() or self.result.is_dir()):
            self._path.replace(self.folder / "replaced")
        self.result.replace(self._path)
        self.keep = False

    def __exit__(self, *details: object) -> None:
        if self.keep:
            self._owner.write_text("")
            return
        try:
            self.clear()
        finally:
            shutil.rmtree(self.folder, ignore_errors=True)


def _identity(pid: int) -> str:
    import psutil

    process = psutil.Process(pid)
    if process.status() == psutil.STATUS_ZOMBIE:
        raise psutil.NoSuchProcess(pid)
    return f"{pid} {process.create_time():.0f} {socket.gethostname()}"


def _is_running(identity: str) -> bool:
    import psutil

    try:
        return _identity(int(identity.split(" ")[0])) == identity
    except (ValueError, psutil.Error):
        return False
