"""Learned diffusion on whole arrays, in float64, from the equations in `_learned/step.py`."""

import itertools

import numpy as np


def shifted(a, tap):
    """Return each voxel's neighbour, and 0 beyond the borders. The last axes are z, y and x."""
    padded = np.pad(a, [(0, 0)] * (a.ndim - 3) + [(2, 2)] * 3)
    return padded[(..., *(slice(2 + d, 2 + d + n) for d, n in zip(tap, a.shape[-3:], strict=True)))]


def over(a, b):
    return a / np.where(b > 0, b, np.inf)


def mix(matrix, channels):
    return np.tensordot(matrix.astype(float), np.asarray(channels), 1)


def step(stencil, weights, f, share, change, memory, law, strength):
    taps, near = stencil.taps, stencil.near
    ways = [np.minimum(over(shifted(share, tap), share), 1) for tap in taps]

    def differences(a, count):
        return [c * (shifted(a, tap) - a) for c, tap in zip(ways[:count], taps, strict=False)]

    bands = mix(weights.analysis, differences(f + change, len(taps)) + differences(change, near))
    sigma = np.sqrt(np.maximum(law[0] * (f + change) + law[1], law[2]))
    blurred = [
        mix(blur, [*differences(h, near), h]) for blur, h in zip(weights.blur, memory, strict=True)
    ]
    recalled = mix(weights.recall, [*abs(bands), *blurred, sigma])
    memory = np.maximum(recalled + (memory if blurred else 0), 0)
    if not weights.gate.size:
        return change, memory
    noise, edge = np.split(mix(weights.gate, [*memory, sigma]), 2)
    edge = edge + weights.band_gain.reshape(-1, 1, 1, 1) * abs(bands)
    conductance = over((strength * noise) ** 2, (strength * noise) ** 2 + edge**2) ** 2
    mass = np.zeros_like(f)
    for tap, way, flux in zip(
        taps, ways, mix(weights.synthesis, conductance * bands), strict=False
    ):
        moved = share * way * flux
        mass += shifted(moved, np.negative(tap)) - moved
    return weights.keep.item() * change + over(mass, share), memory


def cell_means(a, cell):
    margins = [(0, -n % c) for n, c in zip(a.shape[-3:], cell, strict=True)]
    a = np.pad(a, [(0, 0)] * (a.ndim - 3) + margins)
    parts = [a[..., z :: cell[0], y::2, x::2] for z, y, x in np.ndindex(cell)]
    return np.mean(parts, 0)


def enlarged(a, cell, shape):
    return np.kron(a, np.ones(cell))[(..., *map(slice, shape))]


def smoothed(a, share, cell):
    result = a
    for tap in itertools.product(*(range(1 - c, c) for c in cell)):
        weight = np.prod([(2 - abs(d)) / 4 for d, c in zip(tap, cell, strict=True) if c > 1])
        way = np.minimum(over(shifted(share, tap), share), 1)
        result = result + weight * way * (shifted(a, tap) - a)
    return result


def cycle(levels, f, share, memory, law, strength, finest=True):
    level, change = levels[0], np.zeros_like(f)
    if not levels[1:]:
        memory = memory if len(memory) else np.zeros((len(level.steps[0].recall), *f.shape))
    else:
        known, below = cell_means(share, level.cell), []
        if level.look:
            _, memory = step(level.stencil, level.look, f, share, change, memory, law, strength)
            below = mix(level.down, over(cell_means(share * memory, level.cell), known))
        means, quieter = (
            over(cell_means(share * f, level.cell), known),
            np.divide(law, np.prod(level.cell)),
        )
        coarse, below = cycle(levels[1:], means, known, below, quieter, strength, False)
        change = smoothed(enlarged(coarse, level.cell, f.shape), share, level.cell)
        memory = enlarged(mix(level.up, below), level.cell, f.shape) + (
            memory if level.look and not finest else 0
        )
    for weights in level.steps:
        change, memory = step(level.stencil, weights, f, share, change, memory, law, strength)
    return change, memory


def faint(levels, f, known, change):
    """Return what is taken back of the change, as `_learned/faint.py` describes."""
    fine, cell = levels[0].cell, levels[1].cell
    ndim, share = 1 + cell[0], cell_means(known, fine)
    coarse = cell_means(share, cell)
    means = over(cell_means(cell_means(known * f, fine), cell), coarse)
    taps = [t for t in itertools.product(*(range(1 - c, c) for c in cell)) if any(t)]
    ways = [0.5 ** np.abs(tap).sum() * shifted(coarse, tap) for tap in taps]
    steps = sum(way * abs(shifted(means, t) - means) for way, t in zip(ways, taps, strict=True))
    contrast = over(steps, sum(ways))
    for _ in range({2: 12, 3: 5}[ndim]):
        contrast = smoothed(contrast, coarse, cell)
    sigma = enlarged(contrast, cell, share.shape) * np.sqrt(np.pi) / 2
    blurred, found = over(cell_means(known * change, fine), share), 0
    for part, taps in zip(
        {2: (0.45, 1.5), 3: (0.9, 1.5)}[ndim], ([1, 2, 1], [1, 4, 6, 4, 1]), strict=True
    ):
        blurred = smoothed(blurred, share, cell)
        noise = sigma * (2 * np.sum(np.square(taps)) / sum(taps) ** 2) ** (ndim / 2)
        found += (
            part * np.sign(blurred) * (abs(blurred).clip(1.5 * noise, 4.5 * noise) - 1.5 * noise)
        )
    found -= smoothed(smoothed(found, share, cell), share, cell)
    return smoothed(enlarged(found, fine, f.shape), known, fine)


def denoise(levels, image, law=(0, 0, 0), strength=1, restore=True):
    """`image` is 3D, with the coarsest axis first."""
    known = np.isfinite(image)
    f = np.where(known, image, 0.0)
    change, _ = cycle(levels, f, 1.0 * known, [], law, strength)
    back = faint(levels, f, 1.0 * known, change) if restore else 0
    return np.where(known, image + change - back, image)
