"""Adam in the eigenvectors of each matrix's gradients.

See Vyas and others, "SOAP: improving and stabilizing Shampoo using Adam", 2024. The matrices here
are so small that this costs little, and PyTorch has no optimiser of the kind.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import torch
from torch import Tensor

_MOMENTUM, _SQUARES = 0.95, 0.99
#: Steps between updates of the eigenvectors.
_REFRESH = 20


@dataclass
class Optimiser:
    """Holds its whole state in plain tensors, so that a checkpoint restores it exactly."""

    state: dict[str, dict[str, Tensor]] = field(default_factory=dict)

    @torch.no_grad()
    def step(self, parameters: Mapping[str, Tensor], done: int, rate: float) -> None:
        """Take the step after `done` others. Parameters are matrices, or stacks of them."""
        rate *= (1 - _SQUARES ** (done + 1)) ** 0.5 / (1 - _MOMENTUM ** (done + 1))
        for name, weights in parameters.items():
            if (gradient := weights.grad) is None or not weights.numel():
                continue
            rows, columns = gradient @ gradient.mT, gradient.mT @ gradient
            if name not in self.state:
                zeros = {key: torch.zeros_like(weights) for key in ("mean", "squares")}
                self.state[name] = zeros | dict(
                    rows=rows, columns=columns, left=_axes(rows), right=_axes(columns)
                )
            s = self.state[name]
            left, right = s["left"].mT, s["right"]
            s["mean"].lerp_(gradient, 1 - _MOMENTUM)
            s["squares"].lerp_((left @ gradient @ right).square_(), 1 - _SQUARES)
            direction = left @ s["mean"] @ right / s["squares"].sqrt().add_(1e-7)
            own = rate * (0.25 if "synthesis" in name else 1)  # its entries are that much smaller
            weights.mul_(1 - 0.003 * own).sub_(left.mT @ direction @ right.mT, alpha=own)
            s["rows"].lerp_(rows, 1 - _SQUARES)
            s["columns"].lerp_(columns, 1 - _SQUARES)
            if done % _REFRESH == 0 or done < _REFRESH:
                s["left"], s["right"] = _axes(s["rows"]), _axes(s["columns"])
            weights.grad = None


def _axes(covariance: Tensor) -> Tensor:
    """Return eigenvectors in the order of their values, which the squared gradients follow."""
    vectors: Tensor = torch.linalg.eigh(covariance.double()).eigenvectors
    return vectors.float()
