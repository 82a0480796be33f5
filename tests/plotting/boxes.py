"""Judging a figure by the boxes of what a backend really draws."""

import io
from itertools import combinations
from unittest import mock

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from kmfit._plotting.risk_table import RiskTable


def table_lines(ax):
    ax.figure.canvas.draw()
    (table,) = ax.findobj(RiskTable)
    lines = {}
    for text in table.findobj(Text):
        lines.setdefault(text.get_position()[1], []).append(text.get_text())
    return [" ".join(line) for line in lines.values()]


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def faults(figure, kind="png"):
    """Every text that is cut off, or that touches another text, a legend, an inset or a line."""
    drawn, found = {}, []
    draw_text, draw_figure = Text.draw, Figure.draw

    def watch_text(text, renderer):
        draw_text(text, renderer)
        if text.get_visible() and text.get_text().strip():
            drawn[text] = Text.get_window_extent(text, renderer).padded(-0.3)

    def watch_figure(self, renderer):
        drawn.clear()  # Saving may draw once for the layout, and again for good.
        draw_figure(self, renderer)
        found[:] = _faults(self, drawn, renderer)

    with (
        mock.patch.object(Text, "draw", watch_text),
        mock.patch.object(Figure, "draw", watch_figure),
    ):
        figure.savefig(io.BytesIO(), format=kind, dpi=100)
    assert drawn
    return found


def _faults(figure, texts, renderer):
    page = figure.bbox.padded(0.5)
    boxes = [(repr(text.get_text()), box, text) for text, box in texts.items()]
    for legend in figure.findobj(Legend):
        inside = set(legend.findobj(Text))
        for a, b in combinations(inside & texts.keys(), 2):
            if texts[a].overlaps(texts[b]):
                yield f"{a.get_text()!r} overlaps {b.get_text()!r}"
        boxes = [entry for entry in boxes if entry[2] not in inside]
        boxes.append(("the legend", legend.get_window_extent(renderer), legend))
    for name, box, _ in boxes:
        if not (page.contains(*box.p0) and page.contains(*box.p1)):
            yield f"{name} is cut off"
    for (one, a, _), (other, b, _) in combinations(boxes, 2):
        if a.overlaps(b):
            yield f"{one} overlaps {other}"
    for ax in figure.findobj(Axes):
        own = set(ax.findobj())
        insets = [("the inset", inset.bbox, inset) for inset in ax.child_axes]
        for name, box, artist in boxes + insets:
            if not box.overlaps(ax.bbox) or ax in artist.findobj():
                continue
            if artist not in own:
                yield f"{name} is on another Axes"
            elif _touches_a_line(ax, Bbox.intersection(box, ax.bbox)):
                yield f"{name} hides a line"


def _touches_a_line(ax, box):
    for line in ax.lines:
        path = line.get_transform().transform_path(line.get_path())
        if line.get_linestyle() == "None":
            if box.count_contains(path.vertices):
                return True
        elif np.isfinite(path.vertices).any() and path.intersects_bbox(box, filled=False):
            return True
    hatched = [c for c in ax.collections if c.get_hatch()]
    return any(
        ax.transData.transform_path(path).intersects_bbox(box)
        for collection in hatched
        for path in collection.get_paths()
    )
