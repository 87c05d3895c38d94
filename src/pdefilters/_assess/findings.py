"""What was found in one channel, and how that is put in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core.types import Array
from .errors import SPOT_HEIGHT, Errors
from .planting import CELL_CONTRAST, CELL_WIDTH, CONTRASTS

#: An object can be measured if it keeps this share of its contrast.
ENOUGH = 0.9
#: With more than this share of the noise left, which is half its variance, denoising is of no use.
_MOST_NOISE_LEFT = 0.7


class Advice(NamedTuple):
    """A `keep_size` that was tried, the least that objects of a width kept, and the noise left."""

    keep_size: float
    width: float
    kept: float
    noise_left: float


@dataclass(frozen=True, eq=False)
class Findings:
    """One channel's figures. Shares run from 0 to 1.

    Attributes
    ----------
    noise : float
        The standard deviation of the input's noise.
    widths, contrasts : array
        Those of the planted objects: in voxels of the finest axis, and in the image's units.
    kept : array
        The share of its contrast that an object keeps, for each width and contrast.
    flash, step : float or None
        In a joined series: the share of a flash that stays in its frame, and that of a step which
        shows in the frame before it.
    false_spots : float
        Spots made from noise alone, in a million voxels.
    noise_left : float
        The share of the noise's standard deviation that stays in an empty field.
    structure : float
        `metrics.residual_structure` of what was removed.
    total_change : float
        The change of the total intensity, as a share of it.
    errors : tuple of float, or None
        The root mean square error of the `input`, the best Gaussian `blur` and the `result`.
    """

    noise: float
    widths: Array
    kept: Array
    flash: float | None
    step: float | None
    false_spots: float
    noise_left: float
    structure: float
    total_change: float
    errors: Errors | None
    _advice: Advice | None
    #: The finest voxel's size, with its unit.
    _voxel: tuple[float, str]
    #: A slice of the input, and the same one of the result.
    _pictures: tuple[Array, Array]

    @property
    def contrasts(self) -> Array:
        return np.multiply(CONTRASTS, self.noise)

    def _length(self, voxels: float) -> str:
        size, unit = self._voxel
        return f"{voxels * size:.3g} {unit}"

    def _facts(self) -> Iterator[tuple[str, str]]:
        """Yield the figures other than the planted objects', each with its title."""
        yield "noise", f"about {self.noise:.3g} grey levels, of which {self.noise_left:.0%} is left"
        if self.errors:
            yield (
                "true error",
                "{2:.3g}; the input has {0:.3g}, and the best blur {1:.3g}".format(*self.errors),
            )
        height = SPOT_HEIGHT * self.noise
        yield (
            "false spots",
            f"{self.false_spots:,.0f} in a million empty voxels, brighter than {height:.3g}",
        )
        yield (
            "structure removed",
            f"{self.structure:.2f} (near 0 if only white noise went, up to 1)",
        )
        yield "total intensity", f"{self.total_change:+z.2%}"
        if self.flash is not None and self.step is not None:
            cell = f"{self._length(CELL_WIDTH)} wide and {CELL_CONTRAST * self.noise:.3g} high"
            yield "a flash", f"{cell} keeps {self.flash:.0%} in its frame"
            yield "a step", f"of that size shows by {self.step:.0%} in the frame before it"

    def _verdict(self) -> str:
        """Say which objects can be measured, and what would do better."""
        if self.noise_left > _MOST_NOISE_LEFT:
            remark = f"{self.noise_left:.0%} of the noise is left."
        else:
            remark = self._advice_in_words()
        return f"{self._what_is_kept()} {remark}".rstrip()

    def _what_is_kept(self) -> str:
        if not self.widths.size:
            return "The image is too small to plant objects in."
        keeps, share = self.kept >= ENOUGH, f"{ENOUGH:.0%} of their contrast"
        if keeps.all():
            return f"All planted objects keep {share}."
        conditions = []
        if (wide := _true_from(keeps.all(1))) is not None:
            conditions.append(f"at least {self._length(self.widths[wide])} wide")
        if (bright := _true_from(keeps.all(0))) is not None:
            conditions.append(f"{self.contrasts[bright]:.3g} grey levels or more above the rest")
        if conditions:
            return f"Objects {' or '.join(conditions)} keep {share}."
        widest = self.kept[-1]
        return (
            f"Objects {self._length(self.widths[-1])} wide keep {widest.min():.0%} to "
            f"{widest.max():.0%} of their contrast, as they are faint or bright."
        )

    def _advice_in_words(self) -> str:
        if not (advice := self._advice):
            return ""
        objects = f"those {self._length(advice.width)} wide"
        if advice.noise_left > _MOST_NOISE_LEFT:
            return f"No keep_size helps {objects} without leaving the noise: use the raw data."
        in_voxels = "" if self._voxel[1] == "voxels" else f" ({advice.keep_size:g} voxels)"
        return (
            f"With a keep_size of {self._length(advice.keep_size)}{in_voxels}, {objects} keep "
            f"{advice.kept:.0%}, however faint, and {advice.noise_left:.0%} of the noise is left."
        )


def _true_from(holds: Any) -> int | None:
    """Return the index from which on all values are true; None if the last is not."""
    failures = np.flatnonzero(~holds)
    first = int(failures[-1]) + 1 if failures.size else 0
    return first if first < holds.size else None
