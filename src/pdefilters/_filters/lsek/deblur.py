"""Deblurring by one step of backward diffusion (eq. 43)."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Unpack

import numpy as np

from ..._core import checks
from ..._core.filter import image_filter
from ..._core.notes import InputError
from ..._core.plan import Block, Plan, Stage
from ..._core.sample import Sample
from ..._core.types import Array, Intensity, Shared
from ..._noise import noise_level
from ..numerics.separable import Smoother
from . import measures, probe
from .evolve import evolve
from .kernel import Kernel
from .varying import VaryingEvolution


@image_filter("Deblur in one step (LSEK)", "sharpen", main=("blur", "kernel_sigma"))
def deblur_lsek(
    image: Sample,
    blur: float | None = None,
    *,
    variant: Literal["uniform", "gradient"] = "uniform",
    kappa: Intensity | None = None,
    sigma: float = 3.0,
    order: int = 36,
    kernel_sigma: float | None = None,
    radius: int | None = None,
    **_: Unpack[Shared],
) -> Plan:
    """Undo a Gaussian blur as far as the noise allows, by diffusing backward in a single step.

    Parameters
    ----------
    image : array
        A NumPy, dask or zarr array.
    blur : float, optional
        Width of the blur to undo: its σ, in voxels. By default it is measured on the strongest
        edges. Too much gives dark and bright fringes.
    variant : str, optional
        Where to sharpen: "uniform" treats all voxels alike, and "gradient", the paper's rule,
        holds back at steep edges.
    kappa : float, optional
        Edge threshold of the "gradient" variant. Where the image rises by more than this per
        voxel, it is sharpened less. By default about a third of the image's range.
    sigma : float, optional
        Blur, in voxels, that the "gradient" variant applies before looking for edges.
    order : int, optional
        How sharply the kernel parts the detail that it restores from finer detail. It is the
        highest Hermite order, M_h, and is even.
    kernel_sigma : float, optional
        Size, in voxels, below which detail is given up as noise. Larger is smoother. By default
        it follows the noise and the blur.
    radius : int, optional
        How many voxels the kernel may reach to each side. By default as many as it needs.

    Returns
    -------
    array
        The sharpened image, which can leave the input's range; a dask array if `image` is dask or
        zarr.

    Notes
    -----
    The result is `evolve_lsek` for the time ``-blur² / 2``. The "gradient" variant divides that,
    at each voxel, by ``sqrt(1 + (s / kappa)²)``, with s the gradient magnitude of the blurred
    image [1]_. The blur is taken to be equally wide along all axes, in the units of `spacing`.

    References
    ----------
    .. [1] Sun, Wu, Wei and Wang, "Evolution-operator-based single-step method for image
       processing", 2006.

    Examples
    --------
    >>> import numpy as np, pdefilters as pf
    >>> from scipy.ndimage import gaussian_filter
    >>> clean = np.repeat([[0.0, 100.0]], 32, axis=1).repeat(64, axis=0)
    >>> blurred = gaussian_filter(clean, 2)
    >>> bool(np.std(pf.deblur_lsek(blurred) - clean) < 0.8 * np.std(blurred - clean))
    True
    """
    grid, dtype = image.grid, image.layout.dtype
    checks.choice(variant, "variant", ("uniform", "gradient"))
    sigma = checks.number(sigma, "sigma", 0, 100)
    kernel = Kernel.checked(order, kernel_sigma, radius)
    if kappa is None and variant == "gradient":
        span = float(np.ptp(image.values)) if image.values.size else 0.0
        kappa = 80 / 255 * max(span, noise_level(image))
    if kappa is not None:
        kappa = checks.positive(kappa, "kappa")
    if blur is None:
        blur, width = probe.deblurring(image, kernel.order)
        if kernel_sigma is None:
            kernel = replace(kernel, sigma=width)
        else:  # in proportion to a narrower kernel, which would amplify more
            blur *= min(kernel.sigma / width, 1)
    else:
        blur = checks.number(blur, "blur", 0, 100)
        if kernel_sigma is None:
            kernel = replace(kernel, sigma=probe.deblurring_sigma(image, kernel.order, blur))
    spread = -(blur**2) / 2
    if not kernel.carries(spread, grid.ndim, dtype):
        # Rounded towards 0, so that the limit as printed is accepted.
        limit = 0.995 * math.sqrt(2 * abs(kernel.backward_limit(grid.ndim, dtype)))
        raise InputError(
            f"blur={blur:g} is more than this kernel can undo: the limit is {limit:.3g}. "
            "Raise kernel_sigma and radius, or leave them out"
        )

    if variant == "gradient" and kappa is not None:
        varying, smooth = VaryingEvolution(kernel, grid, 0.8), Smoother.gaussian(sigma, grid)
        far = varying.reach(spread, 0)
        reach = grid.reach([max(a, b + 1) for a, b in zip(far, smooth.reach, strict=True)])
        stage = Stage(_GradientStep(varying, smooth, spread, kappa).advance, reach, scratch=3)
    else:
        evolution = kernel.evolution(grid, spread)
        stage = Stage(partial(evolve, evolution), evolution.reach, scratch=0)
    parameters = dict(blur=blur, variant=variant, kappa=kappa, sigma=sigma)
    return Plan(parameters | kernel.parameters, [stage])


@dataclass(frozen=True)
class _GradientStep:
    varying: VaryingEvolution
    smooth: Smoother
    spread: float
    kappa: float

    def advance(self, u: Array, index: int, block: Block) -> Array:
        spreads = measures.squared_slope(self.smooth(u), self.varying.grid, self.kappa)
        np.fmin(spreads, 1e30, out=spreads)  # a tiny kappa overflows
        spreads += 1
        np.divide(self.spread, np.sqrt(spreads, out=spreads), out=spreads)
        return self.varying(u, spreads, block)
