"""Filter arguments that the shell has no type for: lists, JSON, PSF models and files."""

import json
import typing
from collections.abc import Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal

import numpy as np

from .._core.notes import InputError
from ..psf._described import MICROSCOPES
from ..psf._shapes import MODELS, named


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
        return f"{', '.join([*MICROSCOPES, *MODELS.values()])}, or an image file"
    texts = dict(
        number="a number",
        list="numbers between commas",
        word="a name",
        JSON="JSON as pdefilters recipe prints it",
        file="an image file",
    )
    return ", or ".join(text for form, text in texts.items() if form in _forms(hint))


def parse(name: str, hint: Any, text: str) -> Any:
    """Return the argument that `text` stands for."""
    forms = _forms(hint)
    if name == "psf":
        if Path(text).expanduser().exists():
            return from_file(text)
        if text not in MICROSCOPES and text.partition(":")[0] not in MODELS:
            raise InputError(f"--psf must be {usage(name, hint)}; got {text!r}")
        return text if text in MICROSCOPES else named(text)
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
        return from_file(text)
    raise InputError(f"{flag(name)} must be {usage(name, hint)}; got {text!r}")


def from_file(path: str) -> Any:
    """Read an argument. It stays an Image, to be fitted to the input later."""
    from ..io import read

    return read(path)


def flag(name: str) -> str:
    """Return a parameter's flag."""
    return "--" + name.replace("_", "-")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        return []
