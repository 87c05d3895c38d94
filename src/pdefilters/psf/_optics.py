"""A microscope's PSF from its optics, by the scalar model of Gibson and Lanni.

"Experimental test of an analytical model of aberration in an oil-immersion objective lens used in
three-dimensional light microscopy", 1991. The cover glass is taken to be as designed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core import checks
from .._core.notes import InputError
from .._core.types import Array

#: The refractive index of each immersion medium.
IMMERSIONS = dict(air=1.0, water=1.333, silicone=1.406, glycerol=1.456, oil=1.515)
#: The default radius, in units of the resolution, across and along the axis.
_WIDEFIELD, _CONFOCAL = (22, 28), (3, 5)
_LARGEST_RADIUS, _MOST_VOXELS = 128, 2**26


def widefield(
    lens_na: float,
    emission_wavelength: float,
    spacing: Sequence[float],
    *,
    immersion: str | float = "oil",
    sample_index: float | None = None,
    depth: float = 0.0,
    shape: Sequence[int] | None = None,
) -> Array:
    """Return the PSF of a widefield fluorescence microscope.

    Parameters
    ----------
    lens_na : float
        The objective's numerical aperture, as engraved on it.
    emission_wavelength : float
        The dye's emission in nm, such as 461 for DAPI.
    spacing : sequence of float
        The voxel size in µm: (z, y, x), or (y, x) for the plane in focus.
    immersion : str or float, optional
        "air", "water", "silicone", "glycerol" or "oil", or the medium's refractive index.
    sample_index : float, optional
        The refractive index of the sample or its mounting medium. By default the immersion's.
    depth : float, optional
        The distance from the cover glass in µm. It matters if the two indices differ.
    shape : sequence of int, optional
        The PSF's sides, which must be odd. By default it is deep and wide enough for the haze, and
        fades out at its ends: a sudden end would show as a bright sheet in the result.

    Returns
    -------
    numpy.ndarray
        The point spread function, centred on its brightest plane. A pixel holds the light that
        falls on its whole area.

    Examples
    --------
    >>> import pdefilters as pf
    >>> pf.psf.widefield(1.45, 461, (0.3, 0.13, 0.13)).shape
    (65, 109, 109)
    """
    lens = _Lens.of(lens_na, emission_wavelength, immersion, sample_index, depth)
    box = _Box.of(lens, spacing, shape, _WIDEFIELD)
    psf = box.binned(box.drawn(lens, lens.focus()))
    if shape is None and psf.ndim == 3:
        ends = abs(np.arange(len(psf)) - len(psf) // 2) / (len(psf) / 2)
        psf *= np.sin(np.pi / 2 * np.minimum(2.5 * (1 - ends), 1))[:, None, None] ** 2
    return np.asarray(psf / psf.sum())


def confocal(
    lens_na: float,
    emission_wavelength: float,
    spacing: Sequence[float],
    *,
    excitation_wavelength: float | None = None,
    pinhole: float = 1.0,
    immersion: str | float = "oil",
    sample_index: float | None = None,
    depth: float = 0.0,
    shape: Sequence[int] | None = None,
) -> Array:
    """Return the PSF of a confocal fluorescence microscope.

    Parameters
    ----------
    lens_na, emission_wavelength, spacing, immersion, sample_index, depth
        As for `widefield`.
    excitation_wavelength : float, optional
        The laser's wavelength in nm. By default 6% below the emission.
    pinhole : float, optional
        The pinhole's diameter in Airy units.
    shape : sequence of int, optional
        The PSF's sides, which must be odd. By default they hold nearly all of the light.

    Returns
    -------
    numpy.ndarray
        The point spread function: the laser's focus times the emission that passes the pinhole.

    Examples
    --------
    >>> import pdefilters as pf
    >>> pf.psf.confocal(1.4, 520, (0.2, 0.08, 0.08), excitation_wavelength=488).shape
    (23, 29, 29)
    """
    from scipy.signal import fftconvolve

    lens = _Lens.of(lens_na, emission_wavelength, immersion, sample_index, depth)
    laser = 0.94 * lens.wavelength
    if excitation_wavelength is not None:
        laser = _micrometres(excitation_wavelength, "excitation_wavelength")
    radius = 0.61 * checks.number(pinhole, "pinhole", 0, 20) * lens.wavelength / lens.na
    box, focus = _Box.of(lens, spacing, shape, _CONFOCAL), lens.focus()
    margins = [math.ceil(radius / h) for h in box.fine_steps]
    y, x = np.ix_(*(h * np.arange(-n, n + 1) for h, n in zip(box.fine_steps, margins, strict=True)))
    hole = np.clip((radius - np.hypot(y, x)) / min(box.fine_steps) + 0.5, 0, 1)
    passed = fftconvolve(box.drawn(lens, focus, margins), hole[None], "valid", axes=(1, 2))
    return box.binned(np.maximum(passed, 0) * box.drawn(replace(lens, wavelength=laser), focus))


def _micrometres(nanometres: object, name: str) -> float:
    value = checks.positive(nanometres, name)
    if not 150 <= value <= 2000:
        raise InputError(f"{name} is in nm, such as 520 for green light; got {value:g}")
    return value / 1000


@dataclass(frozen=True)
class _Lens:
    """The optics, with lengths in µm."""

    na: float
    wavelength: float
    immersion: float
    sample: float
    depth: float

    @classmethod
    def of(
        cls,
        na: float,
        wavelength: float,
        immersion: str | float,
        sample: float | None,
        depth: float,
    ) -> "_Lens":
        if isinstance(immersion, str):
            immersion = IMMERSIONS[checks.choice(immersion.lower(), "immersion", IMMERSIONS)]
        index, na = checks.number(immersion, "immersion", 1, 2), checks.number(na, "lens_na", 0.01)
        if na > index:
            raise InputError(
                f"a numerical aperture of {na:g} is impossible in an immersion of index {index:g}"
            )
        sample = index if sample is None else checks.number(sample, "sample_index", 1, 2)
        wavelength = _micrometres(wavelength, "emission_wavelength")
        return cls(na, wavelength, index, sample, checks.number(depth, "depth", 0, 5000))

    @property
    def resolution(self) -> tuple[float, float]:
        """The scales of the PSF across the axis and along it."""
        return self.wavelength / self.na, self.immersion * self.wavelength / self.na**2

    def intensity(self, heights: Array, radii: Array) -> Array:
        """Integrate over the pupil, for each position of the stage and distance from the axis."""
        from scipy.special import j0

        k = 2 * np.pi / self.wavelength
        turns = k * (self.na * radii.max() + self.immersion * abs(heights).max() + self.depth)
        count = int(min(200 + 2 * turns, 20000))
        rho = (np.arange(count) + 0.5) / count
        na = min(self.na, self.sample)  # steeper rays cannot leave the sample
        inside, outside = (np.sqrt(n * n - (na * rho) ** 2) for n in (self.sample, self.immersion))
        waves = rho * np.exp(1j * k * (self.depth * inside + np.outer(heights, outside)))
        rings = j0(k * na * np.outer(rho, radii))
        return np.asarray((waves.real @ rings) ** 2 + (waves.imag @ rings) ** 2)

    def focus(self) -> float:
        """Return the position of the stage at which a point is brightest."""
        if self.sample == self.immersion or not self.depth:
            return -self.depth
        step = self.resolution[1] / 20
        ends = sorted(-self.depth * (self.immersion / self.sample) ** power for power in (0, 3))
        heights = np.arange(
            ends[0] - 40 * step, ends[1] + 40 * step, max(step, np.ptp(ends) / 2000)
        )
        return float(heights[self.intensity(heights, np.zeros(1)).argmax()])


@dataclass(frozen=True)
class _Box:
    """A PSF's voxels in z, y and x, and the finer points that each pixel is averaged from."""

    spacing: tuple[float, ...]
    radii: tuple[int, ...]
    finer: int
    flat: bool

    @classmethod
    def of(cls, lens: _Lens, spacing: object, shape: object, extent: tuple[float, float]) -> "_Box":
        given = np.asarray(spacing, object)
        if given.shape not in ((2,), (3,)):
            raise InputError(f"spacing must be (z, y, x) or (y, x) in µm, got {spacing!r}")
        steps = [checks.positive(h, "spacing") for h in given]
        across, along = lens.resolution
        if not across / 200 < min(steps[-2:]) <= max(steps[-2:]) < 30 * across:
            raise InputError(
                f"spacing is in µm, and pixels of {steps[-1]:g} µm do not suit optics that resolve "
                f"{across / 2:.2g} µm"
            )
        lengths = [extent[1] * along, *[extent[0] * across] * 2][-len(steps) :]
        radii = [
            min(math.ceil(n / h), _LARGEST_RADIUS) for n, h in zip(lengths, steps, strict=True)
        ]
        if shape is not None:
            sides = [checks.integer(n, "shape", 1) for n in np.asarray(shape, object).ravel()]
            if len(sides) != len(steps) or not all(n % 2 for n in sides):
                raise InputError(f"shape must be {len(steps)} odd numbers, got {shape!r}")
            radii = [n // 2 for n in sides]
        if math.prod(2 * r + 1 for r in radii) > _MOST_VOXELS:
            raise InputError(f"shape is too large for a PSF: {shape!r}")
        finer, flat = 2 * math.ceil(3 * max(steps[-2:]) / across - 0.25) + 1, len(steps) == 2
        return cls((1.0,) * flat + tuple(steps), (0,) * flat + tuple(radii), finer, flat)

    @property
    def fine_steps(self) -> list[float]:
        return [h / self.finer for h in self.spacing[1:]]

    def drawn(self, lens: _Lens, focus: float, margins: Sequence[int] = (0, 0)) -> Array:
        """Return the intensity at the finer points, with `margins` of them around."""
        ends = [
            r * self.finer + self.finer // 2 + m
            for r, m in zip(self.radii[1:], margins, strict=True)
        ]
        y, x = np.ix_(
            *(h * np.arange(-n, n + 1) for h, n in zip(self.fine_steps, ends, strict=True))
        )
        distances, step = np.hypot(y, x), lens.resolution[0] / 40
        radii = np.arange(0, distances.max() + 2 * step, step)
        heights = focus + self.spacing[0] * np.arange(-self.radii[0], self.radii[0] + 1)
        profiles = lens.intensity(heights, radii)
        return np.array([np.interp(distances, radii, own) for own in profiles], np.float32)

    def binned(self, fine: Array) -> Array:
        depth, height, width = (2 * r + 1 for r in self.radii)
        psf = fine.reshape(depth, height, self.finer, width, self.finer).sum((2, 4), float)
        # Rounding must not hide a symmetry, which allows a faster transform.
        for axis in range(3):
            if np.allclose(psf, np.flip(psf, axis), rtol=0, atol=1e-5 * psf.max()):
                psf = psf + np.flip(psf, axis)
        return np.asarray((psf[0] if self.flat else psf) / psf.sum())
