"""Write `_public.pyi`: each filter's real signature and docstring, for editors."""

import inspect
import textwrap
import types
import typing
from pathlib import Path

import numpy as np

import pdefilters
from pdefilters._catalogue import filters

PATH = Path(pdefilters.__file__).with_name("_public.pyi")
_HEAD = '''"""The filters as they are called. `make stubs` writes this; edit the filters."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, overload

from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._learned.adapted import Adapted
from ._noise import NoiseModel
'''
_SPECIAL = dict(
    psf="ArrayLike | Mapping[str, Any] | Sequence[Mapping[str, Any]] | str | None",
    dtype="DTypeLike | None",
    progress="Callable[[int, int], object] | None",
)


def _spelt(hint):
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin is typing.Annotated:
        return _spelt(parts[0])
    if origin in (typing.Union, types.UnionType):
        return " | ".join(dict.fromkeys(map(_spelt, parts)))
    if origin is typing.Literal:
        return f"Literal[{', '.join(map(repr, parts))}]"
    if origin is np.ndarray:
        return "ArrayLike"
    if origin:
        return f"{origin.__name__}[{', '.join(map(_spelt, parts))}]"
    return {type(None): "None", ...: "..."}.get(hint) or hint.__name__


def _definition(found, image, result, body):
    lines, starred = [f"image: {image}"], False
    for p in list(inspect.signature(found.function).parameters.values())[1:]:
        if p.kind is p.KEYWORD_ONLY and not starred:
            lines, starred = [*lines, "*"], True
        default = "" if p.default is p.empty else f" = {p.default!r}"
        lines.append(f"{p.name}: {_SPECIAL.get(p.name) or _spelt(p.annotation)}{default}")
    arguments = "".join(f"    {line},\n" for line in lines)
    return f"@overload\ndef {found.name}(\n{arguments}) -> {result}:{body}\n"


def text():
    """Return the file. A NumPy array gives one; a dask or zarr array gives a dask array."""
    parts = [_HEAD]
    for found in filters().values():
        doc = textwrap.indent(f'\nr"""{found.function.__doc__}\n"""', "    ")
        parts.append(
            _definition(found, "NDArray[Any]", "NDArray[Any]", " ...")
            + _definition(found, "Any", "Any", doc)
        )
    return "\n".join(parts)


if __name__ == "__main__":
    PATH.write_text(text(), encoding="utf-8")
