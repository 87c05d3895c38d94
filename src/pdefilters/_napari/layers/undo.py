"""Changes to the viewer that last for a while only."""

from contextlib import ExitStack
from typing import Any


class Undo(ExitStack):
    """Closing it puts back what was changed through it."""

    def change(self, model: Any, name: str, value: Any) -> None:
        """Set an attribute of a layer or of the viewer."""
        if getattr(model, name) != value:
            self.callback(setattr, model, name, getattr(model, name))
            setattr(model, name, value)
