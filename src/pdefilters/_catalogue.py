"""Every filter by name, for recipes and the front ends."""

import importlib
import pkgutil
from functools import cache

from . import _choose, _filters
from ._core.notes import InputError
from ._core.registry import REGISTRY, Filter


@cache
def filters() -> dict[str, Filter]:
    """Return all filters in alphabetical order, with `denoise` first."""
    for package in (_filters, _choose):
        for module in pkgutil.iter_modules(package.__path__):
            importlib.import_module(f"{package.__name__}.{module.name}")
    return {name: REGISTRY[name] for name in sorted(REGISTRY, key=lambda n: (n != "denoise", n))}


def find_filter(name: object) -> Filter:
    """Return one of our filters, given its function or its name in Python or in the shell."""
    key = name.replace("-", "_") if isinstance(name, str) else getattr(name, "__name__", None)
    found = filters().get(key or "")
    if found is None or not (isinstance(name, str) or name is found.function):
        raise InputError(f"{name!r} is not a filter; the filters are {', '.join(filters())}")
    return found
