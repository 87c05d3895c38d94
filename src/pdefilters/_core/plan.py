"""What a filter resolves its arguments into."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol, Self

from .layout import Layout
from .types import AnyArray, Array, Tick, Triple


def _ignore(fraction: float) -> None:
    """Report to nobody."""


@dataclass(frozen=True)
class Block:
    """What a step may know about the block that it advances. Most steps need none of it."""

    #: The position of the block's first voxel in the image.
    origin: Triple = (0, 0, 0)
    #: Per axis, whether the image goes on beyond the block's (low, high) side.
    cuts: tuple[tuple[bool, bool], ...] = ((False, False),) * 3
    #: The plan's per-voxel arrays over this block: read-only views of its shape, in any layout.
    fields: Mapping[str, Array] = field(default_factory=dict)
    #: False if every voxel is finite. A kernel may then skip its masks, but change no arithmetic.
    holes: bool = True
    #: Threads that the step may use.
    workers: int = 1
    #: A step that can take over 0.3 s calls this with its finished fraction. It raises to cancel.
    tick: Tick = _ignore
    #: The place of a group's first plane along the joint axis.
    first: int = 0
    #: The block's place along the layout's `series_axis`.
    frame: int = 0


@dataclass(frozen=True)
class Stage:
    """A run of like steps.

    `advance(u, index, block)` takes step `index` of this stage. `u` is always 3D (leading axes of
    length 1 stand in for absent ones), C-contiguous, float32 or float64, and the step's to
    overwrite. It returns an array of the same shape, dtype and layout, which may be `u`. With a
    joint axis, `u` has one more axis in front: the planes of a group.

    The step treats the block's sides as the image's borders; the core drops the voxels that this
    spoils. So an output voxel must depend on nothing but the input within `reach` of it, to the
    last bit. Voxels that are not finite come back as they were. `advance` must be picklable: a
    module-level function, a `functools.partial` of one, or a method of a dataclass.
    """

    advance: Callable[[Array, int, Block], Array]
    reach: Triple
    steps: int = 1
    #: The most block-sized temporaries that a step holds at once, for planning memory. It may be a
    #: function of the block's shape.
    scratch: float | Callable[[Triple], float] = 1
    #: Optionally, `sweep(u, indices, block)` takes several steps in fewer trips through memory,
    #: with the same result as `advance`.
    sweep: Callable[[Array, range, Block], Array] | None = None
    #: Whether a step keeps its own work in cache, so that small blocks would only add halos.
    self_caching: bool = False
    #: Whether a step keeps `Block.workers` threads busy, so that no block is cut for that.
    threaded: bool = False


class Member(Protocol):
    """What a channel brings to a group of planes that are filtered together."""

    def together(self, members: Sequence[Self | None], layout: Layout) -> Sequence[Stage]:
        """Return the stages for groups, given the member of each plane along the joint axis.

        A plane whose plan has nothing to do has none.
        """


class Link(Protocol):
    """A last part that needs the whole image, such as hysteresis, split so that it can be chunked.

    Blocks have no halo here. They form a grid over one image and are keyed by their place in it.
    """

    def summarise(self, u: Array) -> Any:
        """Return the little that other blocks must know of this one. Leave `u` as it is."""

    def merge(self, summaries: Mapping[Triple, Any]) -> Mapping[Triple, Any]:
        """Return an answer for each block."""

    def apply(self, u: Array, answer: Any) -> Array:
        """Return the block's final values. Leave `u` as it is."""


@dataclass(frozen=True)
class Plan:
    """A filter with all its parameters settled, for one channel."""

    #: The filter's own arguments, automatic ones resolved, as JSON values (but for `fields`).
    #: Passing them back gives this same plan and reads no data. Recipes store them.
    parameters: Mapping[str, Any]
    stages: Sequence[Stage]
    #: Per-voxel arguments by name, each from `Sample.field`.
    fields: Mapping[str, AnyArray] = field(default_factory=dict)
    #: The result is boolean: true where the last step, or the link, leaves exactly 1.
    mask: bool = False
    #: False if the reach is only approximate. The image is then cut only where the caller cut it.
    local: bool = True
    link: Link | None = None
    #: The diffusivity as a function of the gradient magnitude, for plotting.
    curve: Callable[[Array], Array] | None = None
    #: Given by a filter that takes `joint_axis`.
    member: Member | None = None

    @property
    def steps(self) -> range:
        """Number the steps of all stages in one sequence."""
        return range(sum(stage.steps for stage in self.stages))

    @property
    def reach(self) -> Triple:
        """The halo that any single step fits in."""
        reaches = [stage.reach for stage in self.stages if stage.steps]
        return tuple(map(max, zip((0, 0, 0), *reaches, (0, 0, 0), strict=True)))

    def for_workers(self, fields: Mapping[str, AnyArray]) -> "Plan":
        """Return only what another process needs of this plan, with these fields for its own."""
        return replace(self, parameters={}, fields=fields, curve=None, member=None)

    def scratch(self, shape: Triple) -> float:
        """Return the most temporaries that any step holds, in blocks of this shape."""
        each = (stage.scratch for stage in self.stages)
        return max((own(shape) if callable(own) else own for own in each), default=0)

    def parts(self, steps: range) -> Iterator[tuple[Stage, range]]:
        """Yield each stage with its own indices of those of `steps` that belong to it."""
        first = 0
        for stage in self.stages:
            yield stage, range(max(steps.start - first, 0), min(steps.stop - first, stage.steps))
            first += stage.steps

    def advance(self, u: Array, block: Block) -> Array:
        """Take all steps on a block, as a part of another plan's step."""
        steps = [(stage, index) for stage in self.stages for index in range(stage.steps)]

        def tick(done: int, fraction: float) -> None:
            block.tick((done + fraction) / len(steps))

        for done, (stage, index) in enumerate(steps):
            tick(done, 0.0)
            u = stage.advance(u, index, replace(block, tick=partial(tick, done)))
        return u

    def halo(self, steps: range) -> Triple:
        """Return how far `steps` reach together, along each block axis."""
        parts = list(self.parts(steps))
        return tuple(sum(stage.reach[axis] * len(own) for stage, own in parts) for axis in range(3))

    def rounds(self, steps: range, halo: Triple) -> list[range]:
        """Group `steps` into the longest rounds that stay within `halo`; always at least one."""
        starts, used, done = [steps.start], [0, 0, 0], steps.start
        for stage, own in self.parts(steps):
            end, reach = done + len(own), stage.reach
            while any(reach) and done < end:
                room = min((h - u) // r for h, u, r in zip(halo, used, reach, strict=True) if r)
                if room < 1 and any(used):
                    used = [0, 0, 0]
                    starts.append(done)
                    continue
                count = min(max(room, 1), end - done)
                used, done = [u + count * r for u, r in zip(used, reach, strict=True)], done + count
            done = end
        return [range(a, b) for a, b in zip(starts, [*starts[1:], steps.stop], strict=True)]
