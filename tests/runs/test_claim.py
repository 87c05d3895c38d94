"""Two runs and one output. Another host is played by another host name."""

import errno
import socket

import filelock
import pytest

import pdefilters as pf
from pdefilters._runs import passes
from pdefilters.io._output import _claim
from pdefilters.io._output._staging import Staging

RECIPE = pf.Recipe.of("denoise_perona_malik", kappa=2, num_iter=2)


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(_claim, "_GRACE", 0.0)


@pytest.mark.parametrize("host", [None, "another"])
def test_a_second_run_is_refused_and_disturbs_nothing(host, stack, tmp_path, monkeypatch):
    with Staging(tmp_path / "a.tif", overwrite=False) as first:
        first.result.write_text("mine")
        if host:
            monkeypatch.setattr(socket, "gethostname", lambda: host)
        for write in (
            pf.io.write,
            lambda path, image, **more: pf.process(image, path, RECIPE, **more),
        ):
            with pytest.raises(FileExistsError, match="another run"):
                write(tmp_path / "a.tif", stack, overwrite=True)
        first.commit()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.tif", "mine")]


def test_a_dead_run_on_another_host_does_not_block(stack, tmp_path):
    (folder := tmp_path / "a.tif.partial").mkdir()
    (folder / _claim.LOCK).touch()
    (folder / _claim.OWNER).write_text("1 1700000000 another\n0123")
    pf.process(stack, tmp_path / "a.tif", RECIPE)
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_without_locks_the_run_that_was_taken_over_stops(name, stack, tmp_path, monkeypatch):
    def no_locks(*arguments, **keywords):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", no_locks)
    second, advance = Staging(tmp_path / name, overwrite=False), passes.Advance.__call__

    def taken_over(*arguments):
        with (
            pytest.raises(FileExistsError, match="another run"),
            Staging(tmp_path / name, overwrite=False),
        ):
            pass
        monkeypatch.setattr(socket, "gethostname", lambda: "another")
        second.__enter__().clear()
        second.result.write_text("the second run's")
        advance(*arguments)

    monkeypatch.setattr(passes.Advance, "__call__", taken_over)
    with pytest.raises(FileExistsError, match="taken over"):
        pf.process(stack, tmp_path / name, RECIPE, memory="1MB")
    assert {path.name for path in second.folder.iterdir()} <= {_claim.OWNER, _claim.LOCK, "result"}
    second.commit()
    second.__exit__()
    assert (tmp_path / name).read_text() == "the second run's"
