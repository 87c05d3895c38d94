"""The stored form of a recipe, read as strictly as a file that people edit needs."""

import dataclasses
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import __version__
from .._core import checks
from .step import AbsentArray, Step, find_filter, is_array

FORMAT = "pdefilters-recipe"
VERSION = 1


def encode(
    steps: Sequence[Step], preserve_range: bool, dtype: str | None, package_version: str
) -> dict[str, Any]:
    """Return a recipe as JSON values."""
    return dict(
        format=FORMAT,
        version=VERSION,
        package_version=package_version,
        preserve_range=preserve_range,
        dtype=dtype,
        steps=[_encode_step(step) for step in steps],
    )


def _encode_step(step: Step) -> dict[str, Any]:
    arguments = {
        name: AbsentArray(value.shape) if name in step.per_voxel else value
        for name, value in step.arguments.items()
    }
    stored = dict(filter=step.filter, arguments=arguments, slice_by_slice=step.slice_by_slice)
    if step.parameters:
        stored |= dict(spacing=step.spacing, parameters=step.parameters)
    return {key: _plain(value) for key, value in stored.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, AbsentArray):
        return {"per_voxel": list(value.shape)}
    if isinstance(value, np.generic | np.ndarray) or is_array(value):
        return np.asarray(value).tolist()
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return _plain(dataclasses.asdict(value))
    return value


def dumps(recipe: Mapping[str, Any]) -> str:
    """Return indented JSON with each list of numbers on one line."""
    text = json.dumps(recipe, indent=2)
    return re.sub(r"\[[-+.,\deE\s]+\]", lambda m: json.dumps(json.loads(m[0])), text) + "\n"


def loads(text: str | bytes) -> Any:
    """Parse JSON in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    if isinstance(text, bytes):
        # Only comments can hold more than ASCII, so a legacy code page does no harm.
        text = text.decode(json.detect_encoding(text), errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats, strict=False)
    except json.JSONDecodeError as error:
        cause = _likely_cause(text, error.pos) or error.msg
        raise ValueError(
            f"the recipe is not valid JSON at line {error.lineno}, column {error.colno}: {cause}"
        ) from None
    except RecursionError:
        raise ValueError("the recipe is nested too deeply") from None


def _likely_cause(text: str, position: int) -> str | None:
    """Name the slips that people make in JSON."""
    rest = text[position:]
    if not text.strip():
        return "it is empty"
    if rest.startswith(tuple("“”„'")):
        return 'use straight quotes (")'
    if rest.startswith(("//", "/*", "#")):
        return 'JSON has no comments; use an entry "comment"'
    if re.match(r",\s*[]}]", text[text.rfind(",", 0, position + 1) :]):
        return "remove the comma before the closing bracket"
    return None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for name, value in pairs:
        if name in result:
            raise ValueError(f"the recipe gives {name!r} twice in one place")
        result[name] = value
    return result


def decode(stored: object) -> dict[str, Any]:
    """Check JSON values and return the fields of a `Recipe`."""
    try:
        return _decode(stored)
    except TypeError as error:  # in a file, a wrong type is a wrong value
        raise ValueError(str(error)) from None


def _decode(stored: object) -> dict[str, Any]:
    if not isinstance(stored, Mapping) or stored.get("format", FORMAT) != FORMAT:
        raise ValueError('this is not a recipe, which looks like {"version": 1, "steps": [...]}')
    version = checks.integer(stored.get("version", VERSION), "the recipe's version", 1)
    if version > VERSION:
        raise ValueError(
            f"the recipe has version {version}, and pdefilters {__version__} reads up to "
            f"{VERSION}; upgrade pdefilters"
        )
    _check_keys(stored, "a recipe", encode([], True, None, ""))
    steps, dtype = stored.get("steps"), stored.get("dtype")
    if not isinstance(steps, list) or not steps:
        raise ValueError('a recipe needs "steps": a list such as [{"filter": "denoise"}]')
    return dict(
        steps=tuple(_decode_step(step) for step in steps),
        preserve_range=checks.flag(stored.get("preserve_range", True), "preserve_range"),
        dtype=None if dtype is None else checks.choice(dtype, "dtype", ("float32", "float64")),
        package_version=str(stored.get("package_version", __version__)),
    )


def _decode_step(stored: object) -> Step:
    if not isinstance(stored, Mapping) or "filter" not in stored:
        raise ValueError('each step must name its filter, as {"filter": "denoise"} does')
    _check_keys(
        stored, "a step", ["filter", "arguments", "slice_by_slice", "spacing", "parameters"]
    )
    name = find_filter(stored["filter"]).name
    arguments, sets = stored.get("arguments", {}), stored.get("parameters", [])
    sets = sets if isinstance(sets, list) else [sets]
    if not all(isinstance(own, Mapping) for own in (arguments, *sets)):
        raise ValueError(f'the arguments and parameters of {name} must look like {{"name": value}}')
    for own in sets:
        for key in own.keys() & arguments.keys():
            if _at_odds(arguments[key], own[key]):
                raise ValueError(
                    f"{name} has {key}={arguments[key]!r} in its arguments and {own[key]!r} in its "
                    'parameters; make them agree, or delete "parameters" to choose them anew'
                )
    absent = {
        key: AbsentArray(tuple(value["per_voxel"]))
        for key, value in arguments.items()
        if isinstance(value, Mapping) and "per_voxel" in value
    }
    spacing = stored.get("spacing")
    return Step(
        name,
        {**arguments, **absent},
        tuple(sets),
        checks.flag(stored.get("slice_by_slice", False), "slice_by_slice"),
        None if spacing is None else tuple(checks.positive(h, "spacing") for h in spacing),
        tuple(absent),
    )


def _at_odds(given: object, chosen: object) -> bool:
    """Tell whether an edit would be lost, the resolved value being the one that counts."""
    alike = any(isinstance(given, t) and isinstance(chosen, t) for t in (int | float, str))
    return alike and given not in (chosen, "auto")


def _check_keys(stored: Mapping[str, Any], what: str, known: Iterable[str]) -> None:
    if unknown := stored.keys() - {*known, "comment"}:
        raise ValueError(f"{what} has no entry {min(unknown)!r}; it takes {', '.join(known)}")
