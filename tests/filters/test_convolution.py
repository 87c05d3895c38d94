import numpy as np
import pytest
from scipy import ndimage

from pdefilters._filters.numerics.convolution import Taps


@pytest.mark.parametrize("shape", [(3, 4, 5), (2, 30, 1100), (700, 2, 3), (1, 1, 9000)])
@pytest.mark.parametrize("reach", [0, 1, 7])
def test_equals_scipy_for_any_panel_shape(shape, reach):
    rng = np.random.default_rng(0)
    u, weights = rng.normal(size=shape), rng.random(2 * reach + 1)
    weights /= weights.sum()
    taps = Taps.of(range(-reach, reach + 1), weights)
    for axis in range(3):
        padded = np.pad(u, [(reach,) * 2 if a == axis else (0, 0) for a in range(3)], "symmetric")
        expected = ndimage.correlate1d(padded, weights, axis)
        expected = expected.take(range(reach, reach + shape[axis]), axis)
        np.testing.assert_allclose(taps.detail(u, axis), expected - u, atol=1e-14)
        in_place = u.copy()
        np.testing.assert_allclose(taps.smooth(in_place, axis, in_place), expected, atol=1e-14)


def test_a_missing_neighbour_counts_as_the_centre():
    u = np.array([[[1.0, 2.0, np.inf, 4.0, 8.0]]])
    result = Taps((-1, 1), (0.25, 0.25)).smooth(u, 2)
    np.testing.assert_array_equal(result.ravel(), [1.25, 1.75, np.inf, 5.0, 7.0])
