"""What the benchmarks share: data, timing and tables."""

import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))  # for `twins` and `shared_data`


def psnr(clean: np.ndarray, result: np.ndarray, peak: float = 255.0) -> float:
    return float(10 * np.log10(peak**2 / np.mean((np.asarray(result, float) - clean) ** 2)))


def with_warnings(function: Callable[..., np.ndarray], *args, **keywords):
    """Return a call's result, and the texts of its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return function(*args, **keywords), [str(warning.message) for warning in caught]


def seconds(call: Callable[[], object], repeats: int = 3, warm: bool = True) -> float:
    """Return the best time of `repeats` calls, after one that compiles if `warm`."""
    if warm:
        call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table row by row, with floats to two decimals."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (f"{c:.2f}" if isinstance(c, float | np.floating) else str(c) for c in row)
        print(f"| {' | '.join(cells)} |", flush=True)
