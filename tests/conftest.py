import pytest

from pdefilters._core import graph, threads


@pytest.fixture
def small_blocks(monkeypatch):
    """Cut even a small image into blocks and chunks, which the core would otherwise keep whole.

    Compute the result to compare with before calling the returned function.
    """

    def enable(voxels=2000, redundancy=1000.0):
        monkeypatch.setattr(threads, "CACHED_VOXELS", voxels)
        monkeypatch.setattr(threads, "CACHE_REDUNDANCY", redundancy)
        monkeypatch.setattr(graph, "REDUNDANCY", redundancy)

    return enable
