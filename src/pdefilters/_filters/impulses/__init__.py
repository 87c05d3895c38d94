"""Finding and replacing impulses: hot and dead pixels, cosmic rays and transmission errors."""

from .filters import adaptive_median, center_weighted_median, detect_impulses

__all__ = ["adaptive_median", "center_weighted_median", "detect_impulses"]
