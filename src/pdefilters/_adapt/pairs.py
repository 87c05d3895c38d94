"""Reading a bounded sample of some images, each area with a second look at its scene."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._core.filled import Filled
from .._core.notes import InputError
from .._core.pool import heed_cancel
from .._core.prepare import Subject
from .._core.sample import Sample, places, read_regions
from .._core.types import AnyArray, Array, Region
from .._noise.estimate import estimate

#: By the number of axes, the longest sides of an area; and the voxels of all areas together.
_SIDES, _VOXELS = {2: (512, 512), 3: (32, 128, 128)}, 2**21
#: The share of split photons that the input gets. More leaves it nearer to the real image, and
#: less makes its partner less noisy.
_INPUT_SHARE = 0.75
#: Photons are split this many times over, which costs nothing and gives other noise each time.
_SPLITS = 4
#: Counts of photons have a variance equal to their mean. The estimate errs by up to this factor.
_POISSON_TOLERANCE = 1.4


@dataclass(frozen=True)
class Pair:
    """An area of an image and of its partner, as float32 blocks with NaN for missing voxels."""

    noisy: Array
    partner: Array
    #: The place of the image in the caller's list, and that of the channel in it.
    image: int = 0
    channel: int = 0


def with_partner(subjects: Sequence[Subject], partners: Sequence[AnyArray]) -> list[Pair]:
    """Return areas of images, each with the same area of the image's partner."""
    pairs = []
    for index, sample, wanted in _areas(subjects):
        noisy = _read(subjects[index].array, sample, wanted)
        partner = _read(partners[index], sample, wanted, masked=False)
        pairs += [Pair(a, b, index, sample.channel) for a, b in zip(noisy, partner, strict=True)]
    return pairs


def with_next_frame(subjects: Sequence[Subject], axes: Sequence[int]) -> list[Pair]:
    """Return areas of series, each with the same area one frame later along the series' axis."""
    pairs = []
    for index, sample, wanted in _areas(subjects, axes):
        later = [_moved(region, axes[index], 1, 1) for region in wanted]
        both = _read(subjects[index].array, sample, [*wanted, *later])
        frames = zip(both[: len(wanted)], both[len(wanted) :], strict=True)
        pairs += [Pair(a, b, index, sample.channel) for a, b in frames]
    return pairs


def with_split_photons(subjects: Sequence[Subject], rng: np.random.Generator) -> list[Pair]:
    """Give each photon to one of two images at random. Their noise is then independent."""
    pairs = []
    for index, sample, wanted in _areas(subjects, repeats=_SPLITS):
        if not counts_photons(sample):
            raise InputError(
                "adapt needs a second look at the scene: give clean, repeat or along. One image is "
                "enough only if its values are counted photons, and these are not"
            )
        for area in _read(subjects[index].array, sample, wanted) * _SPLITS:
            part = rng.binomial(np.nan_to_num(area).astype(np.int64), _INPUT_SHARE) + 0 * area
            rest = (area - part) * (_INPUT_SHARE / (1 - _INPUT_SHARE))
            pairs.append(Pair(part.astype("f4"), rest.astype("f4"), index, sample.channel))
    return pairs


def counts_photons(sample: Sample) -> bool:
    """Tell whether a channel holds whole numbers whose noise is white, with Poisson's variance."""
    values = sample.values
    if not values.size or values.min() < 0 or (values % 1).any() or not np.ptp(values):
        return False
    model = estimate(sample)
    levels = np.array([values.mean(), np.average(values, weights=values)])
    ratios = model.variance(levels) / levels
    is_poisson = (ratios < _POISSON_TOLERANCE) & (ratios > 1 / _POISSON_TOLERANCE)
    return bool(is_poisson.all() and not model.correlation)


def _areas(
    subjects: Sequence[Subject], along: Sequence[int] = (), repeats: int = 1
) -> Iterator[tuple[int, Sample, list[Region]]]:
    """Yield each channel of each image with its share of the areas. None is in a last frame."""
    budget = _VOXELS // repeats // sum(len(subject.layout.channels) for subject in subjects)
    for index, subject in enumerate(subjects):
        layout = subject.layout
        sides = _fitted(_SIDES[layout.grid.ndim], budget)
        for sample, channel in zip(subject.samples, layout.channels, strict=True):
            heed_cancel()
            channel = _moved(channel, along[index], 0, -1) if along else channel
            yield index, sample, places(layout, channel, sides, budget)


def _fitted(sides: Sequence[int], voxels: int) -> list[int]:
    shrink = min((voxels / math.prod(sides)) ** (1 / len(sides)), 1)
    return [math.ceil(side * shrink) for side in sides]


def _moved(region: Region, axis: int, start: int, stop: int) -> Region:
    moved = slice(region[axis].start + start, region[axis].stop + stop)
    return (*region[:axis], moved, *region[axis + 1 :])


def _read(
    image: AnyArray, sample: Sample, wanted: Sequence[Region], masked: bool = True
) -> list[Array]:
    """Read areas. If `masked`, the parts that are filled with one value count as missing."""
    areas = []
    for values in read_regions(image, wanted):
        area = sample.layout.as_block(values).astype(np.float32)
        is_filled = masked and sample.once(Filled.of)(area)
        areas.append(np.where(np.isfinite(area) & ~np.asarray(is_filled), area, np.nan))
    return areas
