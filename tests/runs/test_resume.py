import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import pdefilters as pf
from pdefilters._runs import memory, passes

RECIPE = pf.Recipe.of("despeckle") + pf.Recipe.of("denoise_perona_malik", num_iter=8)


def contents(store):
    return {str(p.relative_to(store)): p.read_bytes() for p in store.rglob("*") if p.is_file()}


class Blocks:
    """Counts the blocks that are worked on, and presses Ctrl-C at one of them."""

    def __init__(self, monkeypatch):
        self.count, self.stop = 0, None
        for task in (passes.Advance, passes.Conclude, passes.Shrink):
            monkeypatch.setattr(task, "__call__", self.counted(task.__call__))

    def counted(self, call):
        def wrapper(*arguments):
            if self.count == self.stop:
                raise KeyboardInterrupt
            self.count += 1
            return call(*arguments)

        return wrapper

    def interrupt(self, stop, *arguments, **options):
        self.count, self.stop = 0, stop
        with pytest.raises(KeyboardInterrupt):
            pf.process(*arguments, **options)
        self.stop = None


@pytest.fixture
def blocks(monkeypatch):
    return Blocks(monkeypatch)


@pytest.fixture
def source(stack, tmp_path):
    pf.io.write(tmp_path / "in.tif", stack)
    return tmp_path / "in.tif"


@pytest.mark.parametrize("last", [None, "edges_lsek"])
def test_a_run_resumes_from_any_block_and_repeats_none(last, source, tmp_path, blocks):
    recipe = RECIPE + pf.Recipe.of(last, slice_by_slice=True) if last else RECIPE
    pf.process(source, tmp_path / "whole.zarr", recipe, memory="1.5MB", workers=1)
    total = blocks.count
    for stop in (1, total // 2, total - 1):
        output = tmp_path / f"{stop}.zarr"
        blocks.interrupt(stop, source, output, recipe, memory="1.5MB", workers=1)
        assert not output.exists()
        assert "resuming" in pf.process(source, output, recipe, memory="1.5MB", workers=2).notes[0]
        assert blocks.count == total
        assert contents(output) == contents(tmp_path / "whole.zarr")
    assert not list(tmp_path.glob("*.partial"))


def test_the_blocks_stay_the_same_when_the_free_memory_does_not(
    source, tmp_path, blocks, monkeypatch
):
    monkeypatch.setattr(memory, "default_limit", lambda: 10**6)
    blocks.interrupt(9, source, tmp_path / "a.zarr", RECIPE)
    monkeypatch.setattr(memory, "default_limit", lambda: 10**9)
    assert "resuming" in pf.process(source, tmp_path / "a.zarr", RECIPE).notes[0]
    pf.process(source, tmp_path / "b.zarr", RECIPE)
    assert np.array_equal(
        *(pf.io.read(tmp_path / name, lazy=False).data for name in ("a.zarr", "b.zarr"))
    )


@pytest.mark.parametrize(
    "change", ["input", "parameters", "axes or the voxel size", "output's type"]
)
def test_a_changed_run_is_refused_and_can_start_again(change, source, stack, tmp_path, blocks):
    output, recipe, options = tmp_path / "a.zarr", RECIPE, dict(memory="1MB")
    blocks.interrupt(3, source, output, recipe, **options)
    if change == "input":
        pf.io.write(source, stack.with_data(stack.data[::-1]), overwrite=True)
    elif change == "parameters":
        recipe = pf.Recipe.of("despeckle", k=2)
    elif change == "output's type":
        options["dtype"] = "same"
    else:
        source = pf.io.read(source, spacing=(1, 1, 1), lazy=True)
    for _ in range(2):
        with pytest.raises(ValueError, match=f"cannot resume.*the {change} changed.*--overwrite"):
            pf.process(source, output, recipe, **options)
    pf.process(source, output, recipe, overwrite=True, **options)
    pf.process(source, tmp_path / "b.zarr", recipe, **options)
    assert contents(output) == contents(tmp_path / "b.zarr")


def test_one_changed_voxel_of_an_array_is_noticed(stack, tmp_path, blocks):
    blocks.interrupt(3, stack, tmp_path / "a.zarr", RECIPE, memory="1MB")
    stack.data[7, 1, 33, 2] += 1
    with pytest.raises(ValueError, match="the input changed"):
        pf.process(stack, tmp_path / "a.zarr", RECIPE, memory="1MB")


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_killed_command_resumes_bit_for_bit(how, stack, tmp_path):
    image = stack.with_data(np.tile(stack.data, (1, 1, 3, 3)))
    pf.io.write(tmp_path / "in.zarr", image)
    output, unfinished = tmp_path / "a.zarr", tmp_path / "a.zarr.partial"
    recipe = pf.Recipe.of("denoise_perona_malik", num_iter=2)
    pf.process(tmp_path / "in.zarr", tmp_path / "whole.zarr", recipe, memory="2MB", workers=1)
    command = "denoise-perona-malik in.zarr a.zarr --num-iter 2 --memory 2MB --workers 1"
    with subprocess.Popen(
        [sys.executable, "-m", "pdefilters", *command.split()],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # ignored in a background job
    ) as child:
        while len(list(unfinished.glob("level-0/*"))) < 3:
            assert child.poll() is None
            time.sleep(0.01)
        child.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(FileExistsError, match="another run"):
                pf.process(tmp_path / "in.zarr", output, recipe)
        finally:
            child.send_signal(getattr(signal, how))
            child.send_signal(signal.SIGCONT)
        message = child.communicate()[1]
    assert child.returncode == {"SIGKILL": -9, "SIGINT": 130}[how]
    assert b"Traceback" not in message
    assert not output.exists()
    with pytest.raises(ValueError, match="unfinished"):
        pf.io.read(unfinished)
    assert "resuming" in pf.process(tmp_path / "in.zarr", output, recipe, memory="2MB").notes[0]
    assert contents(output) == contents(tmp_path / "whole.zarr")
