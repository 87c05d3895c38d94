"""`denoise` with no arguments beside the usual tools, each tuned against the clean image."""

import itertools
import time

import numpy as np
import tifffile
from shared_data import broken_lines, classic, noisy, path, real_pairs

import pdefilters as pf
from pdefilters._catalogue import filters

from . import peers
from .common import psnr, table

CLASSICS = [
    "lena256",
    "cameraman256",
    "house256",
    "peppers256",
    "parrot256",
    "barbara512",
    "boat512",
]


def with_mean(rows):
    seen = []
    for row in rows:
        seen.append(row[1:])
        yield row
    yield ["**mean**", *np.mean(seen, 0)]


def micrographs() -> None:
    def row(name, clean, image):
        peak = np.ptp(clean)
        theirs = [
            peer(clean, image, peak)
            for peer in (peers.gaussian, peers.total_variation, peers.non_local_means)
        ]
        ours = psnr(clean, pf.denoise(image), peak)
        return name, psnr(clean, image, peak), *theirs, max(theirs), ours, ours - max(theirs)

    header = [
        "image",
        "noisy",
        "Gaussian",
        "TV",
        "non-local means",
        "best of these",
        "denoise",
        "lead",
    ]
    table("Real micrographs, dB", header, with_mean(itertools.starmap(row, real_pairs())))


def classics() -> None:
    import bm3d

    def row(sigma):
        scores = []
        for name in CLASSICS:
            clean = classic(name)[:256, -256:]
            image = noisy(clean, sigma)
            results = (pf.denoise(image), bm3d.bm3d(image / 255, sigma / 255) * 255)
            scores.append(
                [peers.non_local_means(clean, image, 255), *(psnr(clean, r) for r in results)]
            )
        means, ours, best = np.mean(scores, 0)
        return sigma, means, ours, ours - means, best

    table(
        "Seven classic images at 256², mean dB",
        ["σ", "non-local means", "denoise", "lead", "BM3D"],
        map(row, (10, 25, 50)),
    )


def volumes() -> None:
    import nibabel

    rng = np.random.default_rng(0)
    head = nibabel.load(path("volumes/mri_t1_head.nii.gz")).get_fdata()[70:118, 20:148, 60:188]
    nuclei = tifffile.imread(path("volumes/fluo_nuclei_zyx.tif")).astype(float)
    nucleus = tifffile.imread(path("volumes/fluo_nucleus_confocal_widefield_zcyx.tif"))[
        :, 1
    ].astype(float)

    def photons(clean):
        clean = 1 + 29 * (clean - clean.min()) / np.ptp(clean)
        return clean, rng.poisson(clean).astype(float)

    def rician(clean):
        sigma = 0.07 * clean.max()
        return clean, np.hypot(
            clean + rng.normal(0, sigma, clean.shape), rng.normal(0, sigma, clean.shape)
        )

    def row(name, clean, image, spacing):
        peak = np.ptp(clean)
        theirs = (
            peer(clean, image, peak) for peer in (peers.total_variation, peers.non_local_means)
        )
        results = (pf.denoise(image, axes=(1, 2)), pf.denoise(image, spacing=spacing))
        return name, psnr(clean, image, peak), *theirs, *(psnr(clean, r, peak) for r in results)

    cases = [
        ("T1 head, Rician 7%", *rician(head), 1),
        ("T1 head, 30 photons", *photons(head), 1),
        ("nuclei, 30 photons", *photons(nuclei), (4, 0.83, 0.83)),
        ("nuclei, Rician 7%", *rician(nuclei), (4, 0.83, 0.83)),
        ("nucleus, 30 photons", *photons(nucleus), 1),
    ]
    header = ["volume", "noisy", "3D TV", "3D non-local means", "denoise by slice", "denoise"]
    table("Real volumes with added noise, dB", header, itertools.starmap(row, cases))

    def bias(level):
        clean = np.full((40, 96, 96), float(level))
        clean[:, :, 64:] = 8 * level
        flat = pf.denoise(rng.poisson(clean).astype(float))[:, :, :56]
        return level, 100 * (flat.mean() / level - 1)

    table(
        "Mean intensity of a flat region", ["photons a voxel", "error, %"], map(bias, (1, 2, 5, 20))
    )


def tuning() -> None:
    """Compare each method's automatic settings with the best of a grid around them."""

    def loss(method, clean, image):
        recipe = filters()["denoise"].prepare(image, {"method": method}).plans[0].parameters
        chosen = recipe["settings"]
        length = "time" if method == "lsek" else "size" if method == "multi_band" else "num_iter"
        scores = []
        for a, b in itertools.product((0.5, 0.7, 0.85, 1, 1.2, 1.4, 2), (0.5, 0.7, 1, 1.4, 2)):
            value = chosen[length] * b if method == "lsek" else max(round(chosen[length] * b), 1)
            settings = {**chosen, "kappa": a * chosen["kappa"], length: value}
            settings.pop("radius", None)
            scores.append(
                psnr(clean, pf.denoise(image, method, noise=recipe["noise"], settings=settings))
            )
        return max(scores) - psnr(clean, pf.denoise(image, **recipe))

    def row(method):
        cases = [
            (classic(name), sigma)
            for name, sigma in zip(CLASSICS[:4], (15, 25, 50, 10), strict=True)
        ]
        losses = [loss(method, clean, noisy(clean, sigma)) for clean, sigma in cases]
        return method, np.mean(losses), max(losses)

    methods = ["multi_band", "perona_malik", "fourth_order", "two_band", "lsek", "edge_enhancing"]
    table(
        "Automatic settings: dB under the best of 35 against the clean image",
        ["method", "mean", "worst"],
        map(row, methods),
    )


def choosing() -> None:
    import dask.array as da

    from pdefilters._samples import fluorescence

    stack = fluorescence().noisy
    pf.denoise(stack[:8, :64, :64], dtype="f4")

    def row(repeats):
        volume = da.tile(da.from_array(stack, chunks=-1), (repeats,) * 3)
        start = time.perf_counter()
        filters()["denoise"].prepare(volume, {}, dtype="f4")
        return "x".join(map(str, volume.shape)), time.perf_counter() - start

    table("Time to choose", ["volume", "seconds"], map(row, (1, 4, 16)))


def gaps() -> None:
    def row(angle):
        image, closed = broken_lines(angle)
        diffused = max(
            closed(pf.denoise_perona_malik(image, k, n))
            for k in (10, 20, 40, 80)
            for n in (5, 10, 20, 40)
        )
        return angle, closed(image), diffused, closed(pf.enhance_coherence(image))

    header = ["angle", "noisy", "Perona-Malik, tuned", "enhance_coherence"]
    table(
        "Contrast in the gaps of broken lines, as a share of the lines'",
        header,
        map(row, (0, 10, 22, 35, 45, 60, 80)),
    )


def main() -> None:
    for part in (micrographs, classics, volumes, tuning, choosing, gaps):
        part()
