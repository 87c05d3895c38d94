"""Both phases on one block."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core import checks
from ..._core.jit import kernel
from ..._core.plan import Block, Demand, Stage
from ..._core.pool import Team
from ..._core.types import Array, Region, Tick, Triple
from ..blurring import canvas
from ..blurring.blur import Blur
from ..blurring.differences import Differences
from ..blurring.rows import Rows
from ..blurring.slices import demand_in_slices, in_slices
from ..blurring.spread import Spread
from ..impulses.detector import Detector
from . import rounds
from .admm import Admm
from .fixed_point import FixedPoint
from .model import FULL_SCALE, Model, Solver, scaled_noise

SOLVERS: dict[str, type[Solver]] = {"admm": Admm, "fixed_point": FixedPoint}

#: In the refined model: the Hessian's share of the weight, and the residual, in standard deviations
#: of the noise, up to which the fit is one of least squares.
_HESSIAN_SHARE = 0.4
_SOFTNESS = 2.0
#: Values are limited to this many units from the median, so that their cubes stay finite.
_LARGEST = 1e6
#: The nominal time for a voxel of the canvas, from the benchmarks.
_NANOSECONDS = 1500.0


@dataclass(frozen=True)
class Restoration:
    """A settled restoration."""

    spread: Spread
    spacing: tuple[float, ...]
    detector: Detector
    weight: float
    refine: bool
    solver: str
    max_num_iter: int
    tol: float
    #: Whether trusted voxels keep their values.
    repair_only: bool

    def stage(self, active: Sequence[bool]) -> Stage:
        """Return the one step that restores an image, or a block of it."""
        ndim = sum(active)
        halo = tuple(h * on for h, on in zip(self.spread.halo(ndim), active, strict=True))
        demand = partial(demand_in_slices, partial(self._demand, ndim), self.spread.stacked)
        return Stage(self.advance, halo, shared=demand)

    def _demand(self, ndim: int, sides: Triple) -> Demand:
        margins = canvas.margins(sides, self.spread, [(True, True)] * 3)
        growth = math.prod(1 + sum(m) / n for m, n in zip(margins, sides, strict=True))
        components = ndim + 1 + self.refine * (ndim * (ndim + 1) // 2 + 1)
        arrays = 13 + 4 * self.refine + components * (1 if self.solver == "admm" else 2)
        return Demand(growth * _NANOSECONDS, growth * arrays)

    def advance(self, u: Array, index: int, block: Block) -> Array:
        """Restore a block in place: as a whole, or slice by slice."""
        mask = block.fields.get("mask")

        def restore(part: Region, team: Team, tick: Tick) -> None:
            usable = np.isfinite(u[part])
            if mask is not None:
                usable &= mask[part] == 0
            self._restore(u[part], usable, block.cuts, team, tick)

        in_slices(restore, u.shape, self.spread.stacked, block)
        return u

    def _restore(
        self, u: Array, usable: Array, cuts: Sequence[tuple[bool, bool]], team: Team, tick: Tick
    ) -> None:
        trusted = usable & ~self.detector(np.where(usable, u, np.nan), lambda _: tick(0.0))
        wanted = np.isfinite(u) & ~trusted if self.repair_only else np.isfinite(u)
        if u.size == 1 or not trusted.any() or not wanted.any():
            return
        # Axes of length 1 go first, so that the kernels' rows are long.
        order = sorted(range(3), key=lambda axis: u.shape[axis] > 1)
        u, usable, trusted, wanted = (a.transpose(order) for a in (u, usable, trusted, wanted))
        spread = replace(self.spread, weights=self.spread.weights.transpose(order))
        open_sides = [(True, True) if self.refine else cuts[axis] for axis in order]
        margins = canvas.margins(u.shape, spread, open_sides)

        # The minimum follows an offset exactly, so this one serves only the precision.
        offset = float(np.median(u[trusted][:: max(np.count_nonzero(trusted) // 1024, 1)]))
        unit = self.detector.contrast / FULL_SCALE
        y = (np.where(usable, u, offset) - offset).clip(-_LARGEST * unit, _LARGEST * unit) / unit
        y, usable, trusted = (
            np.ascontiguousarray(np.pad(a, margins)) for a in (y, usable, trusted)
        )

        rows = Rows(y.shape, team)
        blur = Blur(spread, rows, y.dtype)
        spacing = [self.spacing[axis] for axis in order]
        model = Model(
            y,
            blur,
            Differences(rows, spacing, self.refine, blur.periodic, y.dtype),
            softness=_SOFTNESS * scaled_noise(self.detector) if self.refine else 1.0,
            shares=(1.0, _HESSIAN_SHARE) if self.refine else (1.0,),
            pulse=partial(tick, 0.0),
        )
        x = self._minimise(model, usable, trusted, margins, tick)
        np.copyto(u, x * unit + offset, where=wanted)

    def _minimise(
        self, model: Model, usable: Array, trusted: Array, margins: canvas.Margins, tick: Tick
    ) -> Array:
        """Return the minimum within the margins, renewing `trusted` on the way if asked to."""
        kind, level = SOLVERS[self.solver], scaled_noise(self.detector)
        inside = canvas.inside(usable.shape, margins)
        schedule = []
        if self.refine and not self.repair_only and self.detector.noise != "none":
            schedule = rounds.schedule(self.detector.noise, self.weight, level)
        # A low limit on the iterations shortens the rounds, so that the last weight gets its turn.
        length = min(kind.steps_per_round, self.max_num_iter // (len(schedule) + 6))
        count = 0

        def advance(steps: int) -> None:
            nonlocal count
            for _ in range(steps):
                tick(math.tanh(count / ((len(schedule) + 6) * kind.steps_per_round)))
                solver.step()
                count += 1

        solver = kind(model, canvas.first_guess(model.y, trusted, margins))
        if schedule and length:
            start = solver.x
            solver.aim(max(self.weight, rounds.PROBE_WEIGHT), trusted)
            advance(2 * length)
            kept = trusted & ~rounds.blots(solver.blurred - model.y, start, usable, trusted, level)
            del start
            if kept.any() and not np.array_equal(kept, trusted):
                trusted = kept
                del solver  # before the next one takes as much memory
                solver = kind(model, canvas.first_guess(model.y, trusted, margins))
            redetector = rounds.Redetector(usable, trusted)
            for weight, *thresholds in schedule:
                solver.aim(weight, trusted)
                advance(length)
                trusted = redetector.update(solver.blurred - model.y, *thresholds)

        solver.aim(self.weight, trusted)
        box = np.array([(side.start, side.stop) for side in inside])
        while count < self.max_num_iter:
            before = solver.x
            advance(1)
            if _change(before, solver.x, box) <= self.tol * FULL_SCALE:
                return solver.x[inside]
        checks.warn(
            f"deblur_impulse has not converged to tol={self.tol:g} in {self.max_num_iter} "
            "iterations; raise max_num_iter"
        )
        return solver.x[inside]


@kernel
def _change(before: Array, after: Array, box: Array) -> float:
    """Return the typical change d in `box`, as sqrt(Σd⁴ / Σd²): an empty field cannot dilute it."""
    width = box[2, 1] - box[2, 0]
    squares, fourths = np.zeros(width), np.zeros(width)
    for z in range(box[0, 0], box[0, 1]):
        for y in range(box[1, 0], box[1, 1]):
            old, new = before[z, y][box[2, 0] :], after[z, y][box[2, 0] :]
            for x in range(width):
                change = np.float64(new[x] - old[x])
                squares[x] += change * change
                fourths[x] += (change * change) * (change * change)
    return math.sqrt(fourths.sum() / max(squares.sum(), 1e-300))
