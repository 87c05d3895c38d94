"""Compiling the network on two cores, the first time that it is used on a machine.

numba compiles one kernel at a time in a process, and the step's takes as long as all the others.
So a second process compiles that one into the cache on disk, where this process then finds it. If
the second process fails, this one compiles it as usual.
"""

import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._core import machine
from .._core.jit import is_kept_on_disk, on_compile
from .faint import SHARES
from .graph import Graph
from .network import NEWEST, levels, of_mode, stored

#: The second process takes about a quarter of this many bytes.
_LEAST_FREE_MEMORY = 10**9
#: It needs about 5 s. After this many it is taken to hang.
_PATIENCE_SECONDS = 120
_WARM: set[str] = set()


def warm_up(dtype: np.dtype[Any], threads: int, meanwhile: Callable[[], object]) -> None:
    """Have the kernels ready for images of a type. `meanwhile` is other work that may compile."""
    if threads < 2 or dtype.name in _WARM:
        return
    _WARM.add(dtype.name)
    helpers: list[subprocess.Popen[bytes]] = []
    try:
        with on_compile(lambda: helpers.extend(_start_helper(dtype.name))):
            meanwhile()
            _run_kernels(dtype.name, steps=False)
        with suppress(subprocess.TimeoutExpired):
            for helper in helpers:
                helper.wait(_PATIENCE_SECONDS)
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def _start_helper(dtype: str) -> list[subprocess.Popen[bytes]]:
    """Return the process that compiles the step, if one can be of use."""
    from .step import step

    is_python = Path(sys.executable or "").name.lower().startswith("python")  # and no frozen app
    if not (is_python and is_kept_on_disk(step) and machine.memory() > _LEAST_FREE_MEMORY):
        return []
    command = [sys.executable, "-P", "-m", __name__, dtype]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with suppress(OSError):
        return [subprocess.Popen(command, env=environment, **quiet)]
    return []


def _run_kernels(dtype: str, steps: bool) -> None:
    """Call the step's kernel, or all the others, on no sheet of a small block."""
    from .buffers import RingBuffers, extents_of

    network = levels(of_mode(stored(NEWEST, 2), told=False), ndim=2, ratio=1.0)
    graph = Graph(network, bump_shares=SHARES[NEWEST][2])
    extents = extents_of(graph.levels, (1, 8, 8), (0, 0, 0))
    rings = RingBuffers(graph, extents, graph.at_once(extents), dtype)
    for node in graph.nodes[1:-1]:
        if (node.kind == "step") == steps:
            rings.bind(node)(0, 0)


if __name__ == "__main__":
    _run_kernels(sys.argv[1], steps=True)
    os._exit(0)  # Python's own ending takes a tenth of a second
