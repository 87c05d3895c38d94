"""Handing a recipe's step the adapted weights that it names by their digest."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

from .._core.notes import InputError
from .._core.operation import Operation
from .._learned import WeightsName
from .._learned.adapted import Adapted, record_of


def with_weights(step: Operation, weights: str | Adapted) -> Operation:
    """Return the step with these weights; the same object if it uses no adapted ones."""
    if step.arguments.get("weights") in (None, *get_args(WeightsName)):
        return step
    record = record_of(weights)

    def renewed(values: Mapping[str, Any]) -> dict[str, Any]:
        if isinstance(values.get("settings"), Mapping):  # where `denoise` keeps them
            return {**values, "settings": renewed(values["settings"])}
        needed = _digest(values.get("weights"))
        if needed and needed != _digest(record):
            raise InputError(f"the recipe needs the weights {needed[:12]}, and these are others")
        return {**values, "weights": record}

    renewed(step.arguments)  # an unresolved step may name a digest too
    parameters = tuple(map(renewed, step.parameters))
    return replace(step, arguments={**step.arguments, "weights": weights}, parameters=parameters)


def _digest(weights: object) -> str | None:
    if isinstance(weights, Adapted):
        return weights.digest
    return str(weights.get("digest")) if isinstance(weights, Mapping) else None
