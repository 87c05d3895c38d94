"""The report of `assess`: as text, and as a page."""

import os
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from .._runs.recipe import Recipe
from ..io._output._staging import Staging
from . import page
from .findings import Findings


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What a recipe does to an image. It prints as a summary, and shows in a notebook.

    Attributes
    ----------
    channels : list
        Each channel's figures: `kept` by `widths` and `contrasts`, `false_spots`, `structure`,
        `total_change`, `errors`, and in a joined series `flash` and `step`.
    recipe : Recipe
        The recipe, with the parameters that it had.
    """

    channels: Sequence[Findings]
    recipe: Recipe
    _title: str
    _names: Sequence[str]
    #: What the user should know of how the figures came about.
    _notes: Sequence[str]

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), *self._notes])

    def _lines(self) -> Iterator[str]:
        for name, findings in zip(self._names, self.channels, strict=True):
            yield from [name] if name else []
            yield from (f"  {title + ':':<19}{text}" for title, text in findings._facts())
            yield "  contrast kept, by an object's width and its grey levels above the rest:"
            yield f"  {'':<19}" + "".join(f"{c:>9.3g}" for c in findings.contrasts)
            for width, shares in zip(findings.widths, findings.kept, strict=True):
                cells = "".join(f"{share:>9.0%}" for share in shares)
                yield f"  {findings._length(width) + ' wide':>19}{cells}"
            yield textwrap.fill(findings._verdict(), 100)

    def _repr_html_(self) -> str:
        return page.body(self._title, self._names, self.channels, self.recipe, self._notes)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one HTML page that needs no other file."""
        with Staging(Path(path), overwrite=overwrite) as staging:
            text = page.whole(self._title, self._repr_html_())
            staging.result.write_text(text, encoding="utf-8", errors="replace")
            staging.commit()
