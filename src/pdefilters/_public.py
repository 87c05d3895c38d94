"""The filters as the package exports them.

Editors read `_public.pyi` in place of this, and so show each filter as it is called, not the
planning function that it is made from. `make stubs` writes that file.
"""

from typing import Any

from ._catalogue import filters


def __getattr__(name: str) -> Any:
    if name not in filters():
        raise AttributeError(f"there is no filter named {name}")
    return filters()[name].function
