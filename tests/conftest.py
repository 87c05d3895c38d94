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


@pytest.fixture
def symlink():
    """Make a symbolic link, or skip where the system does not allow one."""

    def make(link, target):
        try:
            link.symlink_to(target, target_is_directory=(link.parent / target).is_dir())
        except OSError as error:
            pytest.skip(f"needs symbolic links: {error}")

    return make
