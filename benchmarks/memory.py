"""The resident memory of a whole process that runs each filter from file to file within a limit."""

import subprocess
import sys
import tempfile
from pathlib import Path

import tifffile

from pdefilters._catalogue import filters

from .common import table
from .streaming import CHILD, MEMORY, volume

SHAPES = [(5000, 5000), (100, 448, 448)]
FLAGS = {
    "evolve_lsek": "--time 2",
    "deblur_impulse": "--psf disk:2 --max-num-iter 2 --no-refine",
    "deconvolve": "--psf gaussian:1 --max-num-iter 5",
    "enhance_coherence": "--num-iter 2",
}


def peak(name, source):
    """Return the peak in MB."""
    output = source.with_name("out.zarr")
    flags = [*FLAGS.get(name, "").split(), "--memory", MEMORY, "--overwrite", "--quiet"]
    command = [sys.executable, "-c", CHILD, name, source, output, *flags]
    done = subprocess.run(command, capture_output=True, text=True)
    return done.stderr if done.returncode else round(int(done.stdout.split()[0]) / 1e6)


def main(names=None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        sources = [Path(folder, f"{len(shape)}d.tif") for shape in SHAPES]
        for source, shape in zip(sources, SHAPES, strict=True):
            tifffile.imwrite(source, volume((1, *shape)[-3:]).squeeze())
        header = ["Filter", *(" x ".join(map(str, shape)) for shape in SHAPES)]
        rows = ([f"`{n}`", *(peak(n, source) for source in sources)] for n in names or filters())
        table(f"Peak resident MB with --memory {MEMORY}", header, rows)
