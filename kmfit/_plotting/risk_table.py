"""The table of numbers at risk under an Axes.

It is laid out afresh at every draw, so it follows the ticks through `set_xlim`, resizing
and zooming, and it reports its extent so that layout engines leave room for it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.transforms import Bbox, IdentityTransform

from kmfit._plotting.text import LITERAL
from kmfit._types import Floats

HEADINGS = {"at_risk": "At risk", "observed": "Events", "censored": "Censored"}
MOST_LINES = 40
_LINE_SPACING = 1.4
_SMALLEST_SCALE = 0.75
_LONGEST_LABEL_BESIDE = 18
_GAP = 0.6  # between neighbours, in units of the font size


class Row(NamedTuple):
    label: str
    color: Any
    status: Callable[[Floats], dict[str, Floats]]


class RiskTable(Artist):
    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self._ax = ax
        self._rows: list[Row] = []
        self._blocks: list[str] = []
        self._texts: list[Text] = []
        self._laid_out_for: object = None
        self._status: tuple[tuple[float, ...], list[dict[str, Floats]]] = ((), [])
        # Styles are read now, since a style context may have ended by the time of drawing.
        self._font = FontProperties(size=rcParams["xtick.labelsize"])
        self._heading_color = rcParams["text.color"]
        ax.add_artist(self)
        self.set_clip_on(False)

    @classmethod
    def of(cls, ax: Axes) -> "RiskTable":
        return next((a for a in ax.get_children() if isinstance(a, cls)), None) or cls(ax)

    def extend(self, rows: Sequence[Row], blocks: Sequence[str]) -> None:
        self._rows += rows
        self._blocks += [block for block in blocks if block not in self._blocks]
        self._laid_out_for, self._status = None, ((), [])
        self.stale = True

    def get_children(self) -> list[Artist]:
        return list(self._texts)

    def get_window_extent(self, renderer: Any = None) -> Bbox:
        self._lay_out(renderer)
        boxes = [text.get_window_extent(renderer) for text in self._texts]
        return Bbox.union(boxes) if boxes else Bbox.null()

    def draw(self, renderer: Any) -> None:
        if self.get_visible():
            self._lay_out(renderer)
            for text in self._texts:
                text.draw(renderer)

    def _text(self, content: str, color: Any, align: str, **more: Any) -> Text:
        text = Text(0, 0, content, color=color, fontproperties=self._font, **LITERAL)
        text.set(ha=align, va="baseline", transform=IdentityTransform(), **more)
        text.set_figure(self._ax.figure)
        return text

    def _ticks(self) -> Floats:
        low, high = self._ax.get_xbound()
        ticks, slack = np.asarray(self._ax.get_xticks(), dtype=float), 1e-9 * (high - low)
        # A tick at 0.6000000000000001 must count a death at 0.6 as still at risk.
        shown = ticks[(ticks >= max(low - slack, 0)) & (ticks <= high + slack)]
        return np.array([float(f"{tick:.14g}") for tick in np.sort(shown)])

    def _cells(self, ticks: Floats) -> list[list[Text]]:
        """A line of numbers for each block and row."""
        if self._status[0] != tuple(ticks) or not self._status[1]:
            self._status = tuple(ticks), [row.status(ticks) for row in self._rows]
        return [
            [self._text(_number(value), row.color, "center") for value in status[block]]
            for block in self._blocks
            for row, status in zip(self._rows, self._status[1], strict=True)
        ]

    def _lay_out(self, renderer: Any) -> None:
        ax, ticks = self._ax, self._ticks()
        places = ax.get_xaxis_transform().transform(np.column_stack([ticks, 0 * ticks]))[:, 0]
        axis_box = ax.xaxis.get_tightbbox(renderer)
        top = ax.bbox.y0 if axis_box is None else min(ax.bbox.y0, axis_box.y0)
        key = (tuple(ticks), tuple(places), top, ax.bbox.x0, ax.figure.dpi, type(renderer))
        if key == self._laid_out_for:
            return
        self._laid_out_for = key
        points = self._font.get_size_in_points()
        size = points * ax.figure.dpi / 72
        cells = self._cells(ticks)
        widths = np.array([[c.get_window_extent(renderer).width for c in line] for line in cells])
        widths = widths.max(axis=0)
        stride, scale = _fit(places, widths + _GAP * size)
        left = (places - scale * widths / 2)[::stride].min(initial=ax.bbox.x0) - _GAP * size

        # A long label beside its numbers would squeeze the Axes, so it goes above them.
        above = any(len(row.label) > _LONGEST_LABEL_BESIDE for row in self._rows)
        left, align = (ax.bbox.x0, "left") if above else (left, "right")
        self._texts, lines, y = [], iter(cells), top
        for block in self._blocks:
            y -= (0.25 + _LINE_SPACING) * size
            self._texts.append(
                self._text(HEADINGS[block], self._heading_color, align, weight="bold", x=left, y=y)
            )
            for row in self._rows:
                y -= _LINE_SPACING * size
                self._texts.append(
                    self._text(row.label.replace("\n", " "), row.color, align, x=left, y=y)
                )
                y -= above * _LINE_SPACING * size
                for number, x in zip(next(lines)[::stride], places[::stride], strict=True):
                    number.set(position=(x, y), fontsize=scale * points)
                    self._texts.append(number)


def _number(value: float) -> str:
    return f"{value:.0f}" if value % 1 == 0 else f"{value:.1f}"


def _fit(places: Floats, widths: Floats) -> tuple[int, float]:
    """Shrink the numbers a little to keep them apart; failing that, skip some ticks."""
    for stride in range(1, len(places)):
        needed = (widths[::stride][1:] + widths[::stride][:-1]) / 2
        scale = float((np.abs(np.diff(places[::stride])) / needed).min())
        if scale >= _SMALLEST_SCALE:
            return stride, min(scale, 1.0)
    return max(len(places), 1), 1.0
