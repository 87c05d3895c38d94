"""Every filter by name, for recipes and the front ends."""

import importlib
import pkgutil
from functools import cache

from . import _choose, _filters
from ._core.filter import REGISTRY, Filter


@cache
def filters() -> dict[str, Filter]:
    """Return all filters in alphabetical order, with `denoise` first."""
    for package in (_filters, _choose):
        for module in pkgutil.iter_modules(package.__path__):
            importlib.import_module(f"{package.__name__}.{module.name}")
    return {name: REGISTRY[name] for name in sorted(REGISTRY, key=lambda n: (n != "denoise", n))}
