"""Generated spots in photon noise, and a fixed detector. For tests and benchmarks."""

import numpy as np
from scipy import ndimage

_PITCH = 24


class Spots:
    """One Gaussian spot somewhere in each cell of a grid.

    `clarity` is a spot's signal over the noise after the ideal filter. At 4.5 about half are found.
    """

    def __init__(self, shape, width, background, clarity=4.5, seed=0):
        rng, ndim = np.random.default_rng(seed), len(shape)
        cells = np.indices([n // _PITCH for n in shape]).reshape(ndim, -1).T
        self.places = _PITCH * cells + rng.integers(8, 16, cells.shape)
        points = np.zeros(shape)
        points[tuple(self.places.T)] = 1
        spots = ndimage.gaussian_filter(points, width)
        self._spots = spots * clarity * np.sqrt(background * len(cells) / np.sum(spots**2))
        self._distance, self._nearest = ndimage.distance_transform_edt(
            points == 0, return_indices=True
        )
        self._width = width
        self.image = rng.poisson(background + self._spots).astype(float)

    def found(self, result):
        """Return the share of spots found with one false find to 20 spots.

        The detector is the usual one: maxima of the Laplacian of a Gaussian of the spots' width.
        """
        result = -ndimage.gaussian_laplace(result - np.median(result), self._width)
        inner = np.zeros(result.shape, bool)
        inner[(slice(4, -4),) * result.ndim] = True
        peaks = inner & (result == ndimage.maximum_filter(result, 5))
        true = self._distance <= 1 + self._width
        false = np.sort(result[peaks & ~true])[::-1]
        hits = peaks & true & (result > false[len(self.places) // 20])
        return np.unique(self._nearest[:, hits], axis=1).shape[1] / len(self.places)

    def intensity_change(self, result):
        """Return the relative change of the spots' sum over their surroundings."""
        inside = self._distance <= 3 * self._width

        def total(image):
            return (image[inside] - image[self._distance > 3 * self._width + 2].mean()).sum()

        return total(result) / total(self.image) - 1
