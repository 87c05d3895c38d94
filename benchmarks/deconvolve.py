"""`deconvolve` with no argument but the PSF, beside Richardson-Lucy; and the PSF models."""

import itertools
import time
import warnings
from functools import partial

import dask.array as da
import numpy as np
import tifffile
from scipy import ndimage, signal
from shared_data import path

import pdefilters as pf
from pdefilters._core.grid import Grid
from pdefilters._core.pool import Pool
from pdefilters._filters.blurring import canvas
from pdefilters._filters.blurring.blur import Blur
from pdefilters._filters.blurring.rows import Rows
from pdefilters._filters.blurring.spread import Spread

from .common import psnr, seconds, table
from .speed import peak_memory


def read(name):
    return tifffile.imread(path(f"deconvolution/{name}.tif")).astype("f4")


def stacks(modes=("widefield", "confocal")):
    """Yield (name, score, noisy, PSF) for each simulated stack."""
    for scene, mode in itertools.product(("filaments", "nucleus", "nuclei"), modes):
        clean, image = (read(f"simulated/{scene}_{mode}_{kind}") for kind in ("clean", "noisy"))
        score = partial(psnr, clean, peak=np.ptp(clean))
        yield f"{scene}, {mode}", score, image, read(f"simulated/psf_{mode}")


def richardson_lucy(score, image, psf):
    """Return the best score in 300 steps with open borders, on our transforms, and its seconds."""
    spread = Spread.of(psf, Grid(image.shape))
    margins = canvas.margins(image.shape, spread, [(True, True)] * 3, 0.75)
    counts, seen = np.pad(image, margins), np.pad(np.ones_like(image), margins)
    with Pool() as pool:
        blur, best, spent = Blur(spread, Rows(counts.shape, pool.team), counts.dtype), (0, 0), 0.0
        sensitivity, x = np.maximum(blur.adjoint(seen), 1e-3), np.full_like(counts, image.mean())
        for _ in range(300):
            start = time.perf_counter()
            x *= blur.adjoint(counts / np.maximum(blur(x), 1e-6)) / sensitivity
            spent += time.perf_counter() - start
            best = max(best, (now := score(x[canvas.inside(x.shape, margins)]), spent))
            if now < best[0] - 0.5:
                break
    return best


def stretched(psf, factor):
    centre = np.array(psf.shape) // 2
    return ndimage.affine_transform(psf, np.full(3, 1 / factor), centre * (1 - 1 / factor), order=1)


def quality():
    for name, score, image, psf in stacks():
        hot = np.where(np.random.default_rng(0).random(image.shape) < 1e-3, 4095, image)
        results = [
            image,
            pf.deconvolve(image, psf),
            pf.deconvolve(image, psf, spacing=(0.25, 0.1, 0.1)),
            *(pf.deconvolve(image, stretched(psf, factor)) for factor in (1.15, 0.85)),
            pf.deconvolve(hot, psf),
            (pf.deconvolve(4 * image + 100, psf) - 100) / 4,
        ]
        yield name, *map(score, results)


def race():
    for name, score, image, psf in stacks():
        target, slow = richardson_lucy(score, image, psf)
        with warnings.catch_warnings(action="ignore"):  # it is stopped early
            for count in range(5, 100, 5):
                call = partial(pf.deconvolve, image, psf, max_num_iter=count)
                if score(call()) >= target:
                    break
            fast = seconds(call, 2, warm=False)
        yield name, target, slow, count, fast, slow / fast


def blocks():
    rng = np.random.default_rng(0)
    for name, *_, psf in itertools.islice(stacks(), 2):
        clean = np.tile(read(f"simulated/nuclei_{name.split()[1]}_clean")[8:32], (1, 2, 2))
        padded = np.pad(clean, [(n // 2, n // 2) for n in psf.shape], "reflect")
        image = rng.poisson(signal.fftconvolve(padded, psf / psf.sum(), "valid")).astype("f4")
        whole = pf.deconvolve(image, psf)
        parts = pf.deconvolve(da.from_array(image, (24, 96, 96)), psf)
        assert parts.npartitions == 4
        parts, peak = parts.compute(), np.ptp(clean)
        loss = psnr(clean, whole, peak) - psnr(clean, parts, peak)
        seam = np.std(np.diff((parts - whole)[:, 95:97], axis=1))
        yield name.split()[1], loss, 100 * seam / np.std(np.diff(whole, axis=1))


def light():
    """Restore a ball in a field that is large enough to hold nearly all of its light."""
    ball = np.pad(
        1.0 * (np.linalg.norm(np.indices((13,) * 3) - 6, axis=0) < 6), ((18,), (26,), (26,))
    )
    for (name, *_, psf), peak in zip(stacks(), (1000, 30), strict=False):
        blurred = signal.fftconvolve(ball, psf / psf.sum(), "same")
        expected = peak * (0.02 + blurred / blurred.max())
        image = np.random.default_rng(0).poisson(expected).astype("f4")
        emitted = peak * ball.sum() / blurred.max() + np.sum(image - expected)  # as counted
        yield name.split()[1], 100 * ((pf.deconvolve(image, psf) - 0.02 * peak).sum() / emitted - 1)


def growth():
    _, _, image, psf = next(stacks(["confocal"]))
    for tiles in ((1, 1, 1), (2, 1, 5)):
        call = partial(pf.deconvolve, large := np.tile(image, tiles), psf)
        each = seconds(call, 1, warm=False) / large.size
        yield "x".join(map(str, large.shape)), 1e6 * each, peak_memory(call) / large.nbytes


def models():
    """Both references are centred between voxels, so ours is drawn twice as finely."""
    for name in ("psfgenerator", "sdeconv"):
        theirs = read(f"psf_computed_{name}_gl")
        optics = dict(immersion=1.5, sample_index=1.33, shape=2 * np.array(theirs.shape) + 1)
        ours = pf.psf.widefield(1.4, 610, (0.125, 0.05, 0.05), **optics)[1::2, 1::2, 1::2]
        yield name, f"{np.corrcoef(ours.ravel(), theirs.ravel())[0, 1]:.4f}"


def main():
    rows = list(quality())
    rows.append(("**mean**", *np.mean([row[1:] for row in rows], 0)))
    variants = [
        "with the voxel size",
        "PSF 15% wide",
        "15% narrow",
        "hot pixels",
        "gain and offset",
    ]
    table("Simulated stacks, dB", ["stack", "input", "deconvolve", *variants], rows)
    header = ["stack", "its best dB", "its seconds", "our iterations", "our seconds", "ratio"]
    table("Reaching Richardson-Lucy's best", header, race())
    table("Four blocks", ["PSF", "loss, dB", "step at the seam, % of the usual"], blocks())
    table("A ball's light", ["PSF", "change, %"], light())
    table("Growth", ["shape", "µs for a voxel", "peak memory / input"], growth())
    table("Our widefield PSF", ["against", "correlation"], models())
