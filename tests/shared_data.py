"""Real images that are not part of the repository, for tests and benchmarks."""

import os
from pathlib import Path

import numpy as np

DATA = Path(os.environ.get("PDEFILTERS_DATA", Path(__file__).parents[2] / "shared" / "data"))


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


def real_pairs():
    """Yield (name, clean, noisy) for each real pair, the clean one fitted linearly to the other."""
    from PIL import Image

    for file in sorted(path("volumes/pairs").glob("*_noisy.*")):
        with (
            Image.open(file) as a,
            Image.open(file.with_name(file.name.replace("noisy", "clean"))) as b,
        ):
            image, clean = np.asarray(a, float), np.asarray(b, float)
        yield (
            file.stem.removesuffix("_noisy"),
            np.polyval(np.polyfit(clean.ravel(), image.ravel(), 1), clean),
            image,
        )


def broken_lines(angle):
    """Return noisy lines with gaps of 4 pixels, and a function that measures the gaps' contrast."""
    y, x = np.mgrid[-96:96, -96:96]
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    across, along = (y * c - x * s) % 12 - 6, x * c + y * s
    place = (along + 11 * ((y * c - x * s) // 12)) % 32
    image = noisy(100 * np.exp(-(across**2) / 2) * (place > 4), 20)
    gaps = (abs(across) < 0.6) & (abs(place - 2) < 1)
    return image, lambda result: (result[gaps].mean() - result[abs(across) > 4].mean()) / 100
