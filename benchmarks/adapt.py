"""`adapt` on real instruments. All scores but the last table's are on images not adapted on."""

import time

import numpy as np
import tifffile
from shared_data import kinds, path, real_pairs

import pdefilters as pf

from .common import psnr, table, with_warnings

#: For pairs of `kinds`: those to adapt on, and those to score.
KINDS = [
    (["imc/ROI010"], ["imc/ROI002"]),
    (["imc/ROI002"], ["imc/ROI010"]),
    (["neutron/wedge_5s"], ["neutron/wedge_20s", "neutron/tower_50ms"]),
    (["photo_cc/d800_iso1600_1", "photo_cc/d800_iso6400_1"], ["photo_cc/d800_iso3200_3"]),
]
HEADER = ["adapted on", "scored on", "input", "general", "adapted", "seconds"]


def adapted(*images, **keywords):
    start = time.perf_counter()
    weights, _ = with_warnings(pf.adapt, *images, **keywords)
    return weights, round(time.perf_counter() - start)


def scores(score, image, weights, **keywords):
    results = (with_warnings(pf.denoise, image, weights=w, **keywords)[0] for w in (None, weights))
    return np.array([score(one) for one in (image, *results)])


def mean_scores(pairs, weights):
    each = [scores(lambda u, c=c, p=p: psnr(c, u, p), image, weights) for _, c, image, p in pairs]
    return np.mean(each, 0)


def kind_rows():
    named = {pair.name: pair for pair in kinds()}
    for learned, scored in KINDS:
        pairs = [named[name] for name in learned]
        partner = {"repeat" if pairs[0].own_variance else "clean": [p.reference for p in pairs]}
        weights, seconds = adapted([p.noisy for p in pairs], **partner, **pairs[0].keywords)
        for pair in map(named.get, scored):
            figures = scores(pair.psnr, pair.noisy, weights, **pair.keywords)
            yield ", ".join(learned), pair.name, *figures, seconds


def medical_rows():
    for folder, count in (("real/ct", 2), ("real/oct", 2)):
        pairs = list(real_pairs(folder))
        names, cleans, images, _ = zip(*pairs[:count], strict=True)
        weights, seconds = adapted(images, clean=cleans)
        others = ", ".join(pair[0] for pair in pairs[count:])
        yield ", ".join(names), others, *mean_scores(pairs[count:], weights), seconds


def fmd_fields(microscope):
    """Return for each field of a microscope its four frames, each as a scored pair."""
    frames = list(real_pairs("real/fmd", f"{microscope}*_noisy*"))
    return [frames[first : first + 4] for first in range(0, len(frames), 4)]


def adapted_on_repeats(fields):
    return adapted([np.stack([frame[2] for frame in field]) for field in fields], along=0)


def left_out_rows():
    *fields, left_out = fmd_fields("WideField")
    weights, seconds = adapted_on_repeats(fields)
    yield "FMD's other widefield fields", left_out[0][0], *mean_scores(left_out, weights), seconds


def fmri_rows():
    """Adapt on the first half, and score a volume against the mean of those around it."""
    series = tifffile.imread(path("series/fmri_brain_tzyx.tif")).astype(float)
    weights, seconds = adapted(series[: len(series) // 2], along=0)
    image, around = series[-3], series[[-5, -4, -2, -1]].mean(0)
    own_variance = np.mean((image - around) ** 2) / 5

    def score(result):
        return 10 * np.log10(np.ptp(around) ** 2 / (np.mean((result - around) ** 2) - own_variance))

    yield "fMRI in 3D, along time", "a later volume", *scores(score, image, weights), seconds


def fmd_rows():
    every = []
    for microscope in ("Confocal", "TwoPhoton", "WideField"):
        fields = fmd_fields(microscope)
        weights, seconds = adapted_on_repeats(fields)
        each = [mean_scores(field, weights) for field in fields]
        every += each
        yield microscope, f"{4 * len(fields)} frames", *np.mean(each, 0), seconds
    yield "all", f"{4 * len(every)} frames", *np.mean(every, 0), ""


def main():
    parts = kind_rows, medical_rows, left_out_rows, fmri_rows
    table("Other images of the instrument, dB", HEADER, (row for rows in parts for row in rows()))
    table("FMD, adapted on the repeats of the frames that are scored, dB", HEADER, fmd_rows())
