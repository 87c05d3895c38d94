"""From scenes and noise to batches. A batch depends on nothing but the seed and its number."""

import numpy as np

from pdefilters._core.types import Array, Triple

from .draws import Dice, unit
from .model import Batch
from .noise import Pair, degrade, noise_level
from .photographs import Album
from .scenes import Studio

#: By dimension: the patches of a batch, as (count, z, y, x), with how often each is drawn.
_SHAPES: dict[int, dict[Triple, float]] = {
    2: {
        (4, 1, 64, 72): 5,
        (2, 1, 96, 104): 3,
        (6, 1, 45, 59): 1.5,
        (1, 1, 144, 150): 0.5,
        (8, 1, 1, 150): 0.08,
        (8, 1, 3, 91): 0.05,
    },
    3: {
        (2, 16, 28, 31): 5,
        (1, 28, 36, 36): 2,
        (3, 11, 25, 27): 2,
        (3, 5, 36, 39): 0.8,
        (4, 2, 36, 39): 0.2,
    },
}
#: By dimension: a scene's shape, how many are kept at a time, and the share that is real.
_SCENES = {2: ((1, 160, 160), 400, 0.5), 3: ((32, 56, 56), 120, 0.25)}
#: The shapes of voxel that 3D scenes are drawn for, by how often.
_RATIOS = {1.0: 5.0, 1.4: 1, 2.0: 1, 3.0: 1.5, 5.0: 1.2, 9.0: 0.5}
#: Batches that are cut from one set of scenes.
_RENEWAL = 1000
#: In one of this many batches the network is told the noise.
_TOLD = 4


class Batches:
    """An endless, seeded sequence of batches. Without an album all scenes are generated."""

    def __init__(self, ndim: int, seed: int, album: Album | None) -> None:
        self.ndim, self.seed, self.album = ndim, seed, album
        self._scenes: dict[tuple[int, float, int], Array] = {}
        self._round = 0

    def __getitem__(self, number: int) -> Batch:
        if number // _RENEWAL != self._round:
            self._round, self._scenes = number // _RENEWAL, {}
        dice = Dice(self.seed, self.ndim, number)
        count, *sides = dice.pick(_SHAPES[self.ndim])
        ratio = dice.pick(_RATIOS) if self.ndim == 3 else 1.0
        told = number % _TOLD == 0
        patches = [self._patch(dice, tuple(sides), ratio, told) for _ in range(count)]
        return Batch(*map(np.stack, zip(*patches, strict=True)), ratio)

    def _scene(self, dice: Dice, ratio: float) -> Array:
        shape, count, real = _SCENES[self.ndim]
        if self.ndim == 3:
            count = int(count * _RATIOS[ratio] / sum(_RATIOS.values()))
        key = (self._round, ratio, int(dice.integers(count)))
        if key not in self._scenes:
            own = Dice(self.seed, self.ndim, self._round, int(10 * ratio), key[2])
            if self.ndim == 3 and own.chance(0.25):  # many files do not state their voxel size
                ratio = own.between(1, 6) if ratio == 1 else ratio * own.between(0.6, 1.6)
            if self.album and own.chance(real):
                self._scenes[key] = self.album.scene(own, shape, ratio)
            else:
                self._scenes[key] = Studio(own, shape, ratio).scene()
        return self._scenes[key]

    def _cut(self, dice: Dice, shape: Triple, ratio: float) -> Array:
        scene = self._scene(dice, ratio)
        scene = scene[tuple(slice(None, None, dice.pick({1: 1, -1: 1})) for _ in range(3))]
        scene = scene.swapaxes(1, 2) if dice.chance(0.5) else scene
        if self.ndim == 3 and ratio == 1 and dice.chance(0.3) and max(shape[1:]) <= len(scene):
            scene = scene.transpose(dice.permutation(3))
        starts = dice.integers(np.subtract(scene.shape, shape) + 1)
        return scene[tuple(slice(a, a + n) for a, n in zip(starts, shape, strict=True))]

    def _patch(self, dice: Dice, shape: Triple, ratio: float, told: bool) -> tuple[Array, ...]:
        # Noise is made on a patch with some thickness, so that a line gets an image's noise.
        thick = (shape[0], max(shape[1], 8), shape[2])
        clean = self._cut(dice, thick, ratio)
        if dice.chance(0.2):
            clean = clean + dice.between(0.1, 1) * self._cut(dice, thick, ratio)
        clean = unit(clean) if dice.chance(0.5) else clean
        if dice.chance(0.15):
            clean = clean ** dice.between(0.6, 2)
        if dice.chance(0.04):  # nothing but noise
            clean = 0.1 + dice.between(1e-4, 1e-2) * clean
        level, plain = noise_level(dice, clean), told or dice.chance(0.08)
        if dice.chance(0.08):
            (clean, level), plain = (
                Studio(dice, thick, ratio).faint_spots(),
                plain or dice.chance(0.5),
            )
        if dice.chance(0.12):  # an empty field of photons, whose rare high counts are no spots
            photons = np.full(thick, dice.between(0.15, 30), np.float32)
            pair = Pair(dice.poisson(photons).astype(np.float32), photons, (1.0, 0.0))
        else:
            pair = degrade(dice, clean, level, ratio, plain)
        noisy, clean = pair.noisy[:, : shape[1]], pair.clean[:, : shape[1]]
        sigma = max(float(np.sqrt(np.mean((noisy - clean) ** 2))), 1e-4)
        law = np.zeros(3)
        if told and pair.law:  # as well as it can be measured
            a, b = np.multiply(pair.law, np.exp(dice.normal(0.02, 0.07)))
            law = np.array([a / sigma, b / sigma**2, 0.02 * (a * clean.mean() + b) / sigma**2])
        return (noisy / sigma).astype("f4"), (clean / sigma).astype("f4"), _known(dice, shape), law


def _known(dice: Dice, shape: Triple) -> Array:
    """Return where a patch has data: usually everywhere, else not in a mask or at dead pixels."""
    known = np.ones(shape, bool)
    if dice.chance(0.1):
        swell = dice.swell(shape, dice.between(5, 30))
        known &= swell >= np.quantile(swell, dice.uniform(0.05, 0.4))
    if dice.chance(0.04):
        known &= dice.random(shape) > dice.between(0.003, 0.25)
    if dice.chance(0.015):
        known[..., :: dice.integers(4, 20)] = False
    return known
