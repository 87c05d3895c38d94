"""A report as HTML, with its pictures inside. Every text passes through `escape`."""

import base64
import io
import re
from collections.abc import Iterator, Sequence
from html import escape

import numpy as np
from PIL import Image

from .._catalogue import filters
from .._core.operation import Operation
from .._core.types import Array
from .._runs.recipe import Recipe
from .findings import ENOUGH, Findings

_STYLE = """
.pdefilters { font: 15px/1.45 system-ui, sans-serif; max-width: 62em; margin: 1em auto }
.pdefilters .row { display: flex; gap: 1em; flex-wrap: wrap; align-items: start }
.pdefilters figure { margin: 0 0 1em; flex: 1 1 16em }
.pdefilters img { width: 100%; image-rendering: pixelated }
.pdefilters th { text-align: left; padding-right: 1em; vertical-align: top; white-space: nowrap }
.pdefilters pre { white-space: pre-wrap; overflow-wrap: anywhere }
.pdefilters .verdict { font-size: 1.15em; border-left: 4px solid #0072b2; padding-left: .7em }
"""
#: Okabe and Ito's colours, which readers with colour blindness can tell apart.
_COLOURS = ("#d55e00", "#e69f00", "#009e73", "#56b4e9", "#0072b2")
#: The plot's frame within its 440 x 270 units.
_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 330, 14, 226
#: Pictures are black and white at these quantiles, and the residual at this many times the noise.
_QUANTILES, _RESIDUAL_RANGE = (0.002, 0.998), 3


def whole(title: str, content: str) -> str:
    """Return a page. Its policy lets it run nothing and fetch nothing."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title>{content}</html>"
    )


def body(
    title: str,
    names: Sequence[str],
    channels: Sequence[Findings],
    recipe: Recipe,
    notes: Sequence[str],
) -> str:
    """Return the report as one element, which a notebook can show too."""
    parts = [f"<h1>{escape(title)}</h1>"]
    for name, findings in zip(names, channels, strict=True):
        parts += [f"<h2>{escape(name)}</h2>"] if name else []
        parts += _channel(findings)
    parts += [f"<p>{escape(note)}</p>" for note in notes]
    parts += ["<h2>For a paper's methods</h2>", f"<p>{escape(_methods(recipe, channels))}</p><ul>"]
    cited = dict.fromkeys(text for step in recipe.steps for text in _references(step))
    parts += [*(f"<li>{escape(text)}</li>" for text in cited), "</ul>"]
    parts.append(
        f"<details><summary>The recipe</summary><pre>{escape(recipe.to_json())}</pre></details>"
    )
    return f'<style>{_STYLE}</style><div class="pdefilters">{"".join(parts)}</div>'


def _channel(findings: Findings) -> Iterator[str]:
    yield f'<p class="verdict">{escape(findings._verdict())}</p><div class="row">'
    image, result = findings._pictures
    low, high = np.quantile(np.nan_to_num(image), _QUANTILES)
    limit = _RESIDUAL_RANGE * findings.noise
    yield _picture(image, low, high, f"Input, from {low:.4g} to {high:.4g}")
    yield _picture(result, low, high, "Result, on the same scale")
    yield _picture(image - result, -limit, limit, f"What was removed, ±{limit:.3g}")
    yield '</div><div class="row">'
    if findings.widths.size:
        caption = "The contrast that planted objects keep, by their width and brightness"
        yield f"<figure>{''.join(_plot(findings))}<figcaption>{caption}</figcaption></figure>"
    rows = (f"<tr><th>{escape(a)}</th><td>{escape(b)}</td></tr>" for a, b in findings._facts())
    yield f"<figure><table>{''.join(rows)}</table></figure></div>"


def _picture(values: Array, black: float, white: float, caption: str) -> str:
    levels = np.nan_to_num((values - black) / ((white - black) or 1)).clip(0, 1)
    Image.fromarray((255 * levels).round().astype(np.uint8)).save(file := io.BytesIO(), "PNG")
    source = "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
    text = escape(caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'


def _plot(findings: Findings) -> Iterator[str]:
    def height(share: float) -> float:
        return float(np.interp(share, (0, 1.1), (_BOTTOM, _TOP)))

    def label(x: float, y: float, text: str, anchor: str, colour: str = "currentColor") -> str:
        place = f'x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}"'
        return f'<text {place} fill="{colour}">{escape(text)}</text>'

    yield '<svg viewBox="0 0 440 270" font-size="13" role="img" aria-label="Contrast kept">'
    for share in (0, 0.5, ENOUGH, 1):
        dashes = ' stroke-dasharray="4"' if share == ENOUGH else ""
        yield f'<path d="M{_LEFT} {height(share):.0f}H{_RIGHT}" stroke="#aaa"{dashes}/>'
        yield label(_LEFT - 6, height(share) + 4, f"{share:.0%}", "end")
    places = np.linspace(_LEFT + 15, _RIGHT - 15, findings.widths.size)
    size, unit = findings._voxel
    for x, width in zip(places, findings.widths, strict=True):
        yield label(x, _BOTTOM + 18, f"{width * size:.3g}", "middle")
    yield label((_LEFT + _RIGHT) / 2, _BOTTOM + 38, f"width, {unit}", "middle")
    yield label(_RIGHT + 12, _TOP + 10, "height", "start")
    curves = list(zip(findings.contrasts, findings.kept.T, _COLOURS, strict=True))
    for row, (contrast, shares, colour) in enumerate(reversed(curves), 1):
        points = " ".join(f"{x:.0f},{height(s):.0f}" for x, s in zip(places, shares, strict=True))
        yield f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2.5"/>'
        yield label(_RIGHT + 12, _TOP + 10 + 20 * row, f"▬ {contrast:.3g}", "start", colour)
    yield "</svg>"


def _filter_of(step: Operation) -> str:
    """Return the name of the filter that did the work, which `denoise` chooses."""
    method = step.parameters[0].get("method") if step.filter == "denoise" else None
    return (
        "denoise_" + method.removeprefix("denoise_")
        if method not in (None, "auto")
        else step.filter
    )


def _references(step: Operation) -> list[str]:
    docstring = filters()[_filter_of(step)].function.__doc__ or ""
    entries = re.findall(r"\.\. \[\d+\] (.+?)(?=\n\s*\n|\.\. \[|\Z)", docstring, re.DOTALL)
    return [re.sub(r":DOI:`(.+)`", r"doi:\1", " ".join(entry.split())) for entry in entries]


def _methods(recipe: Recipe, channels: Sequence[Findings]) -> str:
    steps = []
    for step in recipe.steps:
        chosen = step.parameters[0]
        weights = (chosen.get("settings") or chosen).get("weights")
        details = [_filter_of(step)]
        if weights:
            is_general = isinstance(weights, str)
            details.append(
                f"weights {weights}" if is_general else "weights adapted to the instrument"
            )
        if step.slice_by_slice:
            details.append("slice by slice")
        if step.joint_axis is not None:
            details.append("images filtered jointly")
        steps.append(f"{filters()[_filter_of(step)].title} ({', '.join(details)})")
    worst = max(abs(findings.total_change) for findings in channels)
    return (
        f"Images were filtered with pdefilters {recipe.package_version}: {', then '.join(steps)}. "
        "To check the effect on measurements, spots and disks of known contrast were added to a "
        "part of the raw image, which was filtered with the same parameters. The total intensity "
        f"of that part changed by {worst:.2%} at most."
    )
