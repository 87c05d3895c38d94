"""A single figure for the noise of an image."""

import numpy as np

from .._core.sample import Sample


def noise_level(image: Sample) -> float:
    """Return the noise's typical standard deviation: above 0, and following the image's gain."""
    return image.once(_measure)


def _measure(image: Sample) -> float:
    parts = []
    for tile in image.tiles:
        for axis in range(3):
            if tile.shape[axis] > 2:
                tile = np.diff(tile, 2, axis) / np.sqrt(6)
        parts.append(np.abs(tile[np.isfinite(tile) & (tile != 0)]))
    detail = np.concatenate(parts)
    return float(np.median(detail)) / 0.6745 if detail.size else 1.0
