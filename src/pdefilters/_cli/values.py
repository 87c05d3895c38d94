"""Filter arguments that the shell has no type for: lists, JSON, PSF models and files."""

import json
import typing
from collections.abc import Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal

import numpy as np

from .._core.notes import InputError
from ..psf import MODELS, named


def alternatives(hint: Any) -> list[Any]:
    """Return the types that an annotation allows, but for None."""
    origin = typing.get_origin(hint)
    if origin is Annotated:
        return alternatives(typing.get_args(hint)[0])
    if origin in (typing.Union, UnionType):
        return [kind for member in typing.get_args(hint) for kind in alternatives(member)]
    return [] if hint is NoneType else [hint]


def native(hint: Any) -> Any:
    """Return the type that the command-line library can parse by itself, or None."""
    first, *more = alternatives(hint)
    simple = first in (bool, int, float, str) or typing.get_origin(first) is Literal
    return first if simple and not more else None


def _forms(hint: Any) -> set[str]:
    forms = set()
    for kind in alternatives(hint):
        origin = typing.get_origin(kind) or kind
        if kind is Any or origin is np.ndarray:
            forms.add("file")
        elif origin is str or origin is Literal:
            forms.add("word")
        elif origin in (int, float):
            forms.add("number")
        else:
            forms.add(
                "JSON" if origin in (dict, Mapping) or not hasattr(origin, "__len__") else "list"
            )
    return forms


def takes_list(hint: Any) -> bool:
    """Tell whether a value may be several numbers."""
    return "list" in _forms(hint)


def usage(name: str, hint: Any) -> str:
    """Say how a value that is not native is typed."""
    if name == "psf":
        return f"{', '.join(MODELS.values())}, or an image file"
    texts = dict(
        number="a number",
        list="numbers between commas",
        word="a name",
        JSON="JSON such as '{\"name\": 1}'",
        file="an image file",
    )
    return ", or ".join(text for form, text in texts.items() if form in _forms(hint))


def parse(name: str, hint: Any, text: str) -> Any:
    """Return the argument that `text` stands for."""
    forms = _forms(hint)
    if name == "psf" and text.partition(":")[0] in MODELS and not Path(text).expanduser().exists():
        return named(text)
    if numbers := _numbers(text):
        if "number" in forms and len(numbers) == 1:
            return numbers[0]
        if "list" in forms:
            return numbers
    elif "JSON" in forms and text.lstrip().startswith("{"):
        try:
            return json.loads(text)
        except ValueError as error:
            raise InputError(f"{flag(name)} is not valid JSON: {error}") from None
    elif "word" in forms:
        return text
    if "file" in forms and Path(text).expanduser().exists():
        return from_file(name, text)
    raise InputError(f"{flag(name)} must be {usage(name, hint)}; got {text!r}")


def from_file(name: str, path: str) -> Any:
    """Read an argument. One that has a value for each voxel stays an Image, to be aligned later."""
    from ..io import read

    image = read(path)
    if name != "psf":
        return image
    if any(n > 1 for axis, n in image.sizes.items() if axis not in "ZYX"):
        raise InputError(f"a PSF must have spatial axes only, and {path} has {image.axes}")
    return np.asarray(
        image.transpose("".join(a for a in "ZYX" if image.sizes.get(a, 1) > 1 or a != "Z")).data
    )


def flag(name: str) -> str:
    """Return a parameter's flag."""
    return "--" + name.replace("_", "-")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        return []
