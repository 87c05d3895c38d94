"""PSFs that a recipe, the shell or a file describes by their optics."""

import inspect
import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from .._core import checks
from .._core.notes import InputError, Note, Remedy
from .._core.types import Array
from ._optics import confocal, widefield

MICROSCOPES: dict[str, Any] = dict(widefield=widefield, confocal=confocal)
#: What cannot be guessed: each entry's words, and its flag with an example.
_NEEDED = dict(
    model=("the kind of microscope", "psf widefield"),
    lens_na=("the numerical aperture", "na 1.45"),
    emission_wavelength=("the emission wavelength", "wavelength 461"),
    immersion=("the immersion medium", "immersion oil"),
    spacing=("the voxel size in µm", "spacing 0.3,0.1,0.1 --unit um"),
)
_ENTRIES = ("model", *inspect.signature(confocal).parameters)
_CONFOCAL_ONLY = ("excitation_wavelength", "pinhole")


def completed(given: Mapping[str, Any], known: Mapping[str, Any], ndim: int) -> dict[str, Any]:
    """Return the optics that were `given`, with the rest from what is `known` of the image.

    The image's voxel size counts before a given one, which may be that of another file.
    """
    if unknown := given.keys() - set(_ENTRIES):
        raise InputError(f"psf has no entry {min(unknown)!r}; it takes {', '.join(_ENTRIES)}")
    optics = {name: known[name] for name in _ENTRIES if name in known} | dict(given)
    own = list(known.get("spacing", ()))[-ndim:]
    optics["spacing"] = own if len(own) == ndim and None not in own else given.get("spacing")
    if missing := [name for name in _NEEDED if optics.get(name) is None]:
        words, flags = zip(*(_NEEDED[name] for name in missing), strict=True)
        option, _, value = " --".join(flags).partition(" ")
        python = "or give psf as an array, such as pf.psf.widefield(...)"
        cause = f"to compute the PSF, this is missing: {', '.join(words)}"
        raise InputError(Note(cause, Remedy("give yours, as in {}", option, value, python)))
    if checks.choice(optics["model"], "psf's model", MICROSCOPES) != "confocal":
        if wrong := given.keys() & _CONFOCAL_ONLY:
            raise InputError(f"psf has {min(wrong)}, which only a confocal microscope has")
        optics = {name: value for name, value in optics.items() if name not in _CONFOCAL_ONLY}
    elif "pinhole" not in optics:
        checks.warn("the pinhole's size is not known, and is taken to be 1 Airy unit")
        optics["pinhole"] = 1.0
    return optics


def computed(optics: Mapping[str, Any]) -> Array:
    """Return the PSF of complete optics. Do not change it."""
    return _computed(json.dumps(optics))


@lru_cache(8)
def _computed(text: str) -> Array:
    optics = json.loads(text)
    psf: Array = MICROSCOPES[optics.pop("model")](**optics)
    return psf
