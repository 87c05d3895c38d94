"""The `psf` argument: an array, a named shape, or a microscope's optics."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._core.notes import InputError
from ..._core.sample import Sample
from ...psf import _described, _shapes
from .spread import Spread


def spread_of(image: Sample, psf: Any) -> tuple[Spread, Any]:
    """Return one channel's PSF, and the argument that gives it again as JSON values."""
    if isinstance(psf, list | tuple) and psf and isinstance(psf[0], Mapping | str):
        if len(psf) != (channels := len(image.layout.channels)):
            raise InputError(f"psf has {len(psf)} entries, but the image has {channels} channels")
        psf = psf[image.channel]
    if isinstance(psf, str):
        psf = {"model": psf} if psf in _described.MICROSCOPES else _shapes.named(psf)
    if not isinstance(psf, Mapping | None):
        return Spread.of(psf, image.grid), np.asarray(psf, float).tolist()
    grid = image.grid
    # A stack of one slice is a plane.
    ndim = 2 + (len(grid.order) == 3 and grid.active[grid.order[0]])
    optics = _plain(_described.completed(psf or {}, image.optics, ndim))
    return Spread.of(_described.computed(optics), grid, measured=False), optics


def _plain(optics: Mapping[str, Any]) -> Any:
    return json.loads(json.dumps(optics, default=lambda value: value.tolist()))
