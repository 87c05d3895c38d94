"""Edges from what diffusion removes (eqs. 46 to 50)."""

from dataclasses import dataclass
from typing import Literal, Unpack

import numpy as np

from ..._core import checks
from ..._core.filter import image_filter
from ..._core.grid import Grid
from ..._core.jit import kernel
from ..._core.plan import Block, Plan, Stage
from ..._core.sample import Sample
from ..._core.types import Array, Intensity, Shared
from ..._noise import noise_level
from ..scalar import Real, is_finite
from . import measures
from .enhance import Unsharp
from .hysteresis import STRONG, WEAK, Hysteresis
from .kernel import Evolution, Kernel

#: The least automatic threshold, in units of the noise.
_NOISE_FLOOR = 2.5


@image_filter("Find edges (LSEK)", "mask", main=("low_threshold", "time", "polarity"))
def edges_lsek(
    image: Sample,
    low_threshold: Intensity | None = None,
    high_threshold: Intensity | None = None,
    *,
    time: float = 3.0,
    polarity: Literal["bright", "dark"] = "bright",
    response: bool = False,
    window: int | None = None,
    order: int = 36,
    kernel_sigma: float | None = None,
    radius: int | None = None,
    **_: Unpack[Shared],
) -> Plan:
    """Mark outlines, thin lines and fine texture, one voxel wide.

    Parameters
    ----------
    image : array
        A NumPy, dask or zarr array.
    low_threshold : float, optional
        How much an edge must stand out from its surroundings to be followed. Lower finds more. By
        default it follows the image's contrast and noise.
    high_threshold : float, optional
        How much an edge must stand out somewhere along its length to be kept. By default twice
        `low_threshold`.
    time : float, optional
        How large the surroundings are: a blur of sqrt(2 * time) voxels.
    polarity : str, optional
        Which side of an edge is marked: "bright" for bright objects on a dark background, or
        "dark" for dark objects on a bright one.
    response : bool, optional
        Give how much each voxel stands out, with its sign, instead of the edges.
    window : int, optional
        Width, in voxels, of a neighbourhood whose contrast can raise both thresholds. Odd. By
        default they are the same everywhere. With a window, `low_threshold` follows only the noise.
    order : int, optional
        How sharply the kernel parts the detail that it carries from finer detail. It is the
        highest Hermite order, M_h, and is even.
    kernel_sigma : float, optional
        Width of the kernel in voxels; see `evolve_lsek`.
    radius : int, optional
        How many voxels the kernel may reach to each side. By default as many as it needs.

    Returns
    -------
    array
        True on the edges, or floats if `response`; a dask array if `image` is dask or zarr.

    Notes
    -----
    The response is ``E = u - evolve_lsek(u, time)``, negated for dark polarity [1]_. A voxel is a
    candidate if E exceeds `low_threshold` and peaks there along the axis nearest to the direction
    of E's structure tensor. Candidates are kept if a chain of them, joined by faces, edges or
    corners, reaches `high_threshold`. The automatic `low_threshold` is ``std(E)² / std(u)``, and at
    least 2.5 times the noise.

    References
    ----------
    .. [1] Sun, Wu, Wei and Wang, "Evolution-operator-based single-step method for image
       processing", 2006.

    Examples
    --------
    >>> import numpy as np, pdefilters as pf
    >>> step = np.repeat([[0.0, 100.0]], 32, axis=1).repeat(64, axis=0)
    >>> np.flatnonzero(pf.edges_lsek(step).any(axis=0))
    array([32])
    """
    grid = image.grid
    time = checks.positive(time, "time")
    checks.choice(polarity, "polarity", ("bright", "dark"))
    response = checks.flag(response, "response")
    window = None if window is None else measures.odd_window(window)
    settings = Kernel.checked(order, kernel_sigma, radius)
    evolution = settings.evolution(grid, time)
    low = None if low_threshold is None else checks.positive(low_threshold, "low_threshold")
    high = None if high_threshold is None else checks.positive(high_threshold, "high_threshold")
    parameters = dict(time=time, polarity=polarity, response=response, window=window)
    parameters |= settings.parameters(evolution.reach)

    residual = Unsharp(evolution, 0.0, 1.0 if polarity == "bright" else -1.0)
    if response:
        parameters = dict(low_threshold=low, high_threshold=high) | parameters
        return Plan(parameters, [Stage(residual.advance, evolution.reach)])
    if low is None:
        low = max(_NOISE_FLOOR * noise_level(image), 0 if window else _contrast(image, residual))
        low = low if high is None else min(low, high / 2)
    high = checks.number(2 * low if high is None else high, "high_threshold", low)
    box = measures.box(window, grid) if window else None
    step = _Candidates(grid, residual, measures.gaussian(1.0, grid), low, high, box)
    return Plan(
        dict(low_threshold=low, high_threshold=high) | parameters,
        [step.stage()],
        mask=True,
        link=Hysteresis(grid.active),
    )


def _contrast(image: Sample, residual: Unsharp) -> float:
    """Return eq. 50's threshold for the whole image."""
    span = float(np.ptp(image.values)) if image.values.size else 0.0
    if not span:
        return 0.0
    parts = [residual.advance(tile / span, 0, Block()) for tile in image.tiles]
    values = np.concatenate([part[np.isfinite(part)] for part in parts])
    return float(span * values.var() / (image.values / span).std())


@dataclass(frozen=True)
class _Candidates:
    """The step that marks the response's ridges as weak or strong."""

    grid: Grid
    residual: Unsharp
    #: The structure tensor's average.
    average: Evolution
    low: float
    high: float
    box: Evolution | None

    def stage(self) -> Stage:
        reaches = zip(
            self.residual.evolution.reach,
            self.average.reach,
            (self.box or self.average).reach,
            strict=True,
        )
        reach = self.grid.reach([far + max(near + 1, box) for far, near, box in reaches])
        return Stage(self.advance, reach, scratch=8 if self.box else 4)

    def advance(self, u: Array, index: int, block: Block) -> Array:
        real = u.dtype.type
        response = self.residual.advance(u.copy() if self.box else u, index, block)
        block.tick(0.4)
        with np.errstate(all="ignore"):
            strength = response
            if self.box:
                local = _variance(response, self.box) / np.sqrt(_variance(u, self.box))
                raised = np.where(np.isfinite(local) & (local > self.low), local / self.low, 1)
                strength = (response / raised).astype(u.dtype)
            # The tensor's largest diagonal entry names the axis nearest to its direction. It is
            # taken in voxels, not lengths, so that edges are thin and unbroken on the grid.
            parts = measures.gradient(response, Grid(self.grid.shape), self.low)
            energies = [self.average(np.square(part, out=part), part) for part in parts]
        if not energies:
            return np.zeros_like(u)
        # The kernel ignores the entry of an axis that is not filtered along.
        own = iter(energies)
        diagonal = [next(own) if on else energies[0] for on in self.grid.active]
        marks = np.empty_like(u)
        limits = real(min(self.low, np.finfo(real).max)), real(min(self.high, np.finfo(real).max))
        _mark_ridges(marks, response, strength, tuple(diagonal), self.grid.active, limits)
        return marks


def _variance(u: Array, box: Evolution) -> Array:
    u = u.astype(np.float64)
    return np.subtract(box(np.square(u)), np.square(box(u)))


@kernel
def _mark_ridges(
    marks: Array,
    response: Array,
    strength: Array,
    diagonal: tuple[Array, ...],
    active: tuple[bool, ...],
    limits: tuple[Real, Real],
) -> None:
    nz, ny, nx = marks.shape
    values, levels, out = response.ravel(), strength.ravel(), marks.ravel()
    lengths, strides = (nz, ny, nx), (ny * nx, nx, 1)
    for z in range(nz):
        for y in range(ny):
            for x in range(nx):
                i = (z * ny + y) * nx + x
                out[i] = 0
                if not (levels[i] > limits[0] and is_finite(values[i])):
                    continue
                axis, most = 0, -np.inf
                for other in range(3):
                    if active[other] and diagonal[other][z, y, x] >= most:
                        axis, most = other, diagonal[other][z, y, x]
                at = (z, y, x)[axis]
                before = values[i - strides[axis]] if at else -np.inf
                after = values[i + strides[axis]] if at + 1 < lengths[axis] else -np.inf
                # Of two equal voxels the first is kept. A missing neighbour suppresses nothing.
                if (is_finite(before) and before >= values[i]) or (
                    is_finite(after) and after > values[i]
                ):
                    continue
                out[i] = STRONG if levels[i] > limits[1] else WEAK
