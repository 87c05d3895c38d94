"""What every filter promises. A new filter is covered as soon as it is in the catalogue."""

import inspect
import json
import pickle
from contextlib import nullcontext, suppress

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from docstring_parser import parse
from jobs import job_of
from scipy import ndimage
from skimage.util import img_as_float

import pdefilters as pf
from pdefilters._catalogue import filters
from pdefilters._core.notes import InputError, InputTypeError

#: Arguments without a default.
REQUIRED = {"evolve_lsek": {"time": 1.0}, "deblur_impulse": {"psf": None}}
#: Filters that solve a global problem, and whose own tests state their tolerance across chunks.
APPROXIMATE = {"deblur_impulse", "deconvolve"}
#: Filters that rank a voxel among its neighbours, and so need not change with the voxel size.
RANK_FILTERS = {"adaptive_median", "center_weighted_median", "detect_impulses", "remove_hot_pixels"}

SHAPES = {1: (300,), 2: (61, 70), 3: (14, 27, 30)}


class Case:
    def __init__(self, name):
        self.name, self.filter = name, filters()[name]
        self.required = REQUIRED.get(name, {})
        self.is_mask = self.filter.kind == "mask"

    def __call__(self, image, **keywords):
        return getattr(pf, self.name)(image, **{**self.needs(image, keywords), **keywords})

    def needs(self, image, keywords):
        """Return the arguments without a default. A PSF has an axis for each that is filtered."""
        if self.name != "deconvolve":
            return self.required
        shape = getattr(image, "shape", None) or np.shape(image)
        count = np.size(keywords.get("axes", range(len(shape) - ("channel_axis" in keywords))))
        widths = [0.7 * (n > 1) for n in shape] if count == len(shape) else [0.7] * count
        # In whole numbers, so that it is the same to the last bit in any order of the axes.
        return {"psf": np.round(2**20 * pf.psf.gaussian(widths[:3] or [0.7]))}

    def resolved(self, image, **layout):
        return dict(
            job_of(self.name, image, self.needs(image, layout), **layout).plans[0].parameters
        )

    def warns_if_blank(self):
        warns = self.name in ("denoise", "denoise_learned")
        return pytest.warns(UserWarning, match="unchanged") if warns else nullcontext()

    def scene(self, shape, seed=0):
        """Blobs with noise and, for the filters that look for them, impulses."""
        rng = np.random.default_rng(seed)
        blobs = ndimage.gaussian_filter(rng.normal(size=shape), 3) > 0
        image = 70 + 100 * ndimage.gaussian_filter(blobs * 1.0, 0.7) + rng.normal(0, 6, shape)
        if "impulse" in self.name or self.filter.kind == "impulses":
            hit = rng.random(shape) < 0.1
            image[hit] = rng.choice([0, 255], hit.sum())
        return image


@pytest.fixture(params=list(filters()))
def case(request):
    return Case(request.param)


@pytest.fixture(params=[name for name in filters() if name not in APPROXIMATE])
def exact(request):
    return Case(request.param)


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with (
        LocalCluster(processes=True, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def same(a, b):
    assert a.dtype == b.dtype
    np.testing.assert_array_equal(a, b)


def random_chunks(shape, rng):
    cuts = [np.unique(rng.integers(1, n, 2)) for n in shape]
    return tuple(tuple(np.diff([0, *c, n]).tolist()) for c, n in zip(cuts, shape, strict=True))


def unreadable(shape):
    def fail():
        raise AssertionError("the image was read")

    return da.from_delayed(dask.delayed(fail)(), shape, float)


def test_every_filter_is_public():
    public = {name: getattr(pf, name) for name in pf.__all__}
    assert {name: public.get(name) for name in filters()} == {
        n: f.function for n, f in filters().items()
    }


def test_signature_and_docstring_agree(case):
    function = case.filter.function
    parameters = inspect.signature(function).parameters
    assert [p.arg_name for p in parse(function.__doc__).params] == list(parameters)
    for name in (
        "channel_axis",
        "axes",
        "spacing",
        "preserve_range",
        "dtype",
        "workers",
        "progress",
    ):
        assert parameters[name].kind is inspect.Parameter.KEYWORD_ONLY
    assert set(case.filter.main) <= set(case.filter.parameters)
    assert ">>>" in function.__doc__
    assert pickle.loads(pickle.dumps(function)) is function


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_does_something_and_leaves_the_input(case, ndim):
    image = case.scene(SHAPES[ndim])
    before = image.copy()
    result = case(image)
    same(image, before)
    assert type(result) is np.ndarray
    assert result.shape == image.shape
    assert not np.shares_memory(result, image)
    if case.is_mask:
        assert result.dtype == bool
        assert 0 < result.mean() < 0.5
    else:
        assert np.isfinite(result).all()
        assert not np.array_equal(result, image)
        assert abs(result.mean() - image.mean()) < 3


@pytest.mark.parametrize(("ndim", "dtype"), [(1, "f8"), (2, "f4"), (2, "f8"), (3, "f4")])
def test_chunks_and_blocks_equal_the_whole(exact, ndim, dtype, small_blocks):
    rng = np.random.default_rng(ndim)
    image = exact.scene(SHAPES[ndim]).astype(dtype)
    image[(3,) * ndim] = np.nan  # so that some blocks have a hole and others have none
    spacing = (2.5, 1.2, 1.0)[-ndim:]
    whole = exact(image, spacing=spacing, workers=1)
    settled = exact.resolved(image, spacing=spacing)
    one_slice = (1, *image.shape[1:]) if ndim > 1 else 7
    same(exact(da.from_array(image, chunks=one_slice), spacing=spacing).compute(), whole)

    small_blocks(image.size // 5)
    same(exact(image, spacing=spacing, workers=3, **settled), whole)
    for scheduler in ("threads", "synchronous"):
        lazy = exact(
            da.from_array(image, chunks=random_chunks(image.shape, rng)), spacing=spacing, **settled
        )
        assert isinstance(lazy, da.Array)
        assert lazy.npartitions > 1
        assert lazy.dtype == whole.dtype
        same(lazy.compute(scheduler=scheduler), whole)


def test_the_halo_is_wide_enough(exact, small_blocks):
    """On an image much longer than any halo, so that no block holds all of it."""
    for shape in [(20, 420), (260, 9, 10)]:
        image = exact.scene(shape).astype("f4")
        settled = exact.resolved(image)
        whole = exact(image, workers=1, **settled)
        small_blocks(10**9, redundancy=1.5)
        chunks = tuple(n // 3 if n > 100 else n for n in shape)
        same(exact(da.from_array(image, chunks=chunks), **settled).compute(), whole)


def test_a_cluster_equals_the_whole(case, client, small_blocks):
    image = case.scene((2, 40, 90)).astype("f4")
    whole = case(image, channel_axis=0)
    small_blocks(10**9)
    lazy = case(da.from_array(image, chunks=(1, 25, 32)), channel_axis=0)
    same(client.compute(lazy).result(), lazy.compute() if case.name in APPROXIMATE else whole)


def test_zarr_gives_dask(case):
    image = case.scene(SHAPES[2]).astype("u2")
    result = case(zarr.array(image, chunks=(32, 32)))
    assert isinstance(result, da.Array)
    same(result.compute(), case(image))


def test_resolved_parameters_replay_and_read_nothing(case):
    image = case.scene(SHAPES[2])
    stored = json.loads(json.dumps(case.resolved(image), allow_nan=False))
    same(case(image, **stored), case(image))
    assert case(unreadable(image.shape), **stored).shape == image.shape


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", ">u2", "i2", "u4", "i8", "f2", ">f4", "f8"])
@pytest.mark.filterwarnings("ignore:.*comes back unchanged")  # booleans hold no noise
def test_dtypes(case, dtype):
    scene = case.scene((24, 25)).clip(0, 254)
    image = scene > 120 if dtype == "?" else (scene / 2).astype(dtype)
    expected = np.dtype("f4" if dtype in ("f2", ">f4") else "f8")
    result = case(image)
    assert result.dtype == (bool if case.is_mask else expected)
    native = image.astype(image.dtype.name)
    settled = case.resolved(image)
    same(result, case(img_as_float(native).astype(expected), **settled))
    settled = case.resolved(image, preserve_range=True, dtype="f4")
    same(case(image, preserve_range=True, dtype=np.float32), case(image.astype("f4"), **settled))


def test_memory_layouts(case):
    image = case.scene((30, 34))
    expected = case(image)
    frozen = image.copy()
    frozen.flags.writeable = False
    for variant in (
        np.asfortranarray(image),
        np.repeat(image, 2, 1)[:, ::2],
        frozen,
        image.tolist(),
    ):
        same(case(variant), expected)


@pytest.mark.parametrize("channel_axis", [0, 1, -1])
def test_channels_are_filtered_alone(case, channel_axis):
    channels = [case.scene((30, 34), 0), 16 * case.scene((30, 34), 1)]
    image = np.stack(channels, channel_axis)
    expected = np.stack([case(channel) for channel in channels], channel_axis)
    same(case(image, channel_axis=channel_axis), expected)
    same(case(da.from_array(image), channel_axis=channel_axis).compute(), expected)


def test_other_axes_are_independent_and_share_parameters(case):
    image = np.stack([case.scene((26, 30), seed) for seed in range(3)], 1)
    result = case(image, axes=(0, -1))
    settled = case.resolved(image, axes=(0, 2))
    for time in range(3):
        same(result[:, time], case(image[:, time], **settled))
    same(case(da.from_array(image, chunks=(26, 2, 30)), axes=(0, 2)).compute(), result)


def test_a_single_slice_is_a_plane(case):
    image = case.scene((30, 34))
    expected = case(image)
    same(case(image[None], spacing=(0.1, 1, 1))[0], expected)
    np.testing.assert_allclose(case(image[:, None])[:, 0], expected, atol=1e-6)


def test_only_spacing_ratios_count(case):
    image = case.scene(SHAPES[3])
    result = case(image, spacing=(0.3, 0.1, 0.1))
    same(case(image, spacing=(300, 100, 100)), result)
    same(case(image, axes=(2, 0, 1), spacing=(1, 3, 1)), result)
    if case.name not in RANK_FILTERS:
        assert not np.array_equal(case(image), result)


@pytest.mark.parametrize(("gain", "offset"), [(1000.0, 0.0), (1e-4, 0.0), (3.0, -5000.0)])
def test_follows_gain_and_offset(case, gain, offset):
    image = case.scene(SHAPES[2])
    expected, result = case(image), case(gain * image + offset)
    if case.is_mask:
        same(result, expected)
    else:
        np.testing.assert_allclose((result - offset) / gain, expected, atol=0.01)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_missing_voxels(case, ndim):
    image = case.scene(SHAPES[ndim])
    holes = np.random.default_rng(1).random(image.shape) < 0.01
    holes[(slice(4, 9),) * ndim] = True
    values = np.resize([np.nan, np.inf, -np.inf], holes.sum())
    settled = case.resolved(image)
    flat = np.full(image.shape, 90.0)
    image[holes] = flat[holes] = values
    result = case(image)
    if case.is_mask:
        assert not result[holes].any()
        assert not case(flat, **settled).any()
    else:
        same(result[holes], values)
        assert result[~holes].min() > -100
        assert result[~holes].max() < 400
        np.testing.assert_allclose(case(flat, **settled), flat, rtol=1e-9)
        with case.warns_if_blank():
            np.testing.assert_allclose(case(flat), flat, rtol=1e-9)


@pytest.mark.parametrize(
    "shape", [(1,), (2,), (1, 1), (2, 3), (5, 1), (1, 1, 1), (2, 2, 2), (3, 1, 4)]
)
@pytest.mark.filterwarnings("ignore:.*comes back unchanged")
def test_tiny_images(case, shape):
    result = case(np.random.default_rng(0).random(shape))
    assert result.shape == shape
    assert np.isfinite(result).all()


@pytest.mark.parametrize("value", [0.0, -7.5, 1e6, np.nan])
def test_constant_images(case, value):
    image = np.full((6, 20, 21), value)
    with case.warns_if_blank():
        np.testing.assert_allclose(case(image), False if case.is_mask else image, rtol=1e-9)


def test_progress_counts_up_and_cancels(case):
    image, calls = case.scene(SHAPES[2]), []
    same(case(image, progress=lambda *call: calls.append(call)), case(image))
    done, totals = zip(*calls, strict=True)
    assert list(done) == sorted(done)
    assert done[0] < done[-1] == totals[0] == totals[-1]

    def cancel(done, total):
        if done:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        case(image, progress=cancel)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("channel_axis", 2),
        ("channel_axis", "c"),
        ("axes", (0, 0)),
        ("axes", (0, 5)),
        ("axes", ()),
        ("spacing", (1, 2, 3)),
        ("spacing", (1, 0)),
        ("spacing", (1, np.nan)),
        ("spacing", "1,1"),
        ("dtype", np.uint8),
        ("dtype", "nonsense"),
        ("preserve_range", "no"),
        ("workers", 0),
        ("progress", True),
        ("no_such_argument", 1),
    ],
)
def test_bad_shared_arguments_are_named_at_the_call(case, name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        case(unreadable((8, 9)), **{name: value})


def test_bad_own_arguments_are_named_before_any_voxel_is_read(case):
    image = unreadable((12, 13))
    for name in case.filter.parameters:
        for value in ("nonsense", float("nan")):
            with pytest.raises((InputTypeError, InputError), match=name):
                case(image, **{name: value})


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore:overflow encountered")
def test_arguments_of_absurd_size_are_refused_or_harmless(case):
    image = case.scene((24, 25)).astype("f4")
    settled = case.resolved(image)
    for name in case.filter.parameters:
        for value in (1e300, -1e300, 1e30):
            with pytest.raises((InputTypeError, InputError), match=name):
                case(image, **settled | {name: value})
        for value in (1e16, -1e16, 1e-30, 1e-300):
            with suppress(InputTypeError, InputError):
                assert np.isfinite(case(image, **settled | {name: value})).all(), (name, value)


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.ones((2, 3, 4, 5)), "axes"),
        (np.ones((4, 4), complex), "real numbers"),
        (np.ones((0, 4)), "one voxel"),
        (3.0, "one axis"),
        ("stack.tif", "real numbers"),
        (np.ma.masked_less(np.eye(3), 1), "NaN"),
    ],
)
def test_bad_images(case, image, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        case(image)
