"""The one detector of hot and dead pixels and of the hits of cosmic or gamma rays.

`search.py` finds them in a block, `settings.py` measures what that needs to know of an image, and
`argument.py` turns a filter's argument `outliers` into a detector.
"""

from ..._core.types import Action
from .argument import Outliers, check, count_note, counts, detector_of, without_outliers
from .detector import Detector, slices_of, slicing_axis

__all__ = [
    "Action",
    "Detector",
    "Outliers",
    "check",
    "count_note",
    "counts",
    "detector_of",
    "slices_of",
    "slicing_axis",
    "without_outliers",
]
