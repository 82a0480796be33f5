"""The windows of a renewal fit, and its solver's progress."""

from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from kmfit._plotting.axes import axes_for
from kmfit._plotting.drawing import Segments
from kmfit._plotting.text import LITERAL
from kmfit._types import Floats

_KINDS = ("X: complete", "Y: in progress at the start", "Z: cut off at the end", "W: both")


def draw_windows(segments: Segments, most: int, x_label: str, ax: Axes | None) -> Axes:
    ax, ids = axes_for(ax), segments.ids[:most]
    shown, end = segments.window < most, segments.offset + segments.duration
    for kind, label in enumerate(_KINDS):
        own = shown & (segments.kind == kind)
        rows, start = segments.window[own], segments.offset[own]
        ax.hlines(rows, start, end[own], colors=f"C{kind}", linewidth=4, label=label)
    failed = shown & (segments.kind < 2)
    color = rcParams["text.color"]
    ax.plot(end[failed], segments.window[failed], "x", color=color, label="failure")
    every = -(-len(ids) // 25)
    ax.set_yticks(range(0, len(ids), every), [str(name) for name in ids[::every]], **LITERAL)
    ax.set_ylim(len(ids) - 0.3, -0.7)
    more = f" (first {len(ids)} of {segments.total:,})" if segments.total > len(ids) else ""
    ax.set(xlabel=x_label, ylabel=f"Window{more}")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small")
    return ax


def draw_history(history: Floats, ax: Axes | None, **style: Any) -> Axes:
    ax = axes_for(ax)
    ax.plot(history, **style)
    ax.xaxis.set_major_locator(MaxNLocator(nbins="auto", integer=True))
    ax.set(xlabel="Step", ylabel="Log-likelihood")
    return ax
