"""The dock classes that the manifest names: an attribute for each filter, by the filter's name."""

from ..._catalogue import filters
from .filter_dock import FilterDock


def __getattr__(name: str) -> type[FilterDock]:
    if name.startswith("_") or name not in filters():
        raise AttributeError(f"there is no filter named {name}")
    return type(name, (FilterDock,), {"only": name})
