"""What surrounds a denoiser so that its result can be measured.

Before it, outliers are replaced or set aside. After it, wide objects get back their contrast, and
negative values are raised to 0 without changing the total. `denoise` puts these around each of its
methods, and `denoise_learned` around the network.

A *doubtful* outlier is one that is not replaced, as it may be a real spot. Where the safeguards and
the denoiser are one step, it is hidden from the denoiser and then put back.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._core import checks, pieces
from .._core.block import advance_in_place
from .._core.filled import Filled
from .._core.layout import Layout
from .._core.notes import Note, Remark, Remedy
from .._core.pieces import MASK_SCRATCH
from .._core.plan import Block, Demand, Member, Plan, Stage
from .._core.sample import Sample
from .._core.types import Array, Region, Triple
from .._noise import estimate, rician
from .._noise import outliers as outlier_argument
from .._noise.decision import GRAIN_IS_LEFT
from .._noise.outliers import Action, Outliers
from . import keep_size as keeping
from .numerics.separable import Smoother

#: By the number of axes, the width in voxels over which the intensity that lifts a negative value
#: to 0 is taken from its neighbours. It is a Gaussian's σ that holds about 50 voxels, chosen by
#: trial: fewer dim the nearest ones visibly, and more move intensity farther.
_DIMMING_SIGMA = {0: 1.0, 1: 10.0, 2: 3.0, 3: 1.1}
#: For the planner: the temporaries of the work before and after the denoiser, as a multiple of what
#: it works on at a time, and its nominal time for a voxel (see `Demand`).
_SCRATCH, _NANOSECONDS = 2.5, 8.0
_HAS_NEGATIVES = Note(
    "this image has negative values, but its result was kept from being negative",
    Remedy("turn that off with {}", "no-nonnegative", python="nonnegative=False"),
)


@dataclass(frozen=True)
class SafeguardOptions:
    """The arguments of `denoise` that ask for safeguards, checked. None leaves one to the data."""

    outliers: Action | Mapping[str, Any]
    keep_size: float | None
    nonnegative: bool | None

    def __post_init__(self) -> None:
        outlier_argument.check(self.outliers)
        checks.optional(checks.number, self.keep_size, "keep_size", 0, keeping.LARGEST)
        if self.nonnegative is not None:
            checks.flag(self.nonnegative, "nonnegative")


@dataclass(frozen=True, eq=False)
class Safeguards:
    """The safeguards of one channel. Make them with `of`, and apply them with `around`.

    Attributes
    ----------
    outliers : Outliers or None
        Finds and replaces hot pixels and the like; None to keep them.
    keep_size : float
        Objects wider than this get back their contrast. In voxels of the finest axis; 0 for none.
    nonnegative : bool
        Whether negative results are raised to 0.
    filled : Filled
        Finds the areas of one value, such as masks, which stay as they are.
    rician_sigma : float
        The σ, in the image's units, of Rician noise whose floor the denoiser removes; otherwise 0.
        `keep_size` does not give that floor back.
    """

    outliers: Outliers | None
    keep_size: float
    nonnegative: bool
    filled: Filled
    rician_sigma: float = 0.0

    @classmethod
    def of(
        cls, image: Sample, request: SafeguardOptions, filled: Filled, doubt: Note | None = None
    ) -> Self:
        """Settle a request from the data, and warn of the outliers in it.

        Parameters
        ----------
        image : Sample
            The channel to denoise.
        request : SafeguardOptions
            The caller's arguments.
        filled : Filled
            Finds the areas that the denoiser leaves alone.
        doubt : Note, optional
            The denoiser's warning about its result, to be given in the same message.
        """
        is_line = image.grid.ndim < 2 and request.outliers == "auto"  # its spikes may be signal
        outliers = None if is_line else outlier_argument.detector_of(image, request.outliers)
        outlier_note = None
        if outliers and isinstance(request.outliers, str):
            outlier_note = outlier_argument.count_note(image, outliers, estimate(image).sigma)
        _report(image, outlier_note, doubt)
        keep_size, nonnegative = request.keep_size, request.nonnegative
        if nonnegative is None:
            nonnegative = bool(image.values.min(initial=0) >= 0)
        size = (
            keeping.automatic(image) if keep_size is None else keeping.given(keep_size, image.grid)
        )
        return cls(outliers, size, bool(nonnegative), filled)

    @property
    def parameters(self) -> dict[str, Any]:
        """The arguments that give these safeguards again."""
        outliers = self.outliers.stored if self.outliers else "keep"
        return dict(outliers=outliers, keep_size=self.keep_size, nonnegative=self.nonnegative)

    @property
    def is_idle(self) -> bool:
        """Whether all are turned off."""
        return not (self.outliers or self.keep_size or self.nonnegative)

    def around(self, plan: Plan) -> Plan:
        """Return a denoiser's plan with these safeguards."""
        if self.is_idle:
            return replace(plan, member=plan.member and GuardedMember(plan.member, self))
        if self.keep_size or len(plan.steps) == 1:
            stages = [_GuardedDenoiser((self,), Plan({}, plan.stages)).stage]
        else:
            # As stages of their own they leave a long diffusion free to run in rounds. It acts
            # locally, so doubtful spots do it no harm.
            stages = [
                Stage(self._replace_outliers, self.reach_before, scratch=_SCRATCH),
                *plan.stages,
                Stage(self._finish, self.reach_after, scratch=_SCRATCH),
            ]
        return replace(plan, stages=stages, member=plan.member and GuardedMember(plan.member, self))

    @property
    def reach_before(self) -> Triple:
        """How far the denoiser's input depends on the image."""
        return self.outliers.detector.reach if self.outliers else (0, 0, 0)

    @property
    def reach_after(self) -> Triple:
        """How far the result depends on the denoiser's."""
        reach = np.zeros(3, int)
        if self.keep_size:
            reach += keeping.CoarsePart(self.keep_size, self.filled.grid).reach
        if self.nonnegative:
            reach += self._dimming.reach
        return tuple(reach.tolist())

    @property
    def _dimming(self) -> Smoother:
        grid = self.filled.grid
        return Smoother.gaussian(_DIMMING_SIGMA[grid.ndim], grid)

    def _replace_outliers(self, u: Array, index: int, block: Block) -> Array:
        self.before(u, block)
        return u

    def _finish(self, u: Array, index: int, block: Block) -> Array:
        self.after(u, None, None, block)
        return u

    def before(self, u: Array, block: Block) -> tuple[Array, ...]:
        """Replace the outliers of a 3D block, and return the index of the doubtful ones left."""
        if self.nonnegative and _has_negatives(u) and (u[u < 0] > -np.inf).any():
            checks.warn(_HAS_NEGATIVES)
        if (outliers := self.outliers) is None:
            return (np.zeros(0, int),) * 3

        def replace_in(slab: Region) -> Array:
            block.tick(0.0)
            corner = np.array([side.start for side in slab])
            left = outliers.replace(u[slab], tuple(corner + block.origin), self.filled.values)
            return np.asarray(np.array(left.places) + corner[:, None])

        # It reaches only within slices. Pieces of whole ones need no halo.
        within_slices = tuple(np.where(self.reach_before, u.shape, 0).tolist())
        return tuple(np.hstack(block.team.map(replace_in, pieces.of(u.shape, within_slices))))

    def after(self, u: Array, noisy: Array | None, masked: Array | None, block: Block) -> None:
        """Mend a denoised block. Its input, `noisy`, is needed for `keep_size`.

        Voxels that are `masked` or not finite stay as they are.
        """

        def mend(values: Array, at: Region) -> None:
            with np.errstate(all="ignore"):
                mask = None if masked is None else masked[at]
                if noisy is not None:
                    self._give_back_coarse_part(values, noisy[at], mask)
                if self.nonnegative and _has_negatives(values):
                    self._lift_negatives(values, mask)

        if noisy is not None or (self.nonnegative and _has_negatives(u)):
            pieces.update(mend, u, self.reach_after, block)

    def _give_back_coarse_part(self, u: Array, noisy: Array, masked: Array | None) -> None:
        removed = noisy - (rician.mean(u, self.rician_sigma) if self.rician_sigma else u)
        if masked is not None:
            removed[masked] = np.nan
        coarse = keeping.CoarsePart(self.keep_size, self.filled.grid)(removed)
        np.add(u, coarse, out=u, where=np.isfinite(coarse))

    def _lift_negatives(self, u: Array, masked: Array | None) -> None:
        """Raise them to 0, and dim the voxels nearby by as much, so that the total is kept."""
        free = np.isfinite(u) if masked is None else np.isfinite(u) & ~masked
        deficit, positive = np.zeros_like(u), np.zeros_like(u)
        np.maximum(-u, 0, out=deficit, where=free)
        np.maximum(u, 0, out=positive, where=free)
        np.copyto(u, positive, where=free)
        blur = self._dimming
        share = np.divide(blur(deficit, deficit), blur(positive, positive), out=deficit)
        np.fmax(share, 0, out=share)  # unlike `clip`, this turns the NaN of 0 / 0 into 0
        np.fmin(share, 1, out=share)
        kept = np.subtract(1, share, out=share)
        np.multiply(u, kept, out=u, where=free)


def _has_negatives(u: Array) -> bool:
    return bool(np.fmin.reduce(u, None) < 0)


def _report(image: Sample, outlier_note: Note | None, doubt: Note | None) -> None:
    """Give one warning at most. Spots that were left may be the grain that is in doubt."""
    are_warnings = not (isinstance(outlier_note, Remark) or isinstance(doubt, Remark))
    if outlier_note and doubt and are_warnings:
        remedy = outlier_note.remedy if doubt == GRAIN_IS_LEFT else doubt.remedy
        outlier_note = Note(f"{outlier_note.cause}; and {doubt.cause}", remedy)
        doubt = None
    if outlier_note and isinstance(doubt, Remark):
        # Amid so much detail, sharp spots are no surprise.
        outlier_note = Remark(outlier_note)
    for note in filter(None, (outlier_note, doubt)):
        several = len(image.layout.channels) > 1
        checks.warn(note.about(f"channel {image.channel}") if several else note)


@dataclass(frozen=True, eq=False)
class GuardedMember:
    """A `Member` (see `_core/plan.py`) that puts safeguards around a joint denoiser.

    Attributes
    ----------
    denoiser : Member
        What this channel brings to the joint denoiser.
    safeguards : Safeguards
        This channel's, which act before and after the work on the whole group.
    """

    denoiser: Any
    safeguards: Safeguards

    def together(
        self, members: Sequence["GuardedMember | None"], layout: Layout
    ) -> Sequence[Stage]:
        """Return the stages for groups."""
        denoiser: Member = self.denoiser
        stages = denoiser.together([member and member.denoiser for member in members], layout)
        guards = tuple(None if not m or m.safeguards.is_idle else m.safeguards for m in members)
        return [_GuardedDenoiser(guards, Plan({}, stages)).stage] if any(guards) else stages


@dataclass(frozen=True)
class _GuardedDenoiser:
    """A denoiser and its safeguards as one step, so that what follows it can see its input."""

    #: For each plane along the joint axis, or for the one plane.
    guards: tuple[Safeguards | None, ...]
    denoiser: Plan

    @cached_property
    def _distinct(self) -> list[Safeguards]:
        return list(filter(None, dict.fromkeys(self.guards)))

    @property
    def stage(self) -> Stage:
        guards, stages = self._distinct, self.denoiser.stages
        before = np.max([guard.reach_before for guard in guards], 0)
        masks = [guard.filled.reach for guard in guards]
        between = np.max([self.denoiser.halo(self.denoiser.steps), *masks], 0)
        reach = tuple((before + between + self._reach_after).tolist())
        if not any(stage.shared for stage in stages):
            scratch = _SCRATCH
            if stages:
                scratch = max(_SCRATCH + 1, *(stage.scratch for stage in stages))
            return Stage(self.advance, reach, scratch=self._held_scratch + scratch)
        halo_work = max(stage.halo_work for stage in stages)
        return Stage(self.advance, reach, shared=self.demand, halo_work=halo_work)

    @cached_property
    def _reach_after(self) -> Triple:
        return tuple(np.max([guard.reach_after for guard in self._distinct], 0).tolist())

    @property
    def _held_scratch(self) -> float:
        """The masks, and any copy of the input, as a multiple of the block."""
        copies_input = any(guard.keep_size for guard in self._distinct)
        return MASK_SCRATCH + (1 if copies_input else 0)

    def demand(self, shape: Triple, threads: int) -> Demand:
        nanoseconds, scratch = self.denoiser.demand(shape, threads)
        mending = 1 + (1 + _SCRATCH) * pieces.share_in_work(shape, self._reach_after, threads)
        scratch = self._held_scratch + max(scratch, mending)
        return Demand(nanoseconds + _NANOSECONDS / threads, scratch)

    def advance(self, u: Array, index: int, block: Block) -> Array:
        guards = self.guards[block.first : block.first + len(u)] if u.ndim == 4 else self.guards
        planes = u.reshape(-1, *u.shape[-3:])
        pairs = zip(guards, planes, strict=True)
        finishers = [_begin(guard, plane, block) for guard, plane in pairs if guard]
        advance_in_place(self.denoiser, u, replace(block, holes=True))
        for finish in finishers:
            block.tick(0.0)
            finish()
        return u


def _begin(guard: Safeguards, plane: Array, block: Block) -> Callable[[], None]:
    """Prepare a plane for the denoiser, and return what finishes its result."""
    block.tick(0.0)
    doubtful = guard.before(plane, block)
    values = plane[doubtful]
    plane[doubtful] = np.nan
    masked = None
    if guard.keep_size or guard.nonnegative:
        masked = pieces.marks(guard.filled, plane, guard.filled.reach, block)
    noisy = plane.copy() if guard.keep_size else None

    def finish() -> None:
        guard.after(plane, noisy, masked, block)
        plane[doubtful] = values

    return finish
