"""The training loop of one network, with its checkpoints."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pdefilters._core.types import Array
from pdefilters._learned import network
from pdefilters._learned.trainer import Trainer

from .batches import Batches
from .photographs import RealImages

#: The steps over which the rate rises, while the optimiser learns the gradients' directions.
_WARM_UP = 300
#: The last share of the steps, over which the rate falls to zero.
_COOLING = 0.85
_CHECKPOINT_EVERY = 1000


@dataclass(frozen=True)
class Settings:
    """All that a network's weights depend on, beside the code and the real images."""

    ndim: int
    told: bool
    steps: int
    #: The name of the set to start from.
    start: str = "general-1"
    seed: int = 1
    rate: float = 0.0012

    @property
    def name(self) -> str:
        """What the network is called in a file's name and in the log."""
        return f"{self.ndim}d-{'told' if self.told else 'blind'}"


def train(
    settings: Settings, real_images: RealImages | None, folder: Path, stop: int | None = None
) -> dict[str, Array]:
    """Train from the checkpoint in `folder`, if there is one, and return the weights.

    With `stop`, end after that many steps in all; a later call goes on to the same result.
    """
    folder.mkdir(parents=True, exist_ok=True)
    checkpoint = folder / f"{settings.name}.checkpoint.npz"
    trainer = _resumed(settings, checkpoint)
    batches = Batches(settings.ndim, settings.told, settings.seed, real_images)
    stop = settings.steps if stop is None else stop
    losses, began = [], time.monotonic()
    for done in range(trainer.done, stop):
        pace = min((done + 1) / _WARM_UP, 1, (1 - done / settings.steps) / _COOLING)
        examples, ratio = batches[done]
        losses.append(trainer.step(examples, settings.rate * pace, ratio))
        if trainer.done % _CHECKPOINT_EVERY == 0 or trainer.done == stop:
            _save(settings, trainer, checkpoint)
            gain, minutes = -10 / np.log(10) * np.mean(losses), (time.monotonic() - began) / 60
            print(f"{settings.name} step {trainer.done}: {gain:.2f} dB gained, {minutes:.1f} min")
            losses.clear()
    return trainer.arrays


def _origin(settings: Settings) -> str:
    return f"{settings.start}, seed {settings.seed}, rate {settings.rate}"


def _resumed(settings: Settings, checkpoint: Path) -> Trainer:
    first = network.of_mode(network.stored(settings.start, settings.ndim), settings.told)
    if not checkpoint.exists():
        return Trainer({name: array.copy() for name, array in first.items()}, settings.ndim)
    with np.load(checkpoint) as file:
        state = dict(file)
    if str(state.pop("origin")) != _origin(settings):
        raise ValueError(f"{checkpoint} has another seed, rate or start; train into another folder")
    return Trainer({name: state.pop(name) for name in first}, settings.ndim, state)


def _save(settings: Settings, trainer: Trainer, checkpoint: Path) -> None:
    unfinished = checkpoint.with_suffix(".part")
    with unfinished.open("wb") as file:
        np.savez(file, origin=_origin(settings), **trainer.arrays, **trainer.state)
    unfinished.replace(checkpoint)


def as_set(blind: dict[str, Array], told: dict[str, Array]) -> dict[str, Array]:
    """Return two networks as the arrays of one file of weights. `network.of_mode` undoes this."""
    arrays = dict(blind)
    for key, array in told.items():
        matrix, thick, _ = key.partition(network.THICK)
        arrays[key if key == "radii" else f"{matrix}-told{thick}"] = array
    if not any(".look." in key for key in told):
        arrays["told-without-looks"] = np.ones(1)
    return {key: array.astype(np.float16) for key, array in arrays.items()}
