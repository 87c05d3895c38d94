"""The one noise estimator behind every automatic threshold."""

from .level import noise_level

__all__ = ["noise_level"]
