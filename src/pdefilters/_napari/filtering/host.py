"""What the Run button and the reuse menu need of the dock that holds them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from ..controls.layer_box import LayerBox
from .axes_box import AxesBox
from .call import Call
from .form import Form


class Host(Protocol):
    """The filter dock, as its parts see it."""

    viewer: Any
    layers: LayerBox
    axes: AxesBox
    footer: Any
    layers_changed: Any

    @property
    def call(self) -> Call:
        """The filter with its present settings."""

    @property
    def form(self) -> Form:
        """The controls of those settings."""

    def attempt(self, action: Callable[[], object]) -> None:
        """Do something, and show its error if it fails."""

    def adopt(self, name: str, arguments: Sequence[Mapping[str, Any]]) -> None:
        """Show a filter with these arguments."""
