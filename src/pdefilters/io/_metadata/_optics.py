"""A channel's optics, from the words and numbers that files use for them."""

import math
from typing import Any

_MEDIA = dict(oil="oil", wat="water", air="air", dry="air", gly="glycerol", sil="silicone")


def optics(
    mode: object,
    na: object,
    emission: object,
    excitation: object,
    medium: object,
    index: object,
    pinhole: object = None,
) -> dict[str, Any]:
    """Return what is stated, as `deconvolve` names it: wavelengths in nm, pinholes in AU."""
    words = str(mode).lower()
    found = dict(
        model="confocal" if "confocal" in words else "widefield" if "widefield" in words else None,
        lens_na=positive(na),
        emission_wavelength=positive(emission),
        excitation_wavelength=positive(excitation),
        immersion=index if (index := positive(index)) else _MEDIA.get(str(medium).lower()[:3]),
        pinhole=positive(pinhole),
    )
    return {name: value for name, value in found.items() if value is not None}


def positive(value: Any) -> float | None:
    """Return a number above 0 from a header, and None for anything else."""
    try:
        return float(value) if 0 < float(value) < math.inf else None
    except (TypeError, ValueError):
        return None
