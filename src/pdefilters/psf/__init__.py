"""Point spread functions, for `deconvolve` and `deblur_impulse`.

Each is a float64 array that sums to 1, with odd sides and its centre in the middle.
"""

from ._beads import from_beads
from ._optics import confocal, widefield
from ._shapes import disk, gaussian, motion

__all__ = ["confocal", "disk", "from_beads", "gaussian", "motion", "widefield"]
