"""What the buttons and the Batch tab need of the dock that holds them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from ..controls.layer_box import LayerBox
from .axes_box import AxesBox
from .call import Call
from .screen import Screen


class Host(Protocol):
    """The filter dock, as its parts see it."""

    viewer: Any
    layers: LayerBox
    axes: AxesBox
    layers_changed: Any

    @property
    def call(self) -> Call:
        """The filter with its present settings."""

    @property
    def on_screen(self) -> Screen:
        """The steps that lead to what the user sees."""

    def attempt(self, action: Callable[[], object]) -> None:
        """Do something, and show its error if it fails."""

    def adopt(self, name: str, arguments: Sequence[Mapping[str, Any]], made_for: str = "") -> None:
        """Show a filter with these arguments."""

    def reset(self) -> None:
        """Go back to the filter's defaults."""
