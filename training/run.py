"""The training loop, with its checkpoints."""

import time
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch

from .batches import Batches
from .model import Batch, Network
from .optimiser import Optimiser
from .photographs import Album

_WARM_UP = 150
#: The last share of the steps, over which the rate falls to zero.
_COOLING = 0.65
_CHECKPOINT_EVERY = 500


@dataclass(frozen=True)
class Settings:
    """All that the weights depend on, beside the code and the real images."""

    ndim: int
    steps: int
    seed: int = 0
    rate: float = 0.0025


def loss_of(network: Network, batch: Batch) -> torch.Tensor:
    """Return the mean over the patches of the error's logarithm, as a mean of PSNRs would be.

    The noise has a variance of 1. An error under 0.4% of that is not worth pursuing. Nearly
    clean patches count less, as their gradients are steep enough to drown the others'. In a
    patch of nothing but noise, a large error counts more: it is a false spot.
    """
    known = torch.from_numpy(batch.known)
    error = (network(batch) + torch.from_numpy(batch.noisy - batch.clean)) * known
    empty = torch.from_numpy(batch.clean.std((1, 2, 3), keepdims=True) < 0.05)
    squares = error.square() * (1 + 60 * empty * error.square())
    losses = torch.log(squares.sum((1, 2, 3)) / known.sum((1, 2, 3)) + 0.004)
    return (losses * torch.from_numpy(1 + batch.clean.std((1, 2, 3)) / 40) ** -0.5).mean()


def train(settings: Settings, album: Album | None, folder: Path, stop: int | None = None) -> Path:
    """Train from the checkpoint in `folder`, if there is one, and return the file of weights.

    With `stop`, end after that many steps in all; a later call goes on to the same result.
    """
    torch.set_num_threads(1)
    folder.mkdir(parents=True, exist_ok=True)
    checkpoint, weights = (folder / f"{settings.ndim}d.{kind}" for kind in ("pt", "npz"))
    network, optimiser, first = Network(settings.ndim, settings.seed), Optimiser(), 0
    if checkpoint.exists():
        saved = torch.load(checkpoint)
        if (saved["seed"], saved["rate"]) != (settings.seed, settings.rate):
            raise ValueError(f"{checkpoint} has another seed or rate; train into another folder")
        network.parameters, optimiser.state, first = saved["weights"], saved["state"], saved["done"]
    batches, stop = Batches(settings.ndim, settings.seed, album), stop or settings.steps
    losses, began = [], time.monotonic()
    for done in range(first, stop):
        loss = loss_of(network, batches[done])
        loss.backward()  # type: ignore[no-untyped-call]
        torch.nn.utils.clip_grad_norm_(network.parameters.values(), 1.0, error_if_nonfinite=True)
        pace = min((done + 1) / _WARM_UP, 1, (1 - done / settings.steps) / _COOLING)
        optimiser.step(network.parameters, done, settings.rate * pace)
        losses.append(loss.item())
        if (done + 1) % _CHECKPOINT_EVERY == 0 or done + 1 == stop:
            state = dict(weights=network.parameters, state=optimiser.state, done=done + 1)
            torch.save(asdict(settings) | state, checkpoint.with_suffix(".part"))
            np.savez(weights, allow_pickle=False, **network.arrays())
            checkpoint.with_suffix(".part").replace(checkpoint)
            gain, minutes = -10 / np.log(10) * np.mean(losses), (time.monotonic() - began) / 60
            print(
                f"{settings.ndim}D step {done + 1}: {gain:.2f} dB gained, {minutes:.1f} min",
                flush=True,
            )
            losses.clear()
    return weights
