"""The functional that both solvers minimise."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ..._core.types import Array
from ..blurring.blur import Blur
from ..blurring.differences import Differences
from ..impulses.detector import Detector

#: The contrast in the model's units, which makes the weight the paper's β.
FULL_SCALE = 255


def scaled_noise(detector: Detector) -> float:
    """Return the noise in the model's units; never so low that the fit is a hard constraint."""
    return FULL_SCALE * max(detector.noise_level / detector.contrast, 1e-4)


@dataclass(frozen=True)
class Model:
    """Σ trusted·sqrt((Hx - y)² + softness²) + 2·weight·Σ share·sqrt(|Dx|² + 1).

    The second sum runs over the voxels and over the groups D of `differences`.
    """

    y: Array
    blur: Blur
    differences: Differences
    softness: float
    shares: tuple[float, ...]
    #: To be called often during a long step; it raises to cancel.
    pulse: Callable[[], None]


class Solver(Protocol):
    """An iteration towards the minimum of a model."""

    #: The steps that bring the residual close enough to detect impulses from it.
    steps_per_round: int
    #: The estimate, and its blur. A step makes `x` a new array and leaves the old one as it is.
    x: Array
    blurred: Array

    def __init__(self, model: Model, start: Array) -> None: ...

    def aim(self, weight: float, trusted: Array) -> None:
        """Set or change the rest of the functional."""

    def step(self) -> None:
        """Take one iteration."""
