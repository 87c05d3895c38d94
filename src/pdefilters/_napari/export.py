"""A call as Python, as a command and as a recipe, and a recipe as a call's arguments. No Qt here."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from pprint import pformat
from typing import Any

from .._runs.recipe import Recipe
from .._runs.step import AbsentArray, Step, is_array
from .source import Call, Source


def given(call: Call) -> dict[str, Any]:
    """Return the arguments that all channels share and that are not the defaults."""
    first, parameters = call.arguments[0], call.filter.parameters
    return {
        name: value
        for name, value in first.items()
        if is_array(value)
        or (value != parameters[name].default and all(own[name] == value for own in call.arguments))
    }


def recipe_of(call: Call) -> Recipe:
    """Return the recipe of a call, with its automatic values resolved."""
    flat = not call.source.volume and call.source.roles.count("space") == 3
    step = Step(call.filter.name, given(call), slice_by_slice=flat)
    return Recipe((step.resolved(call.job, alpha=call.source.alpha),), dtype="float32")


def python_of(call: Call, image: str, arrays: Mapping[str, str]) -> str:
    """Return code that repeats a call. `image` and `arrays` are Python for the arrays in it."""
    source = call.source
    lines = ["import numpy as np", "import pdefilters as pf", "", f"image = {image}"]
    keywords = {name: repr(value) for name, value in source.keywords.items() if value is not None}
    keywords |= dict(preserve_range="True", dtype="np.float32")
    if len(call.arguments) == 1:
        function = f"pf.{call.filter.name}"
        literals = {
            name: f"np.array({value.tolist()!r})" if is_array(value) else repr(value)
            for name, value in given(call).items()
            if name not in arrays
        }
        keywords = {**literals, **arrays, **keywords}
    else:  # only a recipe can give each channel its own values
        function = "recipe.apply"
        stored = pformat(recipe_of(call).to_dict(), compact=True, sort_dicts=False)
        lines.append(f"recipe = pf.Recipe.from_json({stored})")
        lines += [f"recipe = recipe.with_arrays({name}={code})" for name, code in arrays.items()]
    lines += [f"result = {function}(", "    image[..., :3]," if source.alpha else "    image,"]
    lines += [*(f"    {name}={code}," for name, code in keywords.items()), ")"]
    if source.alpha and not call.plans[0].mask:
        lines.append("result = np.concatenate([result, image[..., 3:]], axis=-1)  # opacity")
    return "\n".join(lines) + "\n"


def arguments_of(
    step: Step, source: Source, channel: int | None, notify: Callable[[str], object]
) -> list[Mapping[str, Any]]:
    """Return the arguments that replay a step on a source, which may be one channel of a file."""
    arguments = {n: v for n, v in step.arguments.items() if not isinstance(v, AbsentArray)}
    for name in step.arguments.keys() - arguments.keys():
        notify(f"a recipe does not hold arrays, so choose the layer for {name}")
    parameters = step.parameters
    if not parameters:
        return [arguments]
    if len(source.samples) == 1 and channel is not None and channel < len(parameters):
        parameters = parameters[channel : channel + 1]
    if len(parameters) not in (1, len(source.samples)):
        notify(f"the recipe is for {len(parameters)} channels, so automatic values are chosen anew")
        return [arguments]
    job = replace(step, arguments=arguments, parameters=parameters).prepare(
        source.array, alpha=source.alpha, notify=notify, preserve_range=True, **source.keywords
    )
    return [
        {**plan.parameters, **{n: v for n, v in arguments.items() if is_array(v)}}
        for plan in job.plans[: len(source.samples)]
    ]
