"""The trainable network: the package's steps, joined across scales by PyTorch's operations."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from pdefilters._core.types import Array
from pdefilters._core.vector import LANES, ROWS
from pdefilters._learned.network import Stencil, Weights, thickness
from pdefilters._learned.step import Sheets

from .gradient import Step

#: By dimension, for each level: the stencil's radius, the bands, the memory, and the steps.
SIZES = {
    2: [(2, 24, 24, 4), (2, 32, 32, 4), (2, 32, 40, 3), (1, 16, 48, 3)],
    3: [(1, 20, 16, 3), (1, 28, 32, 3), (1, 28, 48, 3)],
}
#: The matrices that depend on how thick a volume's slices are.
_THICK = ("analysis", "blur", "synthesis")


@dataclass
class Batch:
    """Patches of one shape, as (patch, z, y, x)."""

    noisy: Array
    clean: Array
    known: Array
    #: For each patch a, b and c of ``variance = max(a u + b, c)``; all zeros for a blind batch.
    law: Array
    #: The voxels' length along z over their width.
    ratio: float = 1.0


class Network:
    """Parameters under the names that `network.levels` reads."""

    def __init__(self, ndim: int, seed: int = 0) -> None:
        self.ndim, self.sizes = ndim, SIZES[ndim]
        rng, arrays = np.random.default_rng(seed), {}
        for index, (radius, bands, cells, steps) in enumerate(self.sizes):
            stencil = Stencil.of(ndim, radius)
            parts = {
                "steps": [_first_guess(rng, stencil, bands, cells, cells) for _ in range(steps)]
            }
            if index + 1 < len(self.sizes):
                parts["look"] = [_first_guess(rng, stencil, bands, cells, cells * (index > 0))[:3]]
                coarse = self.sizes[index + 1][2]
                arrays[f"{index}.link.down"] = 0.3 * rng.normal(
                    1 / cells, cells**-0.5, (coarse, cells)
                )
                arrays[f"{index}.link.up"] = 0.3 * rng.normal(
                    2 / coarse, coarse**-0.5, (cells, coarse)
                )
            for part, each in parts.items():
                for name, stack in zip(Weights._fields, zip(*each, strict=True), strict=False):
                    arrays[f"{index}.{part}.{name}"] = np.stack(stack)
            told = arrays[f"{index}.steps.gate"].copy()
            told[:, :bands] = np.append(
                np.zeros(cells), 1.5
            )  # at first, the noise is what it is told
            arrays[f"{index}.steps.gate-told"] = told
        if ndim == 3:
            # Told the noise, a volume takes a shorter way: no looks, and two fine steps of its own.
            for key in (f"0.steps.{name}" for name in Weights._fields):
                arrays[f"{key}-told"] = arrays.get(f"{key}-told", arrays[key])[[0, -1]]
            thick = [k for k in arrays if k.removesuffix("-told").endswith(_THICK)]
            arrays |= {f"{key}+thick": 0 * arrays[key] for key in thick}
        self.parameters = {
            name: torch.tensor(array).float().requires_grad_(array.size > 0)
            for name, array in arrays.items()
        }

    def arrays(self) -> dict[str, Array]:
        """Return the weights as the package stores them."""
        weights = {name: p.detach().numpy().astype("f2") for name, p in self.parameters.items()}
        weights["radii"] = np.array([size[0] for size in self.sizes])
        return weights | ({"told-without-looks": np.ones(1)} if self.ndim == 3 else {})

    def __call__(self, batch: Batch) -> Tensor:
        """Return the change to each patch."""
        known = torch.from_numpy(batch.known).float().permute(2, 0, 1, 3)[:, None]
        image = torch.from_numpy(batch.noisy).float().permute(2, 0, 1, 3)[:, None] * known
        shapes = thickness(batch.ratio, len(self.sizes))
        return self._level(0, shapes, image, known, batch.law, None)[0][:, 0].permute(1, 2, 0, 3)

    def _level(
        self, index: int, shapes: Any, image: Tensor, share: Tensor, law: Array, memory: Any
    ) -> tuple[Tensor, Tensor]:
        """Return the change and the memory after a level. Tensors are (y, channel, patch, z, x)."""
        thick, depth = shapes[index][0], shapes[index][1] if self.ndim == 3 else 1
        packer = _Packer(Stencil.of(self.ndim, self.sizes[index][0]), image, share, law)
        change = packer.pack(torch.zeros_like(image))
        state = change[:, :0] if memory is None else packer.pack(memory)
        told = bool(law.any())
        if index + 1 == len(self.sizes):
            state = change.expand(-1, self.sizes[index][2], -1) if memory is None else state
        else:
            coarse_share, below = _pool(share, depth), None
            weight = share / _repeat(coarse_share, depth, share.shape).clamp(min=1e-6)
            if not (told and self.ndim == 3):
                (look,) = self._part(index, "look", thick, False)
                _, state = Step.apply(packer.place, True, change, state, *look)
                pooled = _pool(packer.unpack(state) * weight, depth)
                below = _mix(self.parameters[f"{index}.link.down"], pooled)
            means, quieter = _pool(image * weight, depth), law / (4 * depth)
            coarse, memory = self._level(index + 1, shapes, means, coarse_share, quieter, below)
            change = packer.pack(_smooth(_repeat(coarse, depth, share.shape), share, depth))
            memory = _mix(self.parameters[f"{index}.link.up"], memory)
            memory = packer.pack(_repeat(memory, depth, share.shape))
            state = state + memory if index and state.numel() else memory
        steps = self._part(index, "steps", thick, told)
        for done, weights in enumerate(steps, 1):
            remember = index > 0 or done < len(steps)
            change, state = Step.apply(packer.place, remember, change, state, *weights)
        return packer.unpack(change), packer.unpack(state)

    def _part(self, index: int, part: str, thick: float, told: bool) -> list[tuple[Tensor, ...]]:
        stacks = []
        for name in Weights._fields:
            key = f"{index}.{part}.{name}"
            if told and f"{key}-told" in self.parameters:
                key += "-told"
            stack = self.parameters.get(key, torch.zeros(1, 0, 0))
            if f"{key}+thick" in self.parameters:
                stack = stack + thick * self.parameters[f"{key}+thick"]
            stacks.append(stack.unbind())
        return list(zip(*stacks, strict=True))


class _Packer:
    """Lays the patches of a level side by side in sheets, with missing voxels between them."""

    def __init__(self, stencil: Stencil, image: Tensor, share: Tensor, law: Array) -> None:
        self.count, _, self.patches, self.depth, self.width = image.shape
        deep, _, wide = stencil.reach
        self.outer = (self.patches, self.depth + deep, self.width + wide)
        self.first, self.size = deep * self.outer[2] + wide, int(np.prod(self.outer))
        starts = np.arange(self.first, self.size, LANES)
        self.length = int(starts[-1]) + LANES + self.first
        laws = torch.from_numpy(law.T).float()[None, :, :, None, None]
        self.place = (
            Sheets.of(stencil, self.outer[2], starts, self.count),
            self.pack(laws.expand(1, 3, *image.shape[2:]))[0].numpy(),
            self.pack(image).double().numpy(),
            self.pack(torch.cat([share, torch.where(share > 0, 1 / share, 0)], 1)).numpy(),
        )

    def pack(self, values: Tensor) -> Tensor:
        return _Pack.apply(values, self)

    def unpack(self, ring: Tensor) -> Tensor:
        return _Unpack.apply(ring, self)

    def inside(self, ring: Tensor) -> Tensor:
        shape = (len(ring) - 1, ring.shape[1], self.patches, self.depth, self.width)
        strides = (*ring.stride()[:2], self.outer[1] * self.outer[2], self.outer[2], 1)
        return ring.as_strided(shape, strides, self.first if ring.numel() else 0)

    def ring(self, values: Tensor) -> Tensor:
        ring = torch.zeros(len(values) + 1, values.shape[1], self.length)
        self.inside(ring).copy_(values)
        return ring


class _Pack(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor, packer: _Packer) -> Tensor:
        context.packer = packer
        return packer.ring(values)

    @staticmethod
    def backward(context: Any, ring: Tensor) -> Any:
        return context.packer.inside(ring.contiguous()), None


class _Unpack(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, ring: Tensor, packer: _Packer) -> Tensor:
        context.packer = packer
        return packer.inside(ring)

    @staticmethod
    def backward(context: Any, values: Tensor) -> Any:
        return context.packer.ring(values), None


def _sums(values: Tensor, depth: int) -> Tensor:
    """Add up the voxels of each cell."""
    for axis in (0, 3, 4) if depth == 2 else (0, 4):
        even, odd = (values[(slice(None),) * axis + (slice(i, None, 2),)] for i in (0, 1))
        if even.shape != odd.shape:
            odd = torch.cat([odd, torch.zeros_like(even.narrow(axis, 0, 1))], axis)
        values = even + odd
    return values


def _copies(values: Tensor, depth: int, shape: Any) -> Tensor:
    """Give each voxel the value of its cell."""
    for axis in (4, 3, 0) if depth == 2 else (4, 0):
        values = torch.stack([values, values], axis + 1).flatten(axis, axis + 1)
        values = values.narrow(axis, 0, shape[axis])
    return values


class _Transfer(torch.autograd.Function):
    """`_sums` or `_copies`. Each is the other's gradient, which is faster than tracing it."""

    @staticmethod
    def forward(context: Any, values: Tensor, depth: int, shape: Any) -> Tensor:
        context.back = depth, None if shape else values.shape
        return _copies(values, depth, shape) if shape else _sums(values, depth)

    @staticmethod
    def backward(context: Any, values: Tensor) -> Any:
        return _Transfer.apply(values, *context.back), None, None


def _pool(values: Tensor, depth: int) -> Tensor:
    return _Transfer.apply(values, depth, None) / (4 * depth)


def _repeat(values: Tensor, depth: int, shape: Any) -> Tensor:
    return _Transfer.apply(values, depth, shape)


def _mix(matrix: Tensor, values: Tensor) -> Tensor:
    return (matrix @ values.flatten(2)).unflatten(2, values.shape[2:])


def _smooth(change: Tensor, share: Tensor, depth: int) -> Tensor:
    """Blur by [1, 2, 1] / 4 along the halved axes, moving nothing into missing voxels."""
    deep = depth - 1
    margins = (1, 1, deep, deep, 0, 0, 0, 0, 1, 1)
    around, shares = functional.pad(change, margins), functional.pad(share, margins)
    inverse = torch.where(share > 0, 1 / share, 0)
    count, _, _, length, width = change.shape
    result = change
    for z, y, x in itertools.product(range(2 * deep + 1), range(3), range(3)):
        tap = np.s_[y : y + count, :, :, z : z + length, x : x + width]
        weight = 0.5 ** (2 + deep + abs(z - deep) + abs(y - 1) + abs(x - 1))
        result = result + weight * (shares[tap] * inverse).clamp(max=1) * (around[tap] - change)
    return result


def _first_guess(
    rng: np.random.Generator, stencil: Stencil, bands: int, cells: int, recalled: int
) -> Weights:
    """Begin near Perona-Malik on DCT bands, with a threshold that follows the local activity."""
    sides = 2 * np.array(stencil.reach) + 1
    places = np.array([(0, 0, 0), *stencil.taps]) + stencil.reach
    waves = sorted(np.ndindex(*sides), key=lambda k: np.dot(k, k))[1:]
    basis = np.array([np.cos(np.pi * (places + 0.5) * k / sides).prod(1) for k in waves])
    basis = np.resize(basis / np.linalg.norm(basis, axis=1, keepdims=True), (bands, len(places)))
    filters = basis[:, 1:] + 0.03 * rng.normal(size=(bands, len(stencil.taps)))
    synthesis = -0.4 / max(len(places), bands) * filters.T

    def noise(rows: int, columns: int) -> Array:
        return rng.uniform(-1, 1, (rows, columns)) / max(columns, 1) ** 0.5

    recall = [
        0.6 * noise(cells, bands) + 0.3 / bands,
        0.4 * noise(cells, recalled),
        noise(cells, 1),
    ]
    gate = 0.3 * noise(2 * bands, cells + 1)
    gate[:bands] += 1.5 / cells
    return Weights(
        np.hstack([filters, 0.05 * noise(bands, stencil.near)]),
        np.hstack(
            [0.1 * noise(recalled, stencil.near) + 1 / (stencil.near + 1), np.ones((recalled, 1))]
        ),
        np.hstack(recall),
        gate,
        np.full((1, bands), 0.5),
        np.pad(synthesis, ((0, -len(synthesis) % ROWS), (0, 0))),
        np.full((1, 1), 0.95),
    )
