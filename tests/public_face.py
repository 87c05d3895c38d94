"""The names that programs may rely on, in a form that a release's can be compared with."""

import inspect
from pathlib import Path

import yaml

import pdefilters as pf
from pdefilters._cli.app import build


def _is_fixed(default):
    return isinstance(default, int | float | str | None) and default != pf.__version__


def _arguments(function):
    return [
        f"{'*' * (p.kind is p.KEYWORD_ONLY)}{p.name}"
        + (f"={p.default!r}" if _is_fixed(p.default) else "")
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def _walk(name, item):
    if inspect.ismodule(item):
        for member in item.__all__:
            yield from _walk(f"{name}.{member}", getattr(item, member))
    elif callable(item):
        yield name, _arguments(item)
        for member in vars(item) if inspect.isclass(item) else ():
            if not member.startswith("_"):
                value = getattr(item, member)
                yield f"{name}.{member}", _arguments(value) if inspect.isroutine(value) else []


def public_face():
    """Return the arguments of each function, the flags of each command, and napari's names."""
    face, app = dict(_walk("pf", pf)), build()
    for command in app:
        if not command.startswith("-"):
            arguments = app[command].assemble_argument_collection()
            flags = {name for argument in arguments for name in argument.names}
            face[f"command {command}"] = sorted(name for name in flags if name.startswith("--"))
    manifest = yaml.safe_load(Path(pf.__file__).with_name("napari.yaml").read_text("utf-8"))
    parts = manifest["contributions"]
    face["napari commands"] = sorted(command["id"] for command in parts["commands"])
    face["napari widgets"] = sorted(widget["display_name"] for widget in parts["widgets"])
    return face
