"""Small line plots, drawn in the theme's text colour."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from ..._core.types import Array

#: Told apart with any colour vision, and legible on both themes.
_COLOURS = ("#2b8fd8", "#e07b00", "#00a67d", "#cc5fa0", "#a89400", "#8a7be0")
_ALIGN = Qt.AlignmentFlag


@dataclass(frozen=True)
class Series:
    """A line, or a grey area behind the lines."""

    label: str
    x: Array
    y: Array
    area: bool = False


class Plot(QWidget):
    """Series on shared axes, with a legend above."""

    def __init__(self, height: int) -> None:
        super().__init__()
        self.series: Sequence[Series] = ()
        self._caption = ""
        self.setFixedHeight(height)

    def draw(self, series: Sequence[Series], caption: str = "") -> None:
        """Replace the contents. `caption` names the horizontal axis."""
        self.series, self._caption = series, caption
        self.update()

    def paintEvent(self, event: Any) -> None:
        values = np.concatenate([[], *(s.y[np.isfinite(s.y)] for s in self.series)])
        if not values.size:
            return
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        ink = self.palette().color(self.foregroundRole())
        faint = QColor(ink.red(), ink.green(), ink.blue(), 60)
        lines = iter(_COLOURS * len(self.series))
        colours = [faint if s.area else QColor(next(lines)) for s in self.series]
        line = self.fontMetrics().height()

        right = max(float(s.x.max()) for s in self.series) or 1.0
        low, high = float(values.min()), float(values.max())
        high = high if high > low else low + 1
        levels = _ticks(low, high)
        margin = max(self.fontMetrics().horizontalAdvance(f"{t:g}") for t in levels) + 8
        top = self._legend(painter, colours, ink) + line / 2
        box = QRectF(margin, top, self.width() - margin - 12, self.height() - top - 2 * line - 2)

        def place(x: float, y: float) -> QPointF:
            up = (y - low) / (high - low)
            return QPointF(box.left() + box.width() * x / right, box.bottom() - box.height() * up)

        for level in levels:
            painter.setPen(faint)
            painter.drawLine(place(0, level), place(right, level))
            painter.setPen(ink)
            label = QRectF(0, place(0, level).y() - line / 2, margin - 4, line)
            painter.drawText(label, _ALIGN.AlignRight, f"{level:g}")
        for tick in _ticks(0, right):
            label = QRectF(place(tick, 0).x() - 40, box.bottom() + 2, 80, line)
            painter.drawText(label, _ALIGN.AlignHCenter, f"{tick:g}")
        painter.drawText(self.rect(), _ALIGN.AlignHCenter | _ALIGN.AlignBottom, self._caption)
        for series, colour in zip(self.series, colours, strict=True):
            known = np.isfinite(series.y)
            points = list(map(place, series.x[known].tolist(), series.y[known].tolist()))
            painter.setPen(QPen(Qt.PenStyle.NoPen) if series.area else QPen(colour, 1.6))
            if series.area:
                painter.setBrush(colour)
                painter.drawPolygon(QPolygonF([place(0, 0), *points, place(right, 0)]))
            else:
                painter.drawPolyline(QPolygonF(points))

    def _legend(self, painter: QPainter, colours: Sequence[QColor], ink: QColor) -> int:
        """Draw the legend in as many rows as it needs, and return its height."""
        metrics = self.fontMetrics()
        x, y = 0, 0
        painter.setPen(ink)
        for series, colour in zip(self.series, colours, strict=True):
            text = metrics.elidedText(series.label, Qt.TextElideMode.ElideMiddle, self.width() - 30)
            width = metrics.horizontalAdvance(text) + 26
            if x and x + width > self.width():
                x, y = 0, y + metrics.height()
            painter.fillRect(x, y + metrics.height() // 2 - 4, 10, 8, colour)
            painter.drawText(x + 14, y + metrics.ascent(), text)
            x += width
        return int(y + metrics.height())


def _ticks(low: float, high: float) -> list[float]:
    """Return two to five round numbers in a range."""
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(m * power for m in (1, 2, 5, 10, 20) if (high - low) / (m * power) < 5)
    return [i * step for i in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]
