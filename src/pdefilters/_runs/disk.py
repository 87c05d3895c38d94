"""Refusing at once what the disk cannot hold."""

import errno
import shutil
from pathlib import Path

from .memory import describe


def free(folder: Path) -> int:
    """Return the bytes that can still be written in a folder."""
    return shutil.disk_usage(folder).free


def require(folder: Path, size: int, what: str, compression: float = 1) -> None:
    """Raise as a full disk would, unless `size` bytes fit when they shrink by `compression`."""
    if size > compression * (room := free(folder)):
        message = f"{what} take {describe(size)}, and the disk has {describe(room)} free"
        raise OSError(errno.ENOSPC, message)
