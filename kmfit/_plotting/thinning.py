"""Drawing only the points of a long curve that can be seen."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from kmfit._types import Floats, Ints

# Several to a pixel on screen, and about one to a dot in a 7-inch figure at 300 dpi.
COLUMNS = 2048
THIN_ABOVE = 4 * COLUMNS


def column_edges(ax: Axes, low: float, high: float) -> Floats:
    """Times that cut a range into columns of equal width on the axis' scale."""
    scale = ax.xaxis.get_transform()
    ends = scale.transform(np.array([low, high]))
    return np.asarray(scale.inverted().transform(np.linspace(ends[0], ends[1], COLUMNS + 1)))


def with_corners(x: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Steps as a line through their corners."""
    return np.repeat(x, 2)[1:], np.repeat(rows, 2, axis=1)[:, :-1]


def thin(x: Floats, rows: Floats, edges: Floats, is_steps: bool) -> tuple[Floats, Floats]:
    """Points to join with straight lines: each column's first, last and extreme values."""
    cuts: Ints = np.searchsorted(x, edges)
    low, high = max(int(cuts[0]) - 1, 0), min(int(cuts[-1]) + 2, len(x))
    if high - low <= THIN_ABOVE:
        seen = x[low:high], rows[:, low:high]
        return with_corners(*seen) if is_steps else seen
    starts = np.unique(np.clip(np.append(cuts, low), low, high - 1))
    lasts = np.append(starts[1:], high) - 1
    top, bottom = (pick.reduceat(rows[:, :high], starts, axis=1) for pick in (np.fmax, np.fmin))
    first, last = rows[:, starts], rows[:, lasts]
    arriving = rows[:, np.maximum(starts - 1, low)] if is_steps else first
    falling = first >= last
    heights = [
        arriving,
        first,
        np.where(falling, top, bottom),
        np.where(falling, bottom, top),
        last,
    ]
    ages = x[np.column_stack([starts, starts, starts, lasts, lasts])].ravel()
    kept = np.stack(heights, axis=-1).reshape(len(rows), -1)
    # An extreme that is also the first or last point, as on any monotone curve, is a repeat.
    fresh = np.append(True, (np.diff(ages) != 0) | (np.diff(kept, axis=1) != 0).any(axis=0))
    return ages[fresh], kept[:, fresh]


class Refresher(Artist):
    """Invisible and drawn first: thins a curve anew whenever the view has changed."""

    def __init__(self, refresh: Callable[[Floats], None]) -> None:
        super().__init__()
        self._refresh = refresh
        self._view: object = None
        self.set_zorder(-np.inf)
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        ax = self.axes
        assert isinstance(ax, Axes)
        view = ax.get_xbound(), ax.get_xscale()
        if view != self._view:
            self._view = view
            self._refresh(column_edges(ax, *view[0]))
