"""Both phases on one block."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core import regions
from ..._core.jit import kernel
from ..._core.plan import Block
from ..._core.pool import Pool
from ..._core.types import Array, Region
from ..impulses.detector import Detector
from . import canvas
from .admm import Admm
from .blur import Blur
from .differences import Differences
from .fixed_point import FixedPoint
from .model import Model, Solver
from .rows import Rows
from .spread import Spread

SOLVERS: dict[str, type[Solver]] = {"admm": Admm, "fixed_point": FixedPoint}

T = dict(g=0.4, soft=2.0, t0=25.0, k=3.0, b0=0.05, up=8.0, ratio=0.76, guard=5.0, power=2)

Sides = Sequence[tuple[bool, bool]]


@dataclass(frozen=True)
class Restoration:
    """A settled restoration. Its `advance` is the plan's one step."""

    spread: Spread
    spacing: tuple[float, ...]
    detector: Detector
    weight: float
    refine: bool
    solver: str
    max_num_iter: int
    tol: float
    #: Whether voxels that are not impulses keep their values.
    repair_only: bool

    def advance(self, u: Array, index: int, block: Block) -> Array:
        """Restore a block in place."""
        axis = self.spread.stacked
        counts = [n if a == axis else 1 for a, n in enumerate(u.shape)]
        parts = regions.split(regions.whole(u.shape), counts)
        done = [0.0] * len(parts)

        def restore(number: int, tick: Callable[[float], None]) -> None:
            def report(fraction: float) -> None:
                tick(fraction)
                done[number] = max(done[number], fraction)
                block.tick(sum(done) / len(done))

            part, mask = parts[number], block.fields.get("mask")
            with Pool(max(block.workers // len(parts), 1)) as pool:
                self._restore(
                    u[part], mask if mask is None else mask[part], block.cuts, pool, report
                )
            report(1.0)

        with Pool(block.workers) as pool:
            pool.run([partial(restore, number) for number in range(len(parts))])
        return u

    def _restore(
        self, u: Array, mask: Array | None, cuts: Sides, pool: Pool, tick: Callable[[float], None]
    ) -> None:
        present = np.isfinite(u)
        usable = present if mask is None else present & (mask == 0)
        trusted = usable & ~self.detector(np.where(usable, u, np.nan), lambda _: tick(0.0))
        wanted = present & ~trusted if self.repair_only else present
        if u.size == 1 or not trusted.any() or not wanted.any():
            return
        # The long axes go last, where the kernels' rows are.
        order = sorted(range(3), key=lambda axis: u.shape[axis] > 1)
        u, usable, trusted, wanted = (a.transpose(order) for a in (u, usable, trusted, wanted))
        spread = replace(self.spread, weights=self.spread.weights.transpose(order))
        open_sides = [(True, True) if self.refine else cuts[axis] for axis in order]
        margins = canvas.margins(u.shape, spread, open_sides)
        inside = tuple(slice(m, m + n) for (m, _), n in zip(margins, u.shape, strict=True))

        # The minimum follows an offset exactly, so this one serves only the precision.
        offset = float(np.median(u[trusted][:: max(int(trusted.sum()) // 1024, 1)]))
        unit = self.detector.contrast / 255
        y = (
            np.where(usable, u, offset).clip(offset - 1e6 * unit, offset + 1e6 * unit) - offset
        ) / unit
        y, usable, trusted = (
            np.ascontiguousarray(np.pad(a, margins)) for a in (y, usable, trusted)
        )
        rows = Rows(y.shape, pool)
        blur = Blur(spread, rows, y.dtype)
        spacing = [self.spacing[axis] for axis in order]
        model = Model(
            y,
            blur,
            Differences(rows, spacing, self.refine, blur.periodic, y.dtype),
            softness=T["soft"] * self._noise if self.refine else 1.0,
            shares=(1.0, T["g"]) if self.refine else (1.0,),
            pulse=partial(tick, 0.0),
        )
        x = self._minimise(model, usable, trusted, inside, tick)
        np.copyto(u, x[inside] * unit + offset, where=wanted)

    @property
    def _noise(self) -> float:
        """The noise in the model's units; never so low that the fit becomes a hard constraint."""
        return max(255 * self.detector.noise_level / self.detector.contrast, 0.025)

    def _minimise(
        self,
        model: Model,
        usable: Array,
        trusted: Array,
        inside: Region,
        tick: Callable[[float], None],
    ) -> Array:
        solver = SOLVERS[self.solver](model, canvas.filled(model.y, trusted))
        rounds = self._rounds()
        length = min(solver.steps_per_round, max(self.max_num_iter // (len(rounds) + 4), 1))
        expected = (len(rounds) + 4) * solver.steps_per_round
        first = trusted
        change = math.inf
        for iteration in range(self.max_num_iter):
            tick(math.tanh(iteration / expected))
            number, phase = divmod(iteration, length)
            number = max(number - 1, 0)  # the first round starts from further away
            if phase == 0 and number <= len(rounds):
                if number:
                    t = rounds[number - 1][1]
                    if self.detector.noise == "salt_pepper":
                        t = np.where(first, t, T["k"] * self._noise)
                    trusted = _redetect(solver.blurred - model.y, usable, first, trusted, t)
                solver.aim(rounds[number][0] if number < len(rounds) else self.weight, trusted)
            before = solver.x
            solver.step()
            if number >= len(rounds):
                change = (
                    _change(before, solver.x, *(np.array([(s.start, s.stop) for s in inside]),))
                    / 255
                )
                if change <= self.tol:
                    T["n"] = iteration + 1
                    return solver.x
        warnings.warn(
            f"deblur_impulse has not converged to tol={self.tol:g} in {self.max_num_iter} "
            "iterations; raise max_num_iter",
            stacklevel=1,
        )
        return solver.x

    def _rounds(self) -> list[tuple[float, float]]:
        """Return the weight of each round, and the residual beyond which it finds an impulse."""
        if not self.refine or self.repair_only or self.detector.noise == "none":
            return []
        last = T["k"] * self._noise
        if self.detector.noise == "salt_pepper":
            return [(self.weight, max(last, T["t0"]))] * 2
        count = max(math.ceil(math.log(last / T["t0"]) / math.log(T["ratio"])), 0) + 2
        weights = np.geomspace(
            max(min(T["up"] * self.weight, T["b0"]), self.weight), self.weight, count + 1
        )
        return list(zip(weights.tolist(), np.geomspace(max(T["t0"], last), last, count).tolist()))


def _redetect(
    residual: Array, usable: Array, first: Array, trusted: Array, threshold: float
) -> Array:
    from scipy.ndimage import uniform_filter as uf

    size = np.abs(residual)
    w = [1 if n == 1 else 7 if residual.shape[0] == 1 else 5 for n in residual.shape]
    f = size.dtype
    local = uf(size * trusted, w) / np.maximum(uf(trusted.astype(f), w), 0.01)
    dens = uf(first.astype(f), w) / np.maximum(uf(usable.astype(f), w), 0.01)
    return usable & (size < np.maximum(threshold, T["guard"] * dens ** T["power"] * local))


@kernel
def _change(before: Array, after: Array, box: Array) -> float:
    """Return the size of the changes in `box`, weighted by their squares so that calm parts do not dilute it."""
    width = box[2, 1] - box[2, 0]
    squares, fourths = np.zeros(width), np.zeros(width)
    for z in range(box[0, 0], box[0, 1]):
        for y in range(box[1, 0], box[1, 1]):
            old, new = before[z, y][box[2, 0] :], after[z, y][box[2, 0] :]
            for x in range(width):
                square = np.float64(new[x] - old[x]) ** 2
                squares[x] += square
                fourths[x] += square * square
    return math.sqrt(fourths.sum() / max(squares.sum(), 1e-300))
