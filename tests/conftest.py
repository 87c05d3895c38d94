import math

import pytest

from pdefilters._core import planner, tiling


@pytest.fixture
def small_blocks(monkeypatch):
    """Cut even a small image into tiles and chunks, which the planner would otherwise keep whole.

    Compute the result to compare with before calling the returned function.
    """
    tilings = tiling.Tiler.tilings

    def enable(voxels=2000, redundancy=1000.0):
        def small_ones(self, threads):
            most = voxels * (8 * self.work.layout.group if self.work.is_shared else 1)
            options = [(max(math.prod(one.tile), most), one) for one in tilings(self, threads)]
            smallest = min(size for size, _ in options)
            return (one for size, one in options if size == smallest)

        monkeypatch.setattr(tiling.Tiler, "tilings", small_ones)
        monkeypatch.setattr(tiling, "_SMALLEST_TILE", min(voxels // 2, tiling._SMALLEST_TILE))
        monkeypatch.setattr(tiling, "_MOST_REDUNDANCY", redundancy)
        monkeypatch.setattr(planner, "DASK_READS", redundancy)

    return enable


@pytest.fixture
def symlink():
    """Make a symbolic link, or skip where the system does not allow one."""

    def make(link, target):
        try:
            link.symlink_to(target, target_is_directory=(link.parent / target).is_dir())
        except OSError as error:
            pytest.skip(f"needs symbolic links: {error}")

    return make
