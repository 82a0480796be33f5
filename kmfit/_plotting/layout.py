"""Making room in a figure for the table of numbers at risk."""

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.transforms import Bbox

from kmfit._plotting.risk_table import RiskTable


def heighten(ax: Axes, table: RiskTable) -> None:
    """Let a lone Axes in a figure of the default width keep its height above a long table."""
    figure, (width, height) = ax.figure, rcParams["figure.figsize"]
    if isinstance(figure, Figure) and len(figure.axes) == 1 and figure.get_figwidth() == width:
        needed = 0.8 * height + table.get_window_extent().height / figure.dpi
        figure.set_figheight(max(figure.get_figheight(), needed))


def make_room(ax: Axes, table: RiskTable) -> None:
    """Keep the table inside the figure, and off the Axes below."""
    figure = ax.figure
    engine = figure.figure.get_layout_engine()
    if isinstance(engine, ConstrainedLayoutEngine | TightLayoutEngine) and ax.get_subplotspec():
        return
    if isinstance(figure, Figure) and all(other.get_subplotspec() for other in figure.axes):
        figure.set_layout_engine(RepeatedTightLayout())
        return
    # No engine can move an Axes placed by hand, so it gives up some of its own space.
    box, needed = ax.get_position(), table.get_window_extent()
    x0, y0 = figure.transSubfigure.inverted().transform((needed.x0, needed.y0))
    left, bottom = box.x0 + max(0.02 - x0, 0), box.y0 + max(0.02 - y0, 0)
    if left < box.x1 and bottom < box.y1:
        in_layout = ax.get_in_layout()
        ax.set_position(Bbox.from_extents(left, bottom, box.x1, box.y1))
        ax.set_in_layout(in_layout)


class RepeatedTightLayout(TightLayoutEngine):
    """One pass moves the ticks, and so the table; a second allows for that."""

    def execute(self, fig: Figure) -> None:
        super().execute(fig)
        super().execute(fig)
