"""The one noise estimator behind every automatic threshold."""

from .estimate import estimate, noise_level
from .model import NoiseModel

__all__ = ["NoiseModel", "estimate", "noise_level"]
