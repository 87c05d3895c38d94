import os
import shutil
import signal
import subprocess
import sys
import time

import dask.array as da
import numpy as np
import pytest
import zarr

import pdefilters as pf
from pdefilters._runs import memory, passes

AUTOMATIC = pf.Recipe.of("despeckle") + pf.Recipe.of("denoise_perona_malik", num_iter=8)
#: These have their thresholds, as measuring the noise would take longer than each run.
RECIPE = pf.Recipe.of("despeckle") + pf.Recipe.of("denoise_perona_malik", kappa=60, num_iter=8)
LONG = pf.Recipe.of("despeckle") + pf.Recipe.of("denoise_perona_malik", kappa=60, num_iter=28)
EDGES = pf.Recipe.of("edges_lsek", low_threshold=20, high_threshold=60, slice_by_slice=True)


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


@pytest.mark.parametrize("recipe", [AUTOMATIC, RECIPE + EDGES], ids=["automatic", "edges"])
def test_a_run_resumes_from_any_block_and_repeats_none(recipe, source, tmp_path, blocks):
    pf.process(source, tmp_path / "whole.zarr", recipe, memory="1.5MB", workers=1)
    total = blocks.count
    for stop in (1, total // 2, total - 1):
        output = tmp_path / f"{stop}.zarr"
        blocks.interrupt(stop, source, output, recipe, memory="1.5MB", workers=1)
        assert not output.exists()
        assert "resuming" in pf.process(source, output, recipe, memory="1.5MB", workers=1).notes[0]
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
    "change",
    ["input", "parameters", "axes or the voxel size", "output's type", "series or the channel"],
)
def test_a_changed_run_is_refused_and_can_start_again(change, source, stack, tmp_path, blocks):
    output, recipe, options = tmp_path / "a.zarr", RECIPE, dict(memory="1MB")
    first = pf.io.read(source, channel=0, lazy=True) if "channel" in change else source
    blocks.interrupt(3, first, output, recipe, **options)
    if change == "input":
        pf.io.write(source, stack.with_data(stack.data[::-1]), overwrite=True)
    elif change == "parameters":
        recipe = pf.Recipe.of("despeckle", k=2)
    elif change == "output's type":
        options["dtype"] = "same"
    elif "channel" in change:
        source = pf.io.read(source, channel=1, lazy=True)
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


@pytest.fixture
def store(stack, tmp_path):
    return zarr.create_array(tmp_path / "in.zarr", data=stack.data, chunks=(2, 1, 60, 70))


@pytest.mark.parametrize("limit", ["1MB", "3MB"])
def test_a_dask_source_resumes_only_if_its_voxels_are_the_same(
    limit, stack, store, tmp_path, blocks
):
    def run(output, **options):
        image = stack.with_data(da.from_zarr(tmp_path / "in.zarr") + 1)
        return pf.process(image, tmp_path / output, RECIPE, memory=limit, **options)

    for output in ("same.zarr", "changed.zarr"):
        blocks.count, blocks.stop = 0, 2
        with pytest.raises(KeyboardInterrupt):
            run(output)
    blocks.stop = None
    assert "resuming" in run("same.zarr").notes[0]
    store[0, 0, 33, 2] += 1
    with pytest.raises(ValueError, match="the input changed"):
        run("changed.zarr")
    run("changed.zarr", overwrite=True)
    run("fresh.zarr")
    assert_same_voxels(tmp_path / "changed.zarr", tmp_path / "fresh.zarr")


def test_a_lazy_argument_that_changed_is_noticed(source, store, tmp_path, blocks):
    def recipe():
        return pf.Recipe.of("evolve_lsek", time=0.2, diffusion=da.from_zarr(store) / 2000)

    blocks.interrupt(2, source, tmp_path / "a.zarr", recipe(), memory="1.5MB")
    store[0, 0, 3, 2] += 1
    with pytest.raises(ValueError, match="changed since it was begun"):
        pf.process(source, tmp_path / "a.zarr", recipe(), memory="1.5MB")


def test_a_run_that_noted_no_checksums_asks(stack, store, tmp_path, blocks):
    arguments = stack.with_data(da.from_zarr(store)), tmp_path / "a.zarr", RECIPE
    blocks.interrupt(3, *arguments, memory="1MB")
    shutil.rmtree(folder := tmp_path / "a.zarr.partial" / "checksums")  # as 0.2.0 left it
    with pytest.raises(ValueError, match=r"cannot tell whether the input.*checksums.*--overwrite"):
        pf.process(*arguments, memory="1MB")
    folder.mkdir()
    assert "resuming" in pf.process(*arguments, memory="1MB").notes[0]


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
    assert (
        "resuming"
        in pf.process(tmp_path / "in.zarr", output, recipe, memory="2MB", workers=1).notes[0]
    )
    assert contents(output) == contents(tmp_path / "whole.zarr")


def voxels(path):
    image = pf.io.read(path)
    return [np.asarray(level) for level in [image.data, *image.levels]]


def assert_same_voxels(a, b):
    for first, second in zip(voxels(a), voxels(b), strict=True):
        np.testing.assert_array_equal(first, second)


def scrambled(file):
    file.write_bytes(file.read_bytes()[::-1])


@pytest.mark.parametrize("damage", [os.remove, lambda file: file.write_bytes(b""), scrambled])
def test_whatever_file_is_damaged_the_result_is_right(damage, source, tmp_path, blocks):
    options = dict(memory="1MB", workers=1)
    pf.process(source, tmp_path / "whole.zarr", LONG, **options)
    total, kinds = blocks.count, set()
    for stop in (total // 4, total * 3 // 4, total - 1):
        output, folder = tmp_path / f"{stop}.zarr", tmp_path / f"{stop}.zarr.partial"
        blocks.interrupt(stop, source, output, LONG, **options)
        for part in [*folder.glob("*/"), folder / "result" / "0" / "c"]:
            if part.name != "result" and (files := sorted(filter(os.path.isfile, part.rglob("*")))):
                damage(files[-1])
                kinds.add(part.name.split("-")[0])
        pf.process(source, output, LONG, **options)
        assert total < blocks.count < total + stop
        assert_same_voxels(output, tmp_path / "whole.zarr")
    assert kinds == {"step", "output", "level", "c"}


@pytest.mark.parametrize("name", ["run.json", "result/0/zarr.json"])
def test_a_damaged_description_loses_work_but_no_truth(name, source, tmp_path, blocks):
    pf.process(source, tmp_path / "whole.zarr", RECIPE, memory="1.5MB")
    blocks.interrupt(blocks.count - 1, source, tmp_path / "a.zarr", RECIPE, memory="1.5MB")
    (tmp_path / "a.zarr.partial" / name).write_bytes(b"")
    pf.process(source, tmp_path / "a.zarr", RECIPE, memory="1.5MB")
    assert_same_voxels(tmp_path / "a.zarr", tmp_path / "whole.zarr")


def test_a_chunk_lost_during_the_run_is_noticed(source, tmp_path, monkeypatch):
    shrink = passes.Shrink.__call__

    def purge(*arguments):
        for file in (tmp_path / "a.zarr.partial").glob("result/0/c/0/0/0/0"):
            file.unlink()
        shrink(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(passes.Shrink, "__call__", purge)
        with pytest.raises(OSError, match="chunks were lost"):
            pf.process(source, tmp_path / "a.zarr", RECIPE, memory="1.5MB")
    for name in ("a.zarr", "whole.zarr"):
        pf.process(source, tmp_path / name, RECIPE, memory="1.5MB")
    assert_same_voxels(tmp_path / "a.zarr", tmp_path / "whole.zarr")


@pytest.mark.parametrize("recipe", [LONG, LONG + EDGES], ids=["local", "edges"])
@pytest.mark.parametrize(("first", "second"), [("2MB", "0.7MB"), ("0.7MB", "2MB"), ("1MB", None)])
def test_other_memory_and_threads_keep_the_finished_work(
    first, second, recipe, source, tmp_path, blocks, monkeypatch
):
    work, advance = [], passes.Advance.__call__

    def counted(self, region, *rest):
        advance(self, region, *rest)
        work.append(len(self.round.steps) * np.prod([s.stop - s.start for s in region]))

    monkeypatch.setattr(passes.Advance, "__call__", counted)
    pf.process(source, tmp_path / "whole.zarr", recipe, memory=first, workers=1)
    total, once = blocks.count, sum(work)
    for stop in (total // 3, 2 * total // 3):
        work.clear()
        blocks.interrupt(stop, source, tmp_path / f"{stop}.zarr", recipe, memory=first, workers=1)
        report = pf.process(source, tmp_path / f"{stop}.zarr", recipe, memory=second, workers=2)
        assert "resuming" in report.notes[0]
        assert sum(work) <= once
        assert_same_voxels(tmp_path / f"{stop}.zarr", tmp_path / "whole.zarr")


def test_a_batch_goes_on_where_it_stopped(stack, tmp_path):
    paths = [tmp_path / name for name in ("a.tif", "b.nii.gz", "c.zarr", "other/a.tif")]
    for path in paths:
        pf.io.write(path, stack)
    out = tmp_path / "out"
    pf.process_many(paths[:2], out, AUTOMATIC)
    before = [(out / path.name).stat().st_mtime_ns for path in paths[:2]]
    outcomes = pf.process_many(paths[:3], out, AUTOMATIC)
    assert ["is kept" in " ".join(report.notes) for report in outcomes.values()] == [
        True,
        True,
        False,
    ]
    assert [(out / path.name).stat().st_mtime_ns for path in paths[:2]] == before
    assert outcomes[paths[0]].recipe == pf.Recipe.load(out / "a.tif")

    pf.io.write(paths[3], stack.with_data(stack.data[::-1]), overwrite=True)
    changes = [(3, AUTOMATIC, {}), (0, LONG, {}), (0, AUTOMATIC, {"dtype": "same"})]
    for source, recipe, options in changes:
        (outcome,) = pf.process_many([paths[source]], out, recipe, **options).values()
        assert isinstance(outcome, FileExistsError)
