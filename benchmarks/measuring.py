"""What people measure from `denoise`: other kinds, hot pixels, lesions, spikes and disks."""

import itertools

import numpy as np
from scipy import ndimage
from shared_data import kinds, real_pairs

import pdefilters as pf

from .common import table, with_warnings


def other_kinds():
    leads, warned = [], []
    for pair in kinds():
        result, warnings = with_warnings(pf.denoise, pair.noisy, **pair.keywords)
        baseline = max(pair.psnr(pair.noisy), pair.best_blur())
        leads.append(pair.psnr(result) - baseline)
        warned.append(bool(warnings))
        remedied = ""
        if warnings:  # the remedy, as the warning words it for Python
            name, _, value = warnings[0].rpartition(" (")[2].removesuffix(")").partition("=")
            remedy = {name: value.strip('"') if '"' in value else float(value)}
            result, _ = with_warnings(pf.denoise, pair.noisy, **pair.keywords, **remedy)
            remedied = f"{pair.psnr(result) - baseline:.2f} with `{name}={value}`"
        yield pair.name, leads[-1], remedied
    silent = np.sum((np.array(leads) < -0.5) & ~np.array(warned))
    yield "**median**", np.median(leads), f"{sum(warned)} warn; {silent} lose 0.5 dB in silence"


def hot_pixels():
    """Make 0.2% of the pixels hot, by 30 to 300 times the noise."""
    rng = np.random.default_rng(0)
    for folder in ("real/fmd", "real/hagen", "real/tirf", "real/worm"):
        ratios, replaced = [], []
        for _, clean, image, _ in real_pairs(folder):
            sigma, hot = np.std(image - clean), rng.random(image.shape) < 0.002
            spoilt = image + hot * sigma * rng.uniform(30, 300, image.shape)
            plain, result = (with_warnings(pf.denoise, values)[0] for values in (image, spoilt))
            away = ~ndimage.binary_dilation(hot, iterations=3)
            ratios.append(np.std((result - clean)[away]) / np.std((plain - clean)[away]))
            replaced.append(100 * np.mean(abs(result - plain)[hot] < 3 * sigma))
        yield folder, np.mean(ratios), max(ratios), min(replaced)


def lesions():
    """Plant disks of -40 HU, 10 pixels or 7 mm wide, in the even soft tissue of each CT."""
    for name, clean, image, _ in real_pairs("real/ct"):
        smooth = ndimage.gaussian_filter(clean, 2)
        is_even = ndimage.morphological_gradient(smooth, 25) < 45
        places = np.zeros(image.shape, bool)
        places[::24, ::24] = (is_even & (smooth > 20))[::24, ::24]
        if not places.any():
            continue
        inside = ndimage.distance_transform_edt(~places) <= 5
        planted = ndimage.gaussian_filter(-40.0 * inside, 0.7)
        changes = [
            pf.denoise(image + planted, keep_size=size) - pf.denoise(image, keep_size=size)
            for size in (0, None)
        ]
        kept = [100 * change[inside].mean() / planted[inside].mean() for change in changes]
        yield name, int(places.sum()), *kept


def traces():
    """Let cells 12 pixels wide and of 20 photons brighten by a fifth, for one frame or five."""
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:126, :126]
    inside = np.hypot(y % 21 - 10, x % 21 - 10) < 6
    cells, cell_of = ndimage.gaussian_filter(1.0 * inside, 0.8), y // 21 * 6 + x // 21
    for name, length in (("spikes", 1), ("steps", 5)):
        starts = np.zeros((60, 36), bool)
        starts[np.arange(4, 50, 13)[:, None] + rng.integers(5, size=(4, 36)), np.arange(36)] = True
        active = np.any([np.roll(starts, shift, 0) for shift in range(length)], 0)
        resting = rng.poisson(6 + 14 * cells, (60, *cells.shape)).astype("f4")
        extra = rng.poisson(4 * cells * active[:, cell_of])
        raw = extra[active[:, cell_of] & inside].mean()
        for size in (0, None):
            lit, dark = (
                pf.denoise(m, joint_axis=0, keep_size=size) for m in (resting + extra, resting)
            )
            frames = (active, np.roll(starts, -1, 0))
            shares = [100 * (lit - dark)[when[:, cell_of] & inside].mean() / raw for when in frames]
            yield name, "off" if size == 0 else "default", *shares


def disks():
    """Plant disks and balls that are as wide as `keep_size` in white noise."""
    for shape, size in itertools.product([(192, 192), (48, 48, 48)], (4, 8, 16)):
        pitch = 3 * size
        offsets = np.indices(shape) % pitch - pitch / 2 + 0.3
        inside = np.linalg.norm(offsets, axis=0) <= size / 2
        image = np.random.default_rng(0).normal(0, 1, shape)
        plain = pf.denoise(image, noise=1, keep_size=size)
        kept = [
            (pf.denoise(image + c * inside, noise=1, keep_size=size) - plain)[inside].mean() / c
            for c in (0.03, 0.3, 1, 3)
        ]
        yield f"{len(shape)}D", size, 100 * min(kept), 100 * plain.std()


def main() -> None:
    header = ["pair", "lead", "if it warns: the lead with its remedy"]
    table("Lead over the input and the best Gaussian, dB", header, other_kinds())
    header = ["frames", "mean", "worst", "fewest replaced, %"]
    table("Error away from hot pixels, over that without them", header, hot_pixels())
    table("Contrast kept, %", ["CT", "lesions", "keep_size=0", "default"], lesions())
    table("A cell's change, %", ["event", "keep_size", "kept", "in the frame before"], traces())
    table("Objects of keep_size, %", ["axes", "size", "least contrast kept", "noise left"], disks())
