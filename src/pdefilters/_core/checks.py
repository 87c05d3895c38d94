"""Argument checks whose errors name the argument and what would be right."""

import math
import numbers
import sys
import warnings
from collections.abc import Iterable
from typing import TypeVar

import numpy as np

Option = TypeVar("Option", bound=str)


def number(value: object, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float from `low` to `high`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    result = float(value)
    if not math.isfinite(result):
        raise ValueError(f"{name} must be a finite number, got {result}")
    if not low <= result <= high:
        raise ValueError(f"{name} must be {_bounds(low, high)}, got {result:g}")
    return result


def positive(value: object, name: str) -> float:
    """Return `value` as a finite float above zero."""
    result = number(value, name)
    if result <= 0:
        raise ValueError(f"{name} must be greater than 0, got {result:g}")
    return result


def integer(value: object, name: str, low: float = 0, high: float = math.inf) -> int:
    """Return `value` as an int from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be {_bounds(low, high)}, got {value}")
    return int(value)


def flag(value: object, name: str) -> bool:
    """Return `value` as a bool; a string such as "false" is not one."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def choice(value: Option, name: str, options: Iterable[str]) -> Option:
    """Return `value` if it is one of `options`."""
    options = tuple(options)
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value


def warn(message: str) -> None:
    """Warn in the name of the first caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "pdefilters":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def _bounds(low: float, high: float) -> str:
    if high == math.inf:
        return f"at least {low:g}"
    return f"at most {high:g}" if low == -math.inf else f"between {low:g} and {high:g}"
