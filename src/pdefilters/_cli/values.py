"""Filter arguments that the shell has no type for: lists, JSON, PSF models and files."""

import json
import re
import typing
from collections.abc import Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal

import numpy as np

from .._core.notes import InputError, Note, Remedy
from .._core.types import Length
from ..psf._described import MICROSCOPES
from ..psf._shapes import MODELS, named

_LENGTH_USAGE = "a number in the file's unit of length, or one with a unit, such as 0.8um or 12px"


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
    if is_length(hint):  # it may have a unit
        return None
    simple = first in (bool, int, float, str) or typing.get_origin(first) is Literal
    return first if simple and not more else None


def is_length(hint: Any) -> bool:
    """Tell whether a parameter is a length that is typed in the file's unit."""
    return Length in (hint, *typing.get_args(hint))


def length_in_voxels(name: str, text: str, image: Any) -> float:
    """Read "7", "7mm" or "10px". A bare number is in the file's unit, or voxels if it has none."""
    from ..io._metadata._units import LENGTHS, canonical, factor

    match = re.fullmatch(r"\s*([\d.]+(?:e[-+]?\d+)?)\s*(\D*)", text)
    unit = canonical(match[2]) if match else None
    if not match or not _numbers(match[1]) or unit not in (None, *LENGTHS):
        raise InputError(f"{flag(name)} must be {_LENGTH_USAGE}; got {text!r}")
    stated = [axis for axis in "ZYX" if axis in image.spacing and image.units.get(axis) in LENGTHS]
    if unit and not stated:
        cause = f"{flag(name)} is in {unit}, but the image has no voxel size with a unit"
        raise InputError(Note(cause, Remedy("give that with --unit and {}", "spacing")))
    if not stated or (match[2].strip() and not unit):
        return float(match[1])
    unit = unit or image.units[stated[-1]]
    finest = min(image.spacing[axis] * factor(image.units[axis], unit) for axis in stated)
    return float(f"{float(match[1]) / finest:.6g}")


def _forms(hint: Any) -> set[str]:
    """Return how a value of this annotation can be typed: as a file, word, number, list or JSON."""
    forms = set()
    for kind in alternatives(hint):
        origin = typing.get_origin(kind) or kind
        if kind is Any or origin is np.ndarray:
            forms.add("file")
        elif origin is str or origin is Literal:
            forms.add("word")
        elif origin in (int, float):
            forms.add("number")
        elif origin in (dict, Mapping) or not hasattr(origin, "__len__"):
            forms.add("JSON")
        else:
            forms.add("list")
    return forms


def takes_list(hint: Any) -> bool:
    """Tell whether a value may be several numbers."""
    return "list" in _forms(hint)


def usage(name: str, hint: Any) -> str:
    """Say how a value that is not native is typed."""
    if name == "weights":
        return "a file from pdefilters adapt, or a general set's name"
    if name == "psf":
        return f"{', '.join([*MICROSCOPES, *MODELS.values()])}, or an image file"
    if is_length(hint):
        return _LENGTH_USAGE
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
    if name == "weights":
        return text
    if name == "psf":
        if Path(text).expanduser().exists():
            return from_file(text)
        if text not in MICROSCOPES and text.partition(":")[0] not in MODELS:
            raise _refusal(name, hint, text)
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
    elif "word" in forms and not ("file" in forms and Path(text).suffix):
        return text
    if "file" in forms and Path(text).expanduser().exists():
        return from_file(text)
    raise _refusal(name, hint, text)


def _refusal(name: str, hint: Any, text: str) -> InputError:
    takes_file = name == "psf" or "file" in _forms(hint)
    is_missing_file = takes_file and Path(text).suffix[1:2].isalpha()
    cause = ", and there is no such file" if is_missing_file else ""
    return InputError(f"{flag(name)} must be {usage(name, hint)}; got {text!r}{cause}")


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
