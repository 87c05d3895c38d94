"""Real images that are not part of the repository, for tests and benchmarks."""

import csv
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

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


@dataclass(frozen=True)
class Kind:
    """A noisy image of another kind, and a cleaner one or a repeat in the same units."""

    name: str
    noisy: np.ndarray
    reference: np.ndarray
    keywords: dict
    peak: float
    #: The variance of a repeat's own noise, which is no error of a result.
    own_variance: float
    #: The proportions of a blur along the axes: even, and by the voxel size.
    blur_shapes: list

    def psnr(self, result):
        error = np.mean((result - self.reference) ** 2) - self.own_variance
        return float(10 * np.log10(self.peak**2 / error))

    def best_blur(self):
        sigmas = np.multiply.outer([0.5, 0.7, 1, 1.4, 2, 2.8, 4, 6], self.blur_shapes)
        each = sigmas.reshape(-1, self.noisy.ndim)
        return max(self.psnr(ndimage.gaussian_filter(self.noisy, sigma)) for sigma in each)


def kinds():
    """Yield the 18 pairs that kinds/PAIRS.tsv lists."""
    import tifffile

    with path("kinds/PAIRS.tsv").open(encoding="utf-8") as listing:
        rows = list(csv.DictReader(listing, delimiter="\t"))
    for row in rows:
        image, partner = (
            tifffile.imread(path(f"kinds/{row['name']}_{role}.tif")).astype(float)
            for role in ("noisy", "repeat" if row["share"] else "clean")
        )
        is_colour = image.shape[-1] == 3
        keywords = dict(channel_axis=-1) if is_colour else {}
        shapes = [np.array([1, 1, 0]) if is_colour else np.ones(image.ndim)]
        if row["spacing"]:
            keywords["spacing"] = spacing = [float(size) for size in row["spacing"].split(",")]
            shapes.append(min(spacing) / np.array(spacing))
        if row["share"]:  # a repeat's gain is matched after a blur, which leaves out its noise
            spreads = [ndimage.gaussian_filter(a, 3 * shapes[-1]).std() for a in (image, partner)]
            partner = image.mean() + (partner - partner.mean()) * spreads[0] / spreads[1]
            own_variance = float(row["share"]) * np.mean((image - partner) ** 2)
            peak = np.ptp(ndimage.gaussian_filter(partner, shapes[-1]))
        else:
            partner = np.polyval(np.polyfit(partner.ravel(), image.ravel(), 1), partner)
            own_variance, peak = 0.0, np.ptp(partner)
        yield Kind(row["name"], image, partner, keywords, peak, own_variance, shapes)


def broken_lines(angle):
    """Return noisy lines with gaps of 4 pixels, and a function that measures the gaps' contrast."""
    y, x = np.mgrid[-96:96, -96:96]
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    across, along = (y * c - x * s) % 12 - 6, x * c + y * s
    place = (along + 11 * ((y * c - x * s) // 12)) % 32
    image = noisy(100 * np.exp(-(across**2) / 2) * (place > 4), 20)
    gaps = (abs(across) < 0.6) & (abs(place - 2) < 1)
    return image, lambda result: (result[gaps].mean() - result[abs(across) > 4].mean()) / 100
