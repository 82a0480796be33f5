"""Putting curves, labels, legend and table together on one Axes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from kmfit._errors import DataError, listing, one_of
from kmfit._plotting import layout, risk_table
from kmfit._plotting.curve import MOST_MARKS_BY_DEFAULT, CurveArtists
from kmfit._plotting.drawing import AtRiskCounts, Drawing, group_label
from kmfit._plotting.text import LITERAL, add_legend

MOST_LEGEND_ENTRIES = 20
PerCurve = Sequence[Any] | Mapping[Any, Any] | None


def axes_for(ax: Axes | None, figsize: tuple[float, float] | None = None) -> Axes:
    if ax is not None:
        if not isinstance(ax, Axes):
            raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
        if figsize is not None:
            raise TypeError("figsize= makes a new figure, so it cannot go with ax=.")
        return ax
    from matplotlib import pyplot

    return pyplot.gca() if figsize is None else pyplot.figure(figsize=figsize).gca()


def draw_curves(
    drawings: list[Drawing],
    ax: Axes | None,
    *,
    show_censors: bool | None = None,
    at_risk_counts: AtRiskCounts = False,
    show_median: bool = False,
    percent: bool = False,
    note: str | None = None,
    label: str | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    figsize: tuple[float, float] | None = None,
    legend: bool | str = True,
    ci_alpha: float = 0.2,
    censor_styles: dict[str, Any] | None = None,
    colors: PerCurve = None,
    linestyles: PerCurve = None,
    **line_style: Any,
) -> Axes:
    blocks = _table_blocks(at_risk_counts, drawings)
    each = {
        "color": _per_curve("colors", colors, drawings),
        "linestyle": _per_curve("linestyles", linestyles, drawings),
    }
    if isinstance(label, list | tuple):
        raise TypeError("label= takes one name. To rename groups, rename them in the data.")
    if label is not None:
        drawings = [
            replace(d, label=str(label) if len(drawings) == 1 else f"{label}: {d.label}")
            for d in drawings
        ]
    size_is_ours = ax is None and figsize is None
    ax = axes_for(ax, figsize)
    if show_censors is None:
        show_censors = all(len(d.losses.x) <= MOST_MARKS_BY_DEFAULT for d in drawings)
    rows = []
    for place, drawing in enumerate(drawings):
        own = {name: values[place] for name, values in each.items() if values}
        curve = CurveArtists(ax, drawing, line_style | own)
        if drawing.outline.band is not None:
            curve.add_band(ci_alpha)
        if drawing.boxes is not None:
            curve.add_boxes(drawing.boxes)
        if show_censors and len(drawing.losses.x):
            curve.add_marks(censor_styles or {})
        if show_median and np.isfinite(drawing.median):
            curve.add_median_guides()
        if drawing.status is not None:
            shared = drawing.status_label is not None
            row_color = rcParams["text.color"] if shared else curve.line.get_color()
            rows.append(
                risk_table.Row(drawing.status_label or drawing.label, row_color, drawing.status)
            )

    label_axes(ax, drawings[0], percent=percent, title=title, xlabel=xlabel, ylabel=ylabel)
    if note is not None:
        _add_note(ax, drawings[0], note)
    if legend:
        _add_legend(ax, legend)
    if blocks:
        table = risk_table.RiskTable.of(ax)
        table.extend(rows, blocks)
        if size_is_ours:
            layout.heighten(ax, table)
        layout.make_room(ax, table)
    return ax


def label_axes(
    ax: Axes,
    drawing: Drawing,
    *,
    percent: bool,
    title: str | None,
    xlabel: str | None,
    ylabel: str | None,
) -> None:
    """Labels that the user has set already are kept."""
    if xlabel is not None or not ax.get_xlabel():
        ax.set_xlabel(drawing.x_label if xlabel is None else xlabel, **_as_typed(xlabel))
    if ylabel is not None or not ax.get_ylabel():
        ax.set_ylabel(drawing.y_label if ylabel is None else ylabel, **_as_typed(ylabel))
    if title is not None:
        ax.set_title(title, **LITERAL)
    if drawing.log_x:
        ax.set_xscale("log")
    if drawing.is_probability:
        ax.update_datalim([(0, 0), (0, 1)], updatex=False)
    ax.autoscale_view()
    if percent:
        ax.yaxis.set_major_formatter(PercentFormatter(xmax=1))


def _per_curve(name: str, given: PerCurve, drawings: list[Drawing]) -> list[Any]:
    if given is None:
        return []
    labels = [drawing.label for drawing in drawings]
    if isinstance(given, Mapping):
        by_label = {group_label(key): value for key, value in given.items()}
        given = [by_label[label] for label in labels if label in by_label]
    if isinstance(given, str) or len(given) < len(labels):
        raise ValueError(f"{name}= must be a list or dict with one for each of {listing(labels)}.")
    return list(given)


def _as_typed(text: str | None) -> dict[str, Any]:
    return {} if text is None else LITERAL


def _table_blocks(asked: AtRiskCounts, drawings: list[Drawing]) -> list[str]:
    if isinstance(asked, bool | np.bool_):
        asked = ["at_risk"] if asked else []
    names = [asked] if isinstance(asked, str) else asked
    blocks = [one_of("at_risk_counts", name, risk_table.HEADINGS) for name in dict.fromkeys(names)]
    lines = len(blocks) * sum(drawing.status is not None for drawing in drawings)
    if lines > risk_table.MOST_LINES:
        raise DataError(
            f"That table would have {lines} lines, and at most {risk_table.MOST_LINES} fit under "
            "a plot. Draw fewer groups, or use at_risk_table for the numbers."
        )
    return blocks


def _add_note(ax: Axes, drawing: Drawing, note: str) -> None:
    """In the left-hand corner that the curves leave empty."""
    falling = drawing.outline.y[0] > 0.5
    backing = {"facecolor": ax.get_facecolor(), "edgecolor": "none", "alpha": 0.7, "pad": 1}
    ax.text(0.04, 0.08 if falling else 0.6, note, transform=ax.transAxes, bbox=backing, **LITERAL)


def _add_legend(ax: Axes, where: bool | str) -> None:
    curves = [a for a in ax.get_children() if isinstance(a, CurveArtists) and a.line.axes is ax]
    if len(curves) > MOST_LEGEND_ENTRIES and where is True:
        if (old := ax.get_legend()) is not None:
            old.remove()
        return
    lines = [curve.line for curve in curves]
    others = [handle for handle in ax.get_legend_handles_labels()[0] if handle not in lines]
    add_legend(ax, [*lines, *others], [curve.drawing.label for curve in curves], where)
