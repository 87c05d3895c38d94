"""The work on one block. Each task reads and writes for itself, so any process can run it.

A task is called as `task(region, threads, tick)`, and running it twice does no harm.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .._core import eager, regions
from .._core.eager import Window
from .._core.layout import Layout
from .._core.plan import Plan
from .._core.pool import Pool
from .._core.types import AnyArray, Array, Region
from ..io._blocks import Blocks, block_name, put_file
from ..io._stored import fetch
from ..io._writer import Tick


class Sink(Protocol):
    """Where finished blocks go."""

    def has(self, region: Region) -> bool:
        """Tell whether a block has been written whole."""

    def put(self, region: Region, values: Array) -> None:
        """Write a block."""


@dataclass(frozen=True)
class Marked:
    """A level of the output, with a file for each finished block: its count of clipped voxels."""

    #: A `Level`, which is imported only with zarr.
    level: Any
    folder: Path

    def has(self, region: Region) -> bool:
        return (self.folder / block_name(region)).exists()

    def put(self, region: Region, values: Array) -> None:
        clipped = self.level.put(region, values)
        put_file(self.folder / block_name(region), str(clipped).encode())

    def clipped(self) -> int:
        """Add up the clipped voxels of all blocks."""
        return sum(int(mark.read_text()) for mark in self.folder.iterdir() if not mark.suffix)


@dataclass(frozen=True)
class Copy:
    """Copy a block as it is."""

    source: AnyArray
    sink: Sink

    def __call__(self, region: Region, threads: int, tick: Tick) -> None:
        self.sink.put(region, fetch(self.source, region))


@dataclass(frozen=True)
class Advance:
    """Take one round of steps."""

    source: AnyArray
    sink: Sink
    layout: Layout
    plans: Sequence[Plan]
    #: The steps of each channel.
    steps: Sequence[range]
    #: Whether to turn the values into the plan's mask, if it has one.
    last: bool

    def __call__(self, region: Region, threads: int, tick: Tick) -> None:
        channel = _channel(self.layout, region)
        plan, steps = self.plans[channel], self.steps[channel]
        outer = self.layout.grow(region, plan.halo(steps))
        with Pool(threads, lambda done, total: tick(done / total)) as pool:
            values = eager.advance(
                plan,
                self.layout,
                Window(fetch(self.source, outer), outer),
                region,
                steps=steps,
                fields={name: _repeated(array, outer) for name, array in plan.fields.items()},
                pool=pool,
            )
        self.sink.put(region, values == 1 if self.last and plan.mask else values)


@dataclass(frozen=True)
class Summarise:
    """Return what the link of a block's plan needs to know of it."""

    source: Blocks
    layout: Layout
    plans: Sequence[Plan]

    def __call__(self, region: Region, threads: int, tick: Tick) -> Any:
        link = self.plans[_channel(self.layout, region)].link
        return link and link.summarise(self.layout.as_block(self.source[region]))

    def merge(self, parts: Sequence[Region], summaries: Sequence[Any]) -> list[Any]:
        """Return the answer for each block. Each plane is an image of its own."""
        layout, answers = self.layout, list[Any]([None] * len(parts))
        planes: dict[tuple[int, ...], dict[tuple[int, ...], int]] = {}
        for number, region in enumerate(parts):
            index = [s.start // b for s, b in zip(region, self.source.block, strict=True)]
            planes.setdefault(layout.scatter([0] * 3, index), {})[layout.gather(index, 0)] = number
        for numbers in planes.values():
            if link := self.plans[_channel(layout, parts[numbers[0, 0, 0]])].link:
                merged = link.merge({place: summaries[n] for place, n in numbers.items()})
                for place, number in numbers.items():
                    answers[number] = merged[place]
        return answers


@dataclass(frozen=True)
class Conclude:
    """Give a block its final values, from its link's answer."""

    source: Blocks
    sink: Sink
    layout: Layout
    plans: Sequence[Plan]

    def __call__(self, work: tuple[Region, Any], threads: int, tick: Tick) -> None:
        region, answer = work
        plan, values = self.plans[_channel(self.layout, region)], self.source[region]
        if plan.link:
            values = plan.link.apply(self.layout.as_block(values), answer)
        values = values.reshape(regions.shape_of(region))
        self.sink.put(region, values == 1 if plan.mask else values)


@dataclass(frozen=True)
class Shrink:
    """Make a block of one level of the pyramid from the level before."""

    finer: Any
    sink: Marked
    mask: bool

    def __call__(self, region: Region, threads: int, tick: Tick) -> None:
        self.sink.put(region, self.sink.level.shrunk(self.finer, region, self.mask))


def _repeated(field: AnyArray, region: Region) -> Window:
    """Read a region of a field whose axes of length 1 stand for the image's whole length."""
    own = tuple(s if n > 1 else slice(0, 1) for s, n in zip(region, field.shape, strict=True))
    return Window(np.broadcast_to(fetch(field, own), regions.shape_of(region)), region)


def _channel(layout: Layout, region: Region) -> int:
    return 0 if layout.channel_axis is None else int(region[layout.channel_axis].start)
