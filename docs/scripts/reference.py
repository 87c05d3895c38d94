"""An MkDocs hook that appends the reference, made from the docstrings, to api.md."""

import inspect
import re

import pdefilters as pf
from pdefilters._catalogue import filters
from pdefilters._core.types import Shared


def on_page_markdown(markdown, page, **_):
    """Return the page's text, with the reference after it if it is api.md."""
    if page.file.src_uri != "api.md":
        return markdown
    shared = tuple(Shared.__annotations__)
    parts = [
        markdown,
        "## Keywords of every filter",
        _fields(_sections(pf.despeckle)["Parameters"], shared.__contains__),
    ]
    parts += ["## Filters", *(_entry(name, getattr(pf, name), shared) for name in filters())]
    modules = [name for name in pf.__all__ if inspect.ismodule(getattr(pf, name))]
    others = [name for name in pf.__all__ if name not in filters() and name not in modules]
    parts += ["## Noise, recipes and runs", *(_entry(name, getattr(pf, name)) for name in others)]
    for name in modules:
        module = getattr(pf, name)
        parts += [f"## pdefilters.{name}", inspect.getdoc(module)]
        parts += [_entry(f"{name}.{member}", getattr(module, member)) for member in module.__all__]
    return "\n\n".join(parts)


def _sections(item):
    summary, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(item), flags=re.M)
    return {"": summary, **dict(zip(rest[::2], rest[1::2], strict=True))}


def _fields(text, wanted=lambda name: True):
    entries = re.findall(r"^(\S.*?)(?: : (.*))?\n((?:    .*\n?)*)", text, flags=re.M)
    return "\n".join(
        f"- `{name}`{f' ({kind})' if kind else ''}: {' '.join(words.split())}"
        for name, kind, words in entries
        if wanted(name)
    )


def _entry(name, item, shared=(), level="###"):
    signature = inspect.signature(item)
    own = [
        p.replace(annotation=p.empty)
        for p in signature.parameters.values()
        if p.name not in (*shared, "self")
    ]
    if shared:
        own.append(inspect.Parameter("keywords", inspect.Parameter.VAR_KEYWORD))
    parts = [f"{level} {name}", f"`{name}{inspect.Signature(own)}`"]
    for title, text in _sections(item).items():
        text = re.sub(r"\[(\d)\]_", r"[\1]", text).replace(".. [", "- [")
        text = re.sub(r":DOI:`(.+)`", r"<https://doi.org/\1>", text)
        if title in ("Parameters", "Returns", "Attributes", "Raises"):
            text = _fields(text, lambda name: name not in shared)
        elif title == "Examples":
            text = f"```pycon\n{text.strip()}\n```"
        parts += [f"**{title}**" * bool(title), text]
    for member in vars(item) if inspect.isclass(item) else ():
        method = getattr(item, member, None)
        public = not member.startswith("_") and inspect.isroutine(method) and method.__doc__
        if public and "Internal." not in method.__doc__:
            parts.append(_entry(f"{name}.{member}", method, level="####"))
    return "\n\n".join(parts)
