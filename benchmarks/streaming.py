"""Volumes larger than the memory limit: peak memory, time, and equality with the in-memory result.

Needs 8 GB of temporary disk and, for the in-memory results, 4 GB of memory.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
import zarr

import pdefilters as pf

from .common import table

SHAPE = (512, 1024, 1024)
MEMORY = "512MB"

# On Linux a child's ru_maxrss starts from its parent's, and VmHWM does not.
CHILD = """
import pathlib, re, resource, sys
from pdefilters._cli import main
status = main(sys.argv[1:])
usage, report = resource.getrusage(resource.RUSAGE_SELF), pathlib.Path("/proc/self/status")
peak = usage.ru_maxrss
if report.exists():
    peak = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", report.read_text())[1])
print(peak, usage.ru_utime + usage.ru_stime)
sys.exit(status)
"""


def volume(shape):
    """Return bright blocks on a dim ground, with noise, as a 16-bit camera gives them."""
    rng, data = np.random.default_rng(0), np.empty(shape, np.uint16)
    y, x = np.ogrid[: shape[1], : shape[2]]
    for z in range(shape[0]):
        clean = 500 + 1000 * ((z // 50 + y // 90 + x // 110) % 2)
        data[z] = clean + 60 * rng.standard_normal(shape[1:], np.float32)
    return data


def peak_and_seconds(*words):
    """Run a command. Return its peak MiB, and the seconds on the clock and on the processor."""
    command = [sys.executable, "-c", CHILD, *words, "--overwrite", "--quiet"]
    start = time.perf_counter()
    peak, busy = subprocess.run(command, check=True, capture_output=True).stdout.split()
    return round(int(peak) / 2**20), time.perf_counter() - start, float(busy)


def equal(output, expected):
    stored = tifffile.memmap(output) if output.suffix == ".tif" else zarr.open(output / "0")
    parts = (slice(z, z + 32) for z in range(0, len(expected), 32))
    return all(np.array_equal(stored[part], expected[part]) for part in parts)


def rows(folder):
    data = volume(SHAPE)
    tenth = data[: SHAPE[0] // 10]
    for name, values in (("tenth.zarr", tenth), ("whole.zarr", data)):
        zarr.create_array(folder / name, data=values, chunks=(64, 256, 256))
    tifffile.imwrite(folder / "whole.tif", data, bigtiff=True)
    pf.denoise_perona_malik(tenth[:4, :16, :16], dtype=np.float32)  # compiles
    expected = None
    for source, output, values, steps, same_as_before in [
        ("tenth.zarr", "out.zarr", tenth, 10, False),
        ("whole.zarr", "out.zarr", data, 10, False),
        ("whole.tif", "out.tif", data, 10, True),
        ("whole.zarr", "out.zarr", data, 200, False),
    ]:
        flags = ("--num-iter", str(steps), "--memory", MEMORY)
        figures = peak_and_seconds("denoise-perona-malik", folder / source, folder / output, *flags)
        if not same_as_before:
            del expected
            expected = pf.denoise_perona_malik(
                values, num_iter=steps, preserve_range=True, dtype=np.float32
            )
        kind = "BigTIFF" if source.endswith(".tif") else "Zarr"
        shape = "x".join(map(str, values.shape))
        yield kind, shape, steps, *figures, equal(folder / output, expected)


def graph_seconds(folder):
    """Time the call and its task graph for a terabyte on disk, none of which is read."""
    shape = (2048, 16384, 16384)
    zarr.create_array(folder / "huge.zarr", shape=shape, dtype="u2", chunks=(64, 256, 256))
    start = time.perf_counter()
    result = pf.denoise_perona_malik(pf.io.read(folder / "huge.zarr").data, kappa=0.01)
    tasks = len(dict(result.__dask_graph__()))
    return "x".join(map(str, shape)), tasks, time.perf_counter() - start


def main():
    with tempfile.TemporaryDirectory() as name:
        header = ["input", "shape", "steps", "peak MiB", "seconds", "CPU seconds", "equal"]
        table(f"Perona-Malik from file to file with --memory {MEMORY}", header, rows(Path(name)))
        table("A lazy terabyte", ["shape", "tasks", "seconds"], [graph_seconds(Path(name))])
