"""The derivative of a loss by the network's weights, by going through its graph backwards.

The step has a kernel of its own for this. What joins the steps is linear, and each such node's
transpose is another of the same kernels. A *slope* is the derivative of the loss by a ring buffer.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from .._core.types import Array
from . import transfer
from .buffers import RingBuffers, extents_of
from .graph import Graph, Node
from .network import THICK, Weights, levels, thickness
from .step_gradient import backward

#: Takes the denoised patch, and returns a number to lower and its derivative by each voxel.
Loss: TypeAlias = Callable[[Array], tuple[float, Array]]


class Example(NamedTuple):
    """A patch to learn from. Arrays are (z, y, x), with one z in 2D."""

    #: float32, in units that give the noise a variance of about 1.
    noisy: Array
    #: False at the voxels that take no part.
    known: Array
    loss: Loss
    #: For a told network, a, b and c of ``variance = max(a * intensity + b, c)``.
    law: tuple[float, float, float] = (0.0, 0.0, 0.0)


class Gradient:
    """Differentiates one network, as its weights are now, for one shape of voxel.

    Parameters
    ----------
    arrays : mapping of str to array
        The weights, as `network.of_mode` returns them.
    ndim : {2, 3}
        The number of axes that they are for.
    ratio : float
        A voxel's length along z over its width.
    """

    def __init__(self, arrays: Mapping[str, Array], ndim: int, ratio: float = 1.0) -> None:
        self._arrays, self._ndim, self._ratio = arrays, ndim, ratio
        self._graph = Graph(levels(arrays, ndim, ratio))
        self._transposed = {
            node: Weights(*(np.ascontiguousarray(matrix.T) for matrix in node.weights))
            for node in self._graph.nodes
            if node.kind == "step"
        }

    def denoised(self, example: Example) -> Array:
        """Return what the network makes of an example."""
        return self._forward(example)[0]

    def __call__(self, example: Example) -> tuple[float, dict[str, Array]]:
        """Return an example's loss, and its derivative by each array of weights."""
        result, values = self._forward(example)
        loss, slope = example.loss(result)
        slopes = self._rings(example)
        (change, _), _ = self._graph.nodes[-1].reads
        slopes.put(change, 0, slope * example.known)

        radii = self._arrays["radii"]
        trained = [key for key in self._arrays if key != "radii" and not key.endswith(THICK)]
        gradient = {key: np.zeros_like(self._arrays[key]) for key in trained}
        # In a second graph, each node's weights are the views of `gradient` that it must fill.
        views = Graph(levels(gradient | {"radii": radii}, self._ndim, self._ratio))
        for node, gradient_node in reversed(list(zip(self._graph.nodes, views.nodes, strict=True))):
            self._backward(node, gradient_node, values, slopes)
        shapes = thickness(self._ratio, len(radii))
        for key in trained:
            if key + THICK in self._arrays:
                thick, _ = shapes[int(key.partition(".")[0])]
                gradient[key + THICK] = np.float32(thick) * gradient[key]
        return loss, gradient

    def _rings(self, example: Example) -> RingBuffers:
        extents = extents_of(self._graph.levels, example.noisy.shape, (0, 0, 0))
        return RingBuffers(self._graph, extents, self._graph.at_once(extents), np.float32)

    def _forward(self, example: Example) -> tuple[Array, RingBuffers]:
        rings = self._rings(example)
        read, *nodes, write = self._graph.nodes
        image, share = read.writes
        rings.put(image, 0, np.where(example.known, example.noisy, 0))
        rings.put(share, 0, example.known)
        rings.set_law(example.law)
        for node in nodes:
            rings.bind(node)(0, rings.layouts[node.level].height)
        (change, _), _ = write.reads
        return example.noisy + rings.get(change, 0, rings.layouts[0].height), rings

    def _backward(
        self, node: Node, gradient_node: Node, values: RingBuffers, slopes: RingBuffers
    ) -> None:
        """Add to the slopes of what a node reads, and put its weights' in `gradient_node`."""
        reads = [ring for ring, _ in node.reads]
        if node.kind == "step":
            _, _, change, memory, _ = reads
            backward(
                values.sheets(node),
                node.weights,
                self._transposed[node],
                gradient_node.weights,
                *(values[ring] for ring in reads),
                *(slopes[ring] for ring in (*node.writes, change, memory)),
            )
        elif node.kind == "combine":
            after = slopes[node.writes[0]]
            gradient_node.weights[...] = (after @ values[reads[0]].mT).sum(0)
            slopes[reads[0]][...] += node.weights.T @ after
        elif node.kind == "smooth":
            # The blur is its own transpose, if each voxel is weighed by its known share.
            share, before = values[reads[0]], slopes[reads[1]]
            weighed, blurred = slopes[node.writes[0]] * share[:, 1:], np.zeros_like(before)
            values.bind(node, arrays=[share, weighed, blurred])(0, len(share) - 1)
            before += blurred * share[:, :1]
        elif node.kind == "upsample":
            self._upsample_backward(node, values, slopes)
        elif (
            node.kind == "downsample" and not node.writes[0].is_intensity
        ):  # the image needs no slope
            self._downsample_backward(node, values, slopes)

    def _upsample_backward(self, node: Node, values: RingBuffers, slopes: RingBuffers) -> None:
        """Give each cell the sum of its voxels' slopes: a mean in which all count in full."""
        (cells, _), (added, _) = node.reads
        fine, coarse = values.layouts[node.level : node.level + 2]
        after, sums = slopes[node.writes[0]], np.zeros_like(slopes[cells])
        size = math.prod(self._graph.levels[node.level].cell)
        ones = np.ones((2, 1, after.shape[2]), np.float32)
        divisor = np.full((2, 1, sums.shape[2]), 1 / size, np.float32)
        transfer.downsample(
            0, coarse.height, 0, coarse.depth, fine, coarse, ones, divisor, after, sums
        )
        slopes[cells][...] += sums
        if added.channels:
            slopes[added][...] += after

    def _downsample_backward(self, node: Node, values: RingBuffers, slopes: RingBuffers) -> None:
        """Give each voxel its cell's slope, times the weight that it had in the cell's mean."""
        (share, _), (cell_share, _), (pooled, _) = node.reads
        fine, coarse = values.layouts[node.level - 1 : node.level + 1]
        size = math.prod(self._graph.levels[node.level - 1].cell)
        per_voxel = slopes[node.writes[0]] * (values[cell_share][:, 1:] / size)
        copies = np.zeros_like(slopes[pooled])
        nothing = np.zeros((2, 0, copies.shape[2]), np.float32)
        doubled = np.empty(2 * coarse.width, np.float32)
        transfer.upsample(
            0, fine.height, 0, fine.depth, fine, coarse, per_voxel, nothing, copies, doubled
        )
        copies *= values[share][:, :1]
        slopes[pooled][...] += copies
