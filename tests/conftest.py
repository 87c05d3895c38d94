import pytest

from pdefilters._core import chunked, tiling


@pytest.fixture
def small_tiles(monkeypatch):
    """Cut even a small image into tiles and chunks, which the core would otherwise keep whole.

    Compute the result to compare with before calling the returned function.
    """

    def enable(tile_voxels=2000, redundancy=1000.0):
        monkeypatch.setattr(tiling, "TILE_VOXELS", tile_voxels)
        monkeypatch.setattr(tiling, "TILE_REDUNDANCY", redundancy)
        monkeypatch.setattr(chunked, "REDUNDANCY", redundancy)

    return enable
