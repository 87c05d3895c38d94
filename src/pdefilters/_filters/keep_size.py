"""The denoisers' argument `keep_size`, which keeps the contrast of wide objects, however faint.

A denoiser that aims at the least squared error shrinks whatever is faint. Giving back the coarse
part of what it removed makes it linear for wide objects. With G a Gaussian blur and r the removed
part, ``2 G r - G G r`` is given back. That has a flatter pass band than G has.
`safeguards.py` applies it, and `benchmarks/measuring.py` measures what it keeps.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._core import checks
from .._core.grid import Grid
from .._core.notes import Note, Remedy
from .._core.sample import Sample
from .._core.types import Array, Triple
from .._noise.estimate import examine
from .numerics.separable import Smoother

#: The widest that may be asked for, in voxels. Its halo is as wide as the network's in 2D.
LARGEST = 200
#: The share of its contrast that a disk or a ball of this size loses at most, if the denoiser would
#: erase it. The promise is 20%; the rest allows for whole voxels.
_LOST = 0.18
#: The size with a joint axis, in voxels: a usual cell body in a movie. It keeps 90% of its spikes.
_JOINT = 16.0
#: Under noise with over this many times the coarse power of white noise, that size leaves so much
#: that joining loses up to 4 dB, as on FMD's widefield frames.
_TOO_COARSE = 3.0
#: The size under noise with little coarse power: a lesion of 7 mm on a CT's usual pixels.
_UNDER_FINE_NOISE = 12.0
#: From this chance of such noise on: to lose contrast counts as five times as bad as some noise.
_LIKELY_ENOUGH = 1 / 6
#: A size that gives back more than this share of the noise all but undoes the denoising.
_NEARLY_ALL = 0.9
_NOT_KEPT = Note(
    "the noise is coarse, so it is removed at the price of some height of faint, brief events",
    Remedy("keep that with {}", "keep-size", f"{_JOINT:g}px", python=f"keep_size={_JOINT:g}"),
)


@dataclass(frozen=True)
class CoarsePart:
    """Passes objects that are `size` voxels of the finest axis wide, or wider."""

    size: float
    grid: Grid

    @property
    def _blur(self) -> Smoother:
        # Along its surface an object loses a layer of (2 - √2) σ / √(2π), and a ball in n
        # dimensions has 2 n / size of surface for each unit of volume.
        layer = _LOST * self.size / (2 * max(self.grid.ndim, 1))
        return Smoother.gaussian(layer * math.sqrt(2 * math.pi) / (2 - math.sqrt(2)), self.grid)

    @property
    def reach(self) -> Triple:
        """How far a voxel of the result depends on the input."""
        return tuple(2 * radius for radius in self._blur.reach)

    @property
    def noise_passed(self) -> float:
        """The share of white noise's standard deviation that is in its coarse part."""
        # The sum of the squares of 2 G - G G has three terms, each a product over the axes.
        terms = np.ones(3)
        for taps in self._blur.taps:
            once = np.insert(np.array(taps.weights), taps.reach, 1 - sum(taps.weights))
            twice = np.convolve(once, once)
            terms *= once @ once, np.pad(once, taps.reach) @ twice, twice @ twice
        return math.sqrt(terms @ (4, -4, 1))

    def __call__(self, values: Array) -> Array:
        """Return the coarse part of a C-contiguous 3D block, and overwrite that."""
        blur = self._blur
        once = blur(values, values)
        twice = blur(once)
        once *= 2
        once -= twice
        return once


def given(size: float, grid: Grid) -> float:
    """Return the user's `keep_size`, with a warning if it leaves the image nearly as it is."""
    if size and (share := CoarsePart(size, grid).noise_passed) > _NEARLY_ALL:
        checks.warn(
            f"keeping the contrast of objects {size:.3g} voxels wide also keeps {share:.0%} of the "
            "noise; choose a larger size, or measure objects as small on the raw data"
        )
    return float(size)


def automatic(image: Sample) -> float:
    """Return the default `keep_size` in voxels of the finest axis; 0 where it would cost much."""
    if image.layout.joint_axis is not None:
        if not (residual := examine(image).residual) or residual.coarse_power <= _TOO_COARSE:
            return _JOINT
        checks.tell(_NOT_KEPT)
        return 0.0
    return _UNDER_FINE_NOISE if examine(image).forecast.noise_is_fine > _LIKELY_ENOUGH else 0.0
