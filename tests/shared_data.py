"""Real images that are not part of the repository, for tests and benchmarks."""

import os
from pathlib import Path

import numpy as np

DATA = Path(os.environ.get("PDEFILTERS_DATA", Path(__file__).parents[2] / "shared" / "data"))
#: The folders of the 41 real pairs.
GROUPS = [
    *(f"real/{name}" for name in ("fmd", "hagen", "tirf", "worm", "faint", "oct", "ct")),
    "volumes/pairs",
]
CLASSICS = [f"{name}256" for name in ("lena", "cameraman", "house", "peppers", "parrot")]
CLASSICS += ["barbara512", "boat512"]


def path(name):
    """Return a file of the data folder. Where it is absent a test skips and a benchmark stops."""
    if not (DATA / name).exists():
        reason = f"{name} is not in {DATA}; set PDEFILTERS_DATA to the folder of real images"
        if "PYTEST_CURRENT_TEST" in os.environ:
            import pytest

            pytest.skip(reason)
        raise FileNotFoundError(reason)
    return DATA / name


def classic(name):
    """Return a classic test image, such as "house256", as floats from 0 to 255."""
    from PIL import Image

    with Image.open(path(f"classic/{name}.png")) as image:
        return np.asarray(image, float)


def halved(image):
    """Return the 2x2 means of an image."""
    return image.reshape(image.shape[0] // 2, 2, -1, 2).mean((1, 3))


def noisy(clean, sigma, seed=0):
    """Add unclipped Gaussian noise."""
    return clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)


def real_pairs(folder="volumes/pairs", pattern="*_noisy.*"):
    """Yield (name, clean, noisy, peak) for each real pair, as its group is usually scored.

    FMD's frames have a peak of 255 and CT one of 400 Hounsfield units. Any other clean image is
    fitted linearly to the noisy one, and its range is the peak.
    """
    import pdefilters as pf

    for file in sorted(path(folder).glob(pattern)):
        name = file.stem.partition("_noisy")[0]
        image, clean = (
            np.asarray(pf.io.read(source).data, float).squeeze()
            for source in (file, file.with_name(f"{name}_clean{file.suffix}"))
        )
        if peak := {"real/fmd": 255, "real/ct": 400}.get(folder):
            yield name, clean, image, peak
        else:
            clean = np.polyval(np.polyfit(clean.ravel(), image.ravel(), 1), clean)
            yield name, clean, image, np.ptp(clean)


def broken_lines(angle):
    """Return noisy lines with gaps of 4 pixels, and a function that measures the gaps' contrast."""
    y, x = np.mgrid[-96:96, -96:96]
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    across, along = (y * c - x * s) % 12 - 6, x * c + y * s
    place = (along + 11 * ((y * c - x * s) // 12)) % 32
    image = noisy(100 * np.exp(-(across**2) / 2) * (place > 4), 20)
    gaps = (abs(across) < 0.6) & (abs(place - 2) < 1)
    return image, lambda result: (result[gaps].mean() - result[abs(across) > 4].mean()) / 100
