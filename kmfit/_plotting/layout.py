"""Making room in a figure for what stands outside an Axes."""

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.transforms import Bbox

from kmfit._plotting.room import size_of
from kmfit._types import Floats

LEAST_HEIGHT = 0.45  # of its cell. Text under a lower Axes than this is made smaller.


def cell_size(ax: Axes) -> Floats:
    """The pixels that an Axes and all its labels have between them."""
    whole, spec = size_of(ax.figure.bbox), ax.get_subplotspec()
    if spec is None:
        share = (1.25 * size_of(ax.bbox) / whole).clip(max=1)
    else:
        spec = spec.get_topmost_subplotspec()
        rows, columns = spec.get_gridspec().get_geometry()
        share = np.array([len(spec.colspan) / columns, len(spec.rowspan) / rows])
    return np.asarray(share * whole)


def expected_size(ax: Axes) -> Floats:
    """Roughly the pixels that an Axes will have after the layout engine has run."""
    whole = ax.get_tightbbox() if _is_laid_out(ax) else None
    if whole is None:
        return size_of(ax.bbox)
    is_tight = isinstance(ax.figure.figure.get_layout_engine(), TightLayoutEngine)
    margins = size_of(whole) - size_of(ax.bbox) + (0.3 if is_tight else 0.15) * ax.figure.dpi
    return np.asarray(np.maximum(cell_size(ax) - margins, 0.2 * size_of(ax.bbox)))


def is_squeezed(ax: Axes) -> bool:
    return bool(expected_size(ax)[1] < LEAST_HEIGHT * cell_size(ax)[1])


def _is_laid_out(ax: Axes) -> bool:
    engine = ax.figure.figure.get_layout_engine()
    is_active = isinstance(engine, ConstrainedLayoutEngine | TightLayoutEngine)
    return is_active and ax.get_subplotspec() is not None


def heighten(ax: Axes) -> None:
    """Let a lone Axes in a figure of the default width keep its height above all that is below."""
    figure, (width, height) = ax.figure, rcParams["figure.figsize"]
    if isinstance(figure, Figure) and len(figure.axes) == 1 and figure.get_figwidth() == width:
        whole = ax.get_tightbbox()
        assert whole is not None
        needed = 0.72 * height + (ax.bbox.y0 - whole.y0) / figure.dpi
        figure.set_figheight(max(figure.get_figheight(), needed))


def make_room(ax: Axes) -> None:
    """Keep what stands outside the Axes inside the figure, and off the Axes around it."""
    figure = ax.figure
    if _is_laid_out(ax):
        return
    if isinstance(figure, Figure) and all(other.get_subplotspec() for other in figure.axes):
        figure.set_layout_engine(RepeatedTightLayout())
        return
    # No engine can move an Axes placed by hand, so it gives up some of its own space.
    box, whole = ax.get_position(), ax.get_tightbbox()
    assert whole is not None
    x0, y0, x1, _ = whole.transformed(figure.transSubfigure.inverted()).extents
    left, bottom = box.x0 + max(0.02 - x0, 0), box.y0 + max(0.02 - y0, 0)
    right = box.x1 - max(x1 - 0.99, 0)
    if left < right and bottom < box.y1:
        in_layout = ax.get_in_layout()
        ax.set_position(Bbox.from_extents(left, bottom, right, box.y1))
        ax.set_in_layout(in_layout)


def fit_y_label(ax: Axes) -> None:
    """Give two lines to a label that would run past the top of a low Axes, and off the figure."""
    label = ax.yaxis.label
    if not _is_laid_out(ax) or "\n" in label.get_text() or "$" in label.get_text():
        return
    if label.get_window_extent().height > expected_size(ax)[1] + 0.2 * ax.figure.dpi:
        text = label.get_text()
        if spaces := [place for place, letter in enumerate(text) if letter == " "]:
            middle = min(spaces, key=lambda place: abs(2 * place - len(text)))
            label.set_text(f"{text[:middle]}\n{text[middle + 1 :]}")


def is_clipped(ax: Axes) -> bool:
    """Whether the labels of a lone Axes run off the figure, as they do in a small one."""
    whole = ax.get_tightbbox() if len(ax.figure.axes) == 1 else None
    return whole is not None and bool((whole.p0 < ax.figure.bbox.p0).any())


class RepeatedTightLayout(TightLayoutEngine):
    """One pass moves the ticks, and so the table; a second allows for that."""

    def execute(self, fig: Figure) -> None:
        super().execute(fig)
        super().execute(fig)
