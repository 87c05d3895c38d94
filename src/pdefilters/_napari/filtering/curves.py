"""The diffusivity and its flux over the image's gradients, so that a threshold can be seen."""

import numpy as np

from ..._core.plan import Plan
from ..._core.sample import Sample
from ..._core.types import Array
from ..controls.plots import Series

CAPTION = "Intensity difference between neighbours"


def diffusion_series(sample: Sample, plan: Plan) -> list[Series]:
    """Return what to plot for one channel; nothing if the filter has no diffusivity."""
    if plan.curve is None:
        return []
    edges, counts = sample.once(_histogram)
    s = np.linspace(0, edges[-1], 160)
    with np.errstate(all="ignore"):
        diffusivity = plan.curve(s)
    flux = s * diffusivity
    return [
        Series("Image", (edges[1:] + edges[:-1]) / 2, counts, area=True),
        Series("Diffusivity", s, diffusivity),
        Series("Flux", s, flux / (np.nanmax(np.abs(flux)) or 1)),
    ]


def _histogram(sample: Sample) -> tuple[Array, Array]:
    """Return the bin edges of the differences along the finest axes, and heights up to 1."""
    finest = [axis for axis, weight in enumerate(sample.grid.weights) if weight > 0.5]
    parts = (
        np.abs(np.diff(excerpt, axis=axis)).ravel()
        for excerpt in sample.excerpts
        for axis in finest
    )
    steps = np.concatenate([[], *parts])
    steps = steps[np.isfinite(steps)]
    # Far enough to see the edges, but not so far that the noise's hump becomes a sliver.
    middle, high = np.quantile(steps[steps > 0], (0.5, 0.99)) if steps.any() else (1.0, 1.0)
    top = min(1.5 * high, 12 * middle)
    width = top / 48
    if sample.source_dtype.kind != "f":  # bins that split whole numbers unevenly would make a comb
        width = np.ceil(width)
    counts, edges = np.histogram(steps, np.arange(0, top + width, width))
    return edges, counts / max(counts.max(), 1)
