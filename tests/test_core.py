import itertools
import threading
import time
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from jobs import job_of

import pdefilters as pf
from pdefilters._core import planner, regions, sample
from pdefilters._core.job import Job
from pdefilters._core.layout import Layout
from pdefilters._core.plan import Plan, Stage
from pdefilters._core.pool import Pool


@pytest.mark.parametrize("steps", [5, 500])
@pytest.mark.parametrize("chunks", [(32, 32, 32), (1, 96, 96)])
def test_redundant_work_is_bounded(steps, chunks):
    work = []

    def count(u, index, block):
        work.append(u.size)
        return u

    image = da.zeros((96, 96, 96), chunks=chunks, dtype="f4")
    result = Job(image, Layout.of(image), [Plan({}, [Stage(count, (1, 1, 1), steps)])]).result()
    assert result.npartitions > 1
    result.compute(scheduler="synchronous")
    assert image.size * steps <= sum(work) <= 2 * image.size * steps


def test_merged_slices_are_cut_again_to_fit_in_memory():
    result = pf.denoise_perona_malik(da.zeros((500, 8192, 8192), chunks=(1, -1, -1)), 1.0)
    assert np.prod(result.chunksize) <= planner.CHUNK_VOXELS


def test_a_part_of_a_terabyte_computes_alone():
    volume = da.ones((8192, 8192, 8192), chunks=256, dtype="u2")
    result = pf.denoise_perona_malik(volume, 1.0, 2, preserve_range=True, dtype="f4")
    assert result.chunks == volume.chunks
    assert (result[:2, :2, :2].compute() == 1).all()


def test_different_calls_do_not_share_tasks():
    image = da.from_array(np.random.default_rng(0).random((30, 30)))
    a, b = da.compute(pf.denoise_perona_malik(image, 0.1), pf.denoise_perona_malik(image, 0.2))
    assert not np.array_equal(a, b)


def test_empty_chunks_are_harmless():
    image = np.random.default_rng(0).random((200, 30))
    lazy = pf.denoise_perona_malik(da.from_array(image, ((100, 0, 100), 30)), 0.1)
    np.testing.assert_array_equal(lazy, pf.denoise_perona_malik(image, 0.1))


def test_a_region_equals_that_part_of_the_whole(small_blocks):
    image = np.random.default_rng(0).random((3, 40, 2, 50, 60))
    job = job_of("denoise_perona_malik", image, {}, axes=(1, 3, 4), channel_axis=2)
    whole = job.compute()
    small_blocks()
    region = np.s_[1:2, 20:21, 1:2, 5:40, 30:60]
    np.testing.assert_array_equal(job.compute(region), whole[region])


def test_no_steps_return_a_float_copy():
    image = np.arange(12, dtype="u1").reshape(3, 4)
    for source in (image, da.from_array(image, 2)):
        result = pf.denoise_perona_malik(source, 1.0, 0, preserve_range=True)
        np.testing.assert_array_equal(result, image.astype(float), strict=True)


@pytest.mark.parametrize(
    "shape", [(10**7,), (700, 5000), (3, 900, 900), (900, 70, 70), (10**4,) * 3]
)
def test_the_sample_is_bounded_disjoint_and_inside(shape):
    layout = Layout.of(np.broadcast_to(0, shape))
    places = sample.places(layout, regions.whole(shape), *sample._AREAS[len(shape)])
    assert sum(map(regions.size_of, places)) <= 1.05 * 2**24
    assert (
        2**17 <= sample.Sample.channels(np.broadcast_to(0, shape), layout)[0].values.size <= 1.4e6
    )
    assert all(regions.overlap(p, regions.whole(shape)) == p for p in places)
    for a, b in itertools.combinations(places, 2):
        assert min(regions.shape_of(regions.overlap(a, b))) <= 0


def test_cancelling_stops_a_running_task():
    def endless(tick):
        while True:
            tick(0.5)
            time.sleep(0.001)

    def cancel(done, total):
        if done:
            raise InterruptedError

    with pytest.raises(InterruptedError), Pool(2, cancel) as pool:
        pool.run([endless] * 20, at_once=2, share=1)
    assert not [t for t in threading.enumerate() if t.name.startswith("pdefilters_")]


@pytest.mark.parametrize(
    "name", ["denoise_perona_malik", "denoise_fourth_order", "denoise_two_band"]
)
@pytest.mark.parametrize(
    ("shape", "dtype"), [((331, 9, 10), "f4"), ((400, 30), ">u2"), ((3000,), "f8")]
)
def test_work_in_place_equals_the_whole(name, shape, dtype):
    image = np.random.default_rng(0).uniform(0, 1000, shape).astype(dtype)
    if dtype == "f4":
        image[160:170, 4] = np.nan
    job = job_of(name, image, dict(num_iter=7))
    schedule, reach = job.usual_schedule(1), job.plans[0].reach
    copied = schedule.tiling._replace(tile=shape, in_place=False)
    whole = job.compute(schedule=replace(schedule, tiling=copied))
    for count in (1, 2, 3, 4):
        slab, halo = (-(-shape[0] // count), *shape[1:]), tuple(3 * r for r in reach)
        slabs = copied._replace(tile=slab, halo=halo, in_place=True, at_once=count)
        np.testing.assert_array_equal(job.compute(schedule=replace(schedule, tiling=slabs)), whole)


def test_a_colour_picture_taken_for_a_volume_warns():
    picture = np.zeros((40, 40, 3), "u1")
    with pytest.warns(UserWarning, match="channel_axis=-1"):
        pf.despeckle(picture)
    assert pf.despeckle(picture, channel_axis=-1).shape == picture.shape
