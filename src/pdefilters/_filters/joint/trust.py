"""Where a group's planes agree, so that their joint result is better than each one's own."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ..._core.grid import Grid
from ..._core.types import Array, Triple
from ..numerics.separable import Smoother

#: Detail costs little to denoise below this share of the noise's variance, and fully above.
_FAINT = 0.05
#: The cost of no detail at all. Where there is none, both results count alike.
_BLANK = 0.012
#: The joint result counts in full if its components cost the first share of what the planes do, and
#: not at all from the second on.
_AGREE, _DISAGREE = 0.8, 1.15
#: A plane's own result always has this weight: the two make different errors, which partly cancel.
_LEAST_OWN = 0.1
#: A bump in what the joint result removed is no noise from this many variances on.
_BUMP = 10
#: Leaving out the largest of some squares lowers their mean by about this factor.
_OTHERS = 1.5


@dataclass(frozen=True)
class Judge:
    """Weighs the two results of a group, on blocks of one grid."""

    grid: Grid

    def _blur(self, sigma: float) -> Smoother:
        # A volume holds as many voxels within a shorter range.
        return Smoother.gaussian(sigma * (0.7 if self.grid.ndim == 3 else 1), self.grid)

    @property
    def reach(self) -> Triple:
        """How far a weight depends on the planes."""
        chains = [(2, 1, 2), (3, 2), (1.5, 3, 2)]
        sums = [np.sum([self._blur(sigma).reach for sigma in chain], 0) for chain in chains]
        return tuple(np.max(sums, 0).tolist())

    def own_weight(
        self,
        noisy: Array,
        alone: Array,
        joint: Array,
        levels: Sequence[float],
        matrix: Array,
        each: Callable[[Callable[[int], Any]], Iterable[Any]],
    ) -> Array:
        """Return for each voxel the weight of `alone` against `joint`. It is NaN where they are.

        All three are stacks of planes, whose noise has these `levels`. `each` calls a function with
        the number of each plane.

        The weight is the same in all planes: what a plane loses to the others shows there too
        faintly to be found.
        """
        real = noisy.dtype.type
        squares = reduce(np.add, each(lambda i: ((noisy[i] - alone[i]) / levels[i]) ** 2))
        variance = self._blur(3)(squares / len(noisy)) + np.finfo(real).tiny ** real(0.5)

        def cost(mixture: Array) -> Array:
            """Grow slowly with the energy of detail, so that gathering it in one plane is cheap."""
            weights = (mixture / levels / 2).astype(real)
            plane = reduce(np.add, (w * (alone[i] + joint[i]) for i, w in enumerate(weights) if w))
            detail = plane - self._blur(2)(plane)
            energy = self._blur(1)(detail * detail) / (_FAINT * variance)
            return np.asarray(np.sqrt(np.sqrt(np.sqrt(1 + energy))) - 1)

        def total(mixtures: Array) -> Array:
            return self._blur(2)(reduce(np.add, each(lambda i: cost(mixtures[i])))) + _BLANK

        ratio = total(matrix) / total(np.eye(len(matrix)))
        spread = np.clip((ratio - _AGREE) / (_DISAGREE - _AGREE), 0, 1)

        near = self._blur(1.5)

        def removed(i: int) -> tuple[Array, Array]:
            lost, usual = (near((noisy[i] - own[i]) / levels[i]) ** 2 for own in (joint, alone))
            return lost, np.minimum(lost, 2 * (lost - usual))

        summed = largest = bump = np.zeros_like(variance)
        for lost, excess in each(removed):
            summed, largest, bump = (
                summed + lost,
                np.maximum(largest, lost),
                np.maximum(bump, excess),
            )
        # Correlated noise makes larger bumps than white noise does, and makes them in all planes.
        white = variance * math.prod(taps.energy for taps in near.taps)
        noise = np.maximum(white, self._blur(3)(summed - largest) / (len(noisy) - 1) * _OTHERS)
        bumps = np.clip(bump / (_BUMP * noise) - 1, 0, 1)
        doubt = np.maximum(spread, np.minimum(4 * self._blur(2)(bumps), 1))
        return np.asarray(_LEAST_OWN + (1 - _LEAST_OWN) * doubt)
