"""The artists of one curve: its line, band, censoring marks and guides."""

from typing import Any

import numpy as np
from matplotlib import cbook, rcParams
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D

from kmfit._plotting.drawing import Drawing
from kmfit._plotting.text import escaped
from kmfit._plotting.thinning import COLUMNS, THIN_ABOVE, Refresher, thin, with_corners
from kmfit._types import Floats

MOST_MARKS_BY_DEFAULT = 300


class CurveArtists(Refresher):
    """Draws a curve on creation, and stays on the Axes so that later calls can find it."""

    def __init__(self, ax: Axes, drawing: Drawing, line_style: dict[str, Any]) -> None:
        super().__init__(self._thin)
        self.drawing = drawing
        self._band: PolyCollection | None = None
        self._marks: Line2D | None = None
        x = drawing.outline.x
        self._edges = np.linspace(x[0], x[-1], COLUMNS + 1)
        self._is_long = len(x) > THIN_ABOVE
        style = {"drawstyle": "steps-post" if drawing.is_steps and not self._is_long else "default"}
        style |= cbook.normalize_kwargs(line_style, Line2D)
        (self.line,) = ax.plot(*self._line_points(), label=escaped(drawing.label), **style)  # type: ignore[arg-type]
        ax.add_artist(self)
        self._ax = ax

    def _line_points(self) -> tuple[Floats, Floats]:
        x, y, _ = self.drawing.outline
        if self._is_long:
            x, (y,) = thin(x, y[np.newaxis], self._edges, self.drawing.is_steps)
        if self.drawing.log_x:
            y = np.where(x > 0, y, np.nan)
        return x, y

    def _mark_points(self) -> tuple[Floats, Floats]:
        x, y = self.drawing.losses
        if len(x) > THIN_ABOVE:
            x, (y,) = thin(x, y[np.newaxis], self._edges, is_steps=False)
        return x, y

    def _band_polygons(self) -> list[Floats]:
        x, _, band = self.drawing.outline
        assert band is not None
        if self._is_long:
            x, band = thin(x, band, self._edges, self.drawing.is_steps)
        elif self.drawing.is_steps:
            x, band = with_corners(x, band)
            x, band = x[:-1], band[:, :-1]  # The last step has no width.
        known = np.isfinite(band).all(axis=0)
        runs = np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2)
        return [
            np.column_stack(
                [np.append(x[a:b], x[a:b][::-1]), np.append(band[0, a:b], band[1, a:b][::-1])]
            )
            for a, b in runs
        ]

    def _thin(self, edges: Floats) -> None:
        if self._is_long:
            self._edges = edges
            self.line.set_data(*self._line_points())
            if self._band is not None:
                self._band.set_verts(self._band_polygons())
            if self._marks is not None:
                self._marks.set_data(*self._mark_points())

    def add_band(self, alpha: float) -> None:
        color = self.line.get_color()
        self._band = PolyCollection(self._band_polygons(), facecolors=[color], alpha=alpha, lw=0)
        self._ax.add_collection(self._band)

    def add_marks(self, styles: dict[str, Any]) -> None:
        style = {
            "marker": "+",
            "linestyle": "none",
            "color": self.line.get_color(),
            "markersize": 1.2 * rcParams["lines.markersize"],
            "markeredgewidth": 0.8 * self.line.get_linewidth(),
            **cbook.normalize_kwargs(styles, Line2D),
        }
        self._marks = self._ax.add_line(Line2D(*self._mark_points(), **style))

    def add_boxes(self, boxes: Floats) -> None:
        corners = boxes[[[0, 2], [1, 2], [1, 3], [0, 3]]].transpose(2, 0, 1)
        color = self.line.get_color()
        collection = PolyCollection(
            list(corners), facecolors="none", edgecolors=[color], hatch="/////", linewidths=0.6
        )
        self._ax.add_collection(collection)

    def add_median_guides(self) -> None:
        median = self.drawing.median
        guide = Line2D(
            [self.drawing.outline.x[0], median, median],
            [0.5, 0.5, 0],
            color=rcParams["text.color"],
            linestyle="--",
            linewidth=0.8,
            alpha=0.6,
            zorder=1.5,
        )
        self._ax.add_line(guide)
