"""`denoise` with its choosing, beside BM3D, multi-band diffusion and a matrix product."""

import math
from functools import partial

import numpy as np

import pdefilters as pf
from pdefilters._learned import NEWEST, network

from .common import seconds, table
from .speed import peak_memory, volume


def multiply_adds(ndim: int) -> float:
    """Return the network's multiply-adds for each voxel of an image with even spacing."""
    total, share = 0.0, 1.0
    for level in network.levels(network.of_mode(network.stored(NEWEST, ndim), True), ndim, 1.0):
        steps = [*level.steps, level.look or ()]
        total += share * sum(matrix.size for weights in steps for matrix in weights)
        share /= math.prod(level.cell)
        total += share * sum(link.size for link in (level.down, level.up) if link is not None)
    return total


def main() -> None:
    import bm3d

    plane, stack, matrix = volume((512, 512)), volume((64, 512, 512)), np.ones((3000, 3000), "f4")
    limit = len(matrix) ** 3 / seconds(lambda: matrix @ matrix, 5)

    def row(image, peer, theirs):
        whole = seconds(partial(pf.denoise, image), 10 if image.ndim == 2 else 3)
        kernels = seconds(partial(pf.Recipe.resolve(pf.denoise, image).apply, image))
        slow, rate = seconds(theirs, 2, warm=image.ndim == 3), multiply_adds(image.ndim) / kernels
        memory = 1 + peak_memory(partial(pf.denoise, image)) / image.nbytes
        name, share = "x".join(map(str, image.shape)), f"{100 * rate * image.size / limit:.0f}"
        return (
            name,
            f"{whole:.3f}",
            f"{whole - kernels:.3f}",
            peer,
            slow,
            slow / whole,
            memory,
            share,
        )

    table(
        f"denoise; a matrix product makes {limit / 1e9:.0f} billion multiply-adds a second",
        [
            "Image",
            "Seconds",
            "Of these, choosing",
            "Peer",
            "Its seconds",
            "Ratio",
            "Peak memory / input",
            "% of the product's rate",
        ],
        [
            row(plane, "BM3D", lambda: bm3d.bm3d(plane / 255, 10 / 255)),
            row(stack, "multi-band", partial(pf.denoise, stack, "multi_band")),
        ],
    )
