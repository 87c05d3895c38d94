"""Train the 2D and the 3D weights, one on each core. Run it again to go on from the checkpoints."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

#: The steps behind the newest set of weights, by dimension.
STEPS = {2: 41_000, 3: 47_500}
#: One thread each. The allocator keeps its memory: asking anew for each batch takes a tenth longer.
_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1") | dict.fromkeys(
    ("MALLOC_TRIM_THRESHOLD_", "MALLOC_MMAP_THRESHOLD_"), str(2**30)
)


def main() -> None:
    """Read the arguments and train."""
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("images", type=Path, help="the folder of clean real images")
    parser.add_argument("--out", type=Path, default=Path("build/training"))
    parser.add_argument("--ndim", type=int, choices=list(STEPS), help="train this one alone")
    parser.add_argument("--steps", type=int)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    if given.ndim is None:
        command = [sys.executable, "-m", "training", *sys.argv[1:], "--ndim"]
        runs = [subprocess.Popen([*command, str(n)], env=os.environ | _ENVIRONMENT) for n in STEPS]
        sys.exit(any([run.wait() for run in runs]))  # noqa: C419  (waits for both)

    import torch

    from .photographs import Album
    from .run import Settings, train

    torch.set_flush_denormal(True)
    settings = Settings(given.ndim, given.steps or STEPS[given.ndim], given.seed)
    try:
        print(f"wrote {train(settings, Album(given.images), given.out)}")
    except FileNotFoundError as error:
        sys.exit(str(error))


main()
