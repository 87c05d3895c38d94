"""A call as Python, as a command and as a recipe, and a recipe as a call's arguments."""

import json
import os
import shlex
import subprocess
from collections.abc import Mapping
from dataclasses import replace
from pprint import pformat
from typing import Any

import numpy as np

from ..._core.notes import Note, Notify
from ..._core.operation import AbsentArray, Operation, is_array
from ..._core.prepare import prepare
from ..._runs.recipe import Recipe
from ..file_menu.files import stem
from ..layers.source import Source
from .call import Call


def recipe_of(call: Call) -> Recipe:
    """Return the recipe of a call, with its automatic values resolved."""
    return Recipe((call.operation.resolved(call.job),), dtype="float32")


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
            for name, value in call.operation.arguments.items()
            if name not in arrays
        }
        if (joint := call.job.layout.joint_axis) is not None:
            literals["joint_axis"] = repr(joint)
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
    if call.keeps_dtype:
        limits = np.iinfo(source.data.dtype)
        lines.append(
            f"result = result.round().clip({limits.min}, {limits.max}).astype(image.dtype)"
        )
    return "\n".join(lines) + "\n"


def command_of(call: Call, file: Mapping[str, Any], arrays: Mapping[str, str]) -> str:
    """Return the shell command that repeats a call.

    `file` is the layer's record of its file, and `arrays` are the paths of per-voxel arguments.
    """
    source, arguments = call.source, call.operation.arguments
    path = file.get("path", "INPUT.tif")
    ending = ".ome.zarr" if path.endswith(".zarr") else ".nii.gz" if file.get("affine") else ".tif"
    if len(call.arguments) == 1 and all(
        isinstance(v, int | float | str) for v in arguments.values()
    ):
        name = call.filter.name.replace("_", "-")
        words = [name, path, f"{stem(path)}-{name}{ending}", *["--slice-by-slice"] * source.flat]
        if (joint := call.operation.joint_axis) or (call.filter.joins and source.rgb):
            words.append(f"--joint={joint or 'none'}")
        for key, value in arguments.items():
            flag = key.replace("_", "-")
            words.append(
                f"--{'no-' * (not value)}{flag}" if isinstance(value, bool) else f"--{flag}={value}"
            )
    else:
        recipe = recipe_of(call)
        words = [
            "apply",
            json.dumps(recipe.to_dict()),
            path,
            "--out-dir=filtered",
            f"--suffix={ending}",
        ]
        words += [
            f"--array={name}={arrays.get(name, f'{name.upper()}.tif')}"
            for name in recipe.steps[0].per_voxel
        ]
    if "shown" not in file:
        words.append(f"--axes={source.letters}")
    elif file["shown"] != source.letters:
        renamed = dict(zip(file["shown"], source.letters, strict=False))
        words.append(f"--axes={''.join(renamed.get(axis, axis) for axis in file['axes'])}")
    if file.get("channel") is not None:
        words.append(f"--channel={file['channel']}")
    sizes = zip(source.letters.lower(), source.spacing, strict=True)
    words.append("--spacing=" + ",".join(f"{axis}={size}" for axis, size in sizes if axis in "zyx"))
    words += ["--dtype=same"] * call.keeps_dtype
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(["pdefilters", *words])


def arguments_of(
    step: Operation, source: Source, channel: int | None, notify: Notify
) -> list[Mapping[str, Any]]:
    """Return the arguments that replay a step on a source, which may be one channel of a file."""
    arguments = {n: v for n, v in step.arguments.items() if not isinstance(v, AbsentArray)}
    for name in step.arguments.keys() - arguments.keys():
        notify(Note(f"a recipe does not hold arrays, so choose the layer for {name}"))
    parameters = step.parameters
    if not parameters:
        return [arguments]
    if len(source.samples) == 1 and channel is not None and channel < len(parameters):
        parameters = parameters[channel : channel + 1]
    if len(parameters) not in (1, len(source.samples)):
        notify(Note(f"the recipe is for {len(parameters)} channels, so its values are chosen anew"))
        return [arguments]
    step = replace(step, arguments=arguments, parameters=parameters)
    job = prepare(source.subject, step, notify)
    return [
        {**plan.parameters, **{n: v for n, v in arguments.items() if is_array(v)}}
        for plan in job.plans
    ]
