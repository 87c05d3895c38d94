"""Direct tests for four kinds of image that the forecast misjudges, so that it can be overruled.

Their limits were chosen by trial on the images of `benchmarks/denoise.py` and
`benchmarks/measuring.py`, unless they name another source.
"""

from statistics import NormalDist

import numpy as np

from .._core.sample import Sample
from .._core.types import Array
from .model import NoiseModel
from .outliers import slices_of
from .patches import Patches
from .residual import Residual

#: The two finest rings of a patch's spectrum begin at these shares of its highest frequency.
_FINE, _FINEST = 0.45, 0.65
#: Noise that grows with the light is at least as white as that in the dark. So where the finest
#: ring is this many times as loud in the bright parts, and their spectrum this many times as steep,
#: what was measured there is detail. Of some 70 real images, all with such noise stay under 1.4.
_LOUDER, _STEEPER = 10.0, 1.5
#: With fewer patches or differences, a median has a standard error of over a tenth.
_FEWEST = 100
#: A coarse scale may do with this many differences.
_FEWEST_AT_A_SCALE = 25
#: Noise is still white, and grain has ceased to grow, while its power rises by less than this
#: factor as the scale doubles. That of a scene rises by 4, as its spectrum falls with the square.
_LEAST_GROWTH = 3.0
#: The scales at which grain is sought, as the number of times that the pixels are binned by 2, and
#: how many times the power of the white noise it must have there. The first is from a sweep of 400
#: generated scenes, of which 150 had such grain.
_COARSE = {2: 3.0, 3: 5.0, 4: 5.0}
#: It is left if it has this many times the coarse power of what the blind network removed.
_LEFT = 2
#: A scene can hide where the grain of the finest of those scales stops growing. That shows by being
#: everywhere: the network leaves at least this share of the roughness in nine cells of ten.
_KEPT_EVERYWHERE = 0.003
#: The ratio of the 90th to the 50th percentile of normal noise's size, and an allowance on it.
_NORMAL_TAIL = 1.25 * NormalDist().inv_cdf(0.95) / NormalDist().inv_cdf(0.75)
#: Noise has offsets in its lines if their sums have this median power, against the voxels' mean.
#: White noise has 0.45; offsets of a seventh of it reach this, in lines of 192 pixels.
_LINED = 2.0
#: A picture is nearly clean if its noise is under this many grey levels, and under this share of
#: its contrast. Rounding and mild compression alone give 0.3 to 1.5 levels.
_CLEAN_LEVELS, _CLEAN_SHARE = 2.0, 0.1
#: Compression leaves little of a camera's fine noise, but what the blind network removes then has
#: over this many times the coarse power of white noise: 3 to 7, and 0.4 to 2.6 in clean pictures.
_COMPRESSED = 3.0


def is_nearly_clean_picture(image: Sample, of_patches: NoiseModel, residual: Residual) -> bool:
    """Tell whether an 8-bit picture has texture, but hardly more noise than rounding gives."""
    if image.grid.ndim != 2 or of_patches.correlation or residual.coarse_power > _COMPRESSED:
        return False
    is_colour = len(image.layout.channels) == 3  # demosaicing too leaves little fine noise
    if is_colour or of_patches.sigma > _CLEAN_SHARE * image.values.std():
        return False
    grey_level = image.once(_grey_level)
    has_8_bits = np.ptp(image.values) < 256 * grey_level
    return bool(has_8_bits and of_patches.sigma < _CLEAN_LEVELS * grey_level)


def has_detail_down_to_the_voxel(patches: Patches) -> bool:
    """Tell whether the bright parts are so full of detail that their noise cannot be measured."""
    patches = patches.where(~patches.constant)
    quarter, radii = len(patches) // 4, patches.radii
    if quarter < _FEWEST:
        return False
    finest = patches.energy[:, radii >= _FINEST].mean(1) + np.finfo(float).tiny
    slopes = patches.energy[:, (radii >= _FINE) & (radii < _FINEST)].mean(1) / finest
    order = np.argsort(patches.mean, kind="stable")
    ends = order[:quarter], order[-quarter:]  # in an inverted image the dark end is the loud one
    quiet, loud = sorted(ends, key=lambda members: np.median(finest[members]))
    is_louder = np.median(finest[loud]) > _LOUDER * np.median(finest[quiet])
    return bool(is_louder and np.median(slopes[loud]) > _STEEPER * np.median(slopes[quiet]))


def has_even_coarse_grain(image: Sample, residual: Residual) -> bool:
    """Tell whether white noise has a coarse part everywhere, which the network takes for texture.

    A scintillator's flashes give that. Unlike a scene's objects it is normally distributed, and its
    power stops growing beyond the size of its grains.
    """
    if residual.variance.mean() < (_CLEAN_LEVELS * image.once(_grey_level)) ** 2:
        return False  # single photons, whose noise is white
    bands = _diagonal_bands(image)
    powers = [np.median(band) ** 2 for band in bands]
    if len(bands) < min(_COARSE) + 2 or powers[1] >= _LEAST_GROWTH * powers[0]:
        return False
    is_everywhere = np.quantile(residual.kept, 0.1) > _KEPT_EVERYWHERE
    is_even = is_everywhere and all(map(_is_normal, bands[:2]))
    for scale in (scale for scale in _COARSE if scale + 1 < len(bands)):
        is_coarse = powers[scale] > _COARSE[scale] * powers[0]
        is_left = powers[scale] > _LEFT * residual.coarse_power * powers[0]
        has_stopped = powers[scale + 1] < _LEAST_GROWTH * powers[scale]
        is_noise = has_stopped if scale > min(_COARSE) else is_even
        # Objects are as even as grain at the scale of their distance, but not at their own.
        is_normal = all(map(_is_normal, bands[2 : scale + 1]))
        if is_coarse and is_left and is_noise and is_normal:
            return True
    return False


def has_line_noise(image: Sample) -> bool:
    """Tell whether each row or column has an offset of its own, as a camera's readout gives."""
    stacks = [slices_of(excerpt, image.grid) for excerpt in image.excerpts]
    for across, along in ((1, 2), (2, 1)):
        bends = [np.diff(stack, 2, across) for stack in stacks]
        of_voxels = np.concatenate([bend.ravel() ** 2 for bend in bends])
        of_lines = np.concatenate([(b.sum(along) ** 2).ravel() / b.shape[along] for b in bends])
        # For white noise the two are alike. The median passes over the lines along a scene's edges.
        of_lines, of_voxels = of_lines[np.isfinite(of_lines)], of_voxels[np.isfinite(of_voxels)]
        if of_lines.size >= _FEWEST and np.median(of_lines) > _LINED * of_voxels.mean():
            return True
    return False


def _grey_level(image: Sample) -> float:
    """Return the usual step between the values that occur."""
    steps = np.diff(np.unique(image.values))
    return float(np.median(steps)) if steps.size else 0.0


def _is_normal(sizes: Array) -> bool:
    return bool(np.quantile(sizes, 0.9) < _NORMAL_TAIL * np.median(sizes))


def _diagonal_bands(image: Sample) -> list[Array]:
    """Return the absolute values of Haar's diagonal detail in the slices, finest scale first.

    Edges hardly reach that band, and white noise is alike at all its scales.
    """
    stacks, bands = [slices_of(excerpt, image.grid) for excerpt in image.excerpts], []
    for _ in range(max(_COARSE) + 2):
        sizes, binned = [], []
        for stack in stacks:
            even = stack[:, : stack.shape[1] // 2 * 2, : stack.shape[2] // 2 * 2]
            a, b, c, d = (even[:, row::2, column::2] for row, column in np.ndindex(2, 2))
            sizes.append(abs(a - b - c + d).ravel() / 2)
            binned.append((a + b + c + d) / 2)
        band, stacks = np.concatenate(sizes), binned
        if np.isfinite(band).sum() < _FEWEST_AT_A_SCALE:
            break
        bands.append(band[np.isfinite(band)])
    return bands
