"""Choosing the legend's shape, and whether it and the notes have room inside the Axes."""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from typing import Any, NamedTuple

from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from kmfit._plotting import layout
from kmfit._plotting.arranger import PAD, Arranger, pack
from kmfit._plotting.room import Room, size_of
from kmfit._plotting.text import Lettering, wrap
from kmfit._types import Floats

_SMALLER = 0.85
_SMALLEST_POINTS = 6.0
_WIDEST_BESIDE = 0.35  # of the width that the Axes and its labels have
_MOST_HIDDEN = 0.1  # of the Axes, by a legend at a place that the user named


class Entries(NamedTuple):
    """`names` belong to the first handles, and are shown as typed."""

    handles: Sequence[Artist]
    names: Sequence[str]
    title: str | None
    lettering: Lettering
    style: Mapping[str, Any]

    def legend(self, parent: Any, **shape: Any) -> Legend:
        others = [str(other.get_label()) for other in self.handles[len(self.names) :]]
        size = {} if self.lettering.size is None else {"fontsize": self.lettering.size}
        legend: Legend = parent.legend(
            self.handles, ["curve"] * len(self.names) + others, **{**size, **shape, **self.style}
        )
        for text, name in zip(legend.get_texts(), self.names, strict=False):
            self.lettering.write(text, name)
        if self.title:
            legend.set_title("title")
            title = self.lettering.write(legend.get_title(), self.title)
            if rcParams["legend.title_fontsize"] is None:
                title.set_fontsize(legend.get_texts()[0].get_fontsize())
        return legend

    @property
    def smaller(self) -> float:
        size = FontProperties(size=self.lettering.size or rcParams["legend.fontsize"])
        return _smaller(size.get_size_in_points())


def _smaller(points: float) -> float:
    return min(points, max(_SMALLER * points, _SMALLEST_POINTS))


class Planner:
    """Works with the size that the Axes will have once the figure is laid out."""

    def __init__(self, ax: Axes) -> None:
        self._ax, self._arranger = ax, Arranger.of(ax)
        self._room = Room(ax)
        self._size = layout.expected_size(ax)
        self._width = 0.92 * layout.cell_size(ax)[0]
        self.went_outside = False

    def _share(self, artist: Artist) -> Floats:
        pad = 2.5 * PAD * self._ax.figure.dpi / 72
        share: Floats = (size_of(artist.get_window_extent()) + pad) / self._size
        return share

    def _fits(self, legend: Legend | None = None, room: Room | None = None) -> bool:
        blocks = [block for block in (legend, *self._arranger.notes) if block is not None]
        orders = [self._arranger.corner_order(block is legend) for block in blocks]
        return pack(room or deepcopy(self._room), [self._share(b) for b in blocks], orders)[1]

    def add_note(self, note: Text) -> None:
        """Inside as it is, or smaller, or in shorter lines; or else beneath."""
        self._arranger.notes.append(note)
        text, points = note.get_text(), float(note.get_fontsize())
        for size, width in ((points, 0.9), (_smaller(points), 0.9), (_smaller(points), 0.55)):
            note.set(text=text, fontsize=size)
            wrap(note, width * self._size[0])
            if self._fits():
                return
        note.set(text=text, fontsize=points)
        wrap(note, self._width)
        self._arranger.notes_beneath.append(self._arranger.notes.pop())
        self.went_outside = True

    def add_legend(self, entries: Entries, where: Any) -> None:
        if {"loc", "bbox_to_anchor"} & entries.style.keys():
            self._arranger.adopt_legend(entries.legend(self._ax), "fixed")
        elif where == "outside" or not self._add_inside(entries, where):
            self._add_outside(entries)

    def _shapes(self, entries: Entries) -> Iterator[dict[str, Any]]:
        yield {}
        for columns in range(1, min(len(entries.handles), 3) + 1):
            yield {"ncols": columns, **_tight(entries)}

    def _add_inside(self, entries: Entries, where: Any) -> bool:
        is_free = where in ("best", 0)
        for shape in self._shapes(entries):
            legend = entries.legend(self._ax, loc="center" if is_free else where, **shape)
            if self._fits(legend) if is_free else self._is_clear(legend):
                self._arranger.adopt_legend(legend, "free" if is_free else "fixed")
                return True
            if not is_free and not shape and self._share(legend).prod() < _MOST_HIDDEN:
                self._arranger.adopt_legend(legend, "fixed")
                return True
        return False

    def _is_clear(self, legend: Legend) -> bool:
        """Whether a legend at a named place is off the curves, and leaves room for the notes."""
        now, share = legend.get_window_extent(), self._share(legend)
        slack = size_of(self._ax.bbox) - size_of(now)
        along = ((now.p0 - self._ax.bbox.p0) / slack.clip(1)).clip(0, 1).round(1)
        box, room = Bbox.from_bounds(*along * (1 - share), *share), deepcopy(self._room)
        room.take(box)
        return self._room.cost(box).is_clear and self._fits(room=room)

    def _add_outside(self, entries: Entries) -> None:
        self.went_outside = True
        beside = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0}
        for shape in ({}, _tight(entries)):
            legend = entries.legend(self._ax, frameon=False, **beside, **shape)
            width, height = legend.get_window_extent().size
            if width <= _WIDEST_BESIDE * self._width and height <= self._size[1]:
                self._arranger.adopt_legend(legend, "fixed")
                return
        legend = widest_legend(entries, self._ax, self._width, loc="center", **_tight(entries))
        self._arranger.adopt_legend(legend, "beneath")


def _tight(entries: Entries) -> dict[str, Any]:
    return {"fontsize": entries.smaller, "labelspacing": 0.25, "columnspacing": 1.0}


def widest_legend(entries: Entries, parent: Any, width: float, **shape: Any) -> Legend:
    """With as many columns as fit in `width` pixels, and names wrapped if even one does not."""
    shape |= {"frameon": False, "borderpad": 0}
    single = entries.legend(parent, **shape)
    one, gap = single.get_window_extent().width, single.columnspacing * single.prop.get_size()
    single.remove()
    most = max(int(width / (one + gap * parent.figure.dpi / 72)), 1)
    rows = -(-len(entries.handles) // most)
    legend = entries.legend(parent, ncols=-(-len(entries.handles) // rows), **shape)
    if one > width:
        key = one - max(text.get_window_extent().width for text in legend.get_texts())
        for text in legend.get_texts():
            wrap(text, width - key)
    return legend
