"""The keywords of the plotting methods, each declared once."""

from typing import Annotated, Any, TypedDict

from kmfit._options import Option
from kmfit._plotting.drawing import AtRiskCounts


class PlotOptions(TypedDict, total=False):
    show_censors: Annotated[
        bool | None,
        Option("bool, optional", "Mark the censored. On by default, for up to 300 times."),
    ]
    at_risk_counts: Annotated[
        AtRiskCounts,
        Option(
            'bool or list of {"at_risk", "observed", "censored"}',
            "Put a table under the Axes. Fits drawn in turn on one Axes share it.",
            False,
        ),
    ]
    show_median: Annotated[bool, Option("bool", "Draw guides from one half to the median.", False)]
    percent: Annotated[bool, Option("bool", "Label the vertical axis in percent.", False)]
    label: Annotated[str | None, Option("str, optional", "The curve's name in the legend.")]
    title: Annotated[str | None, Option("str, optional", "Above the Axes.")]
    xlabel: Annotated[str | None, Option("str, optional", "Under the time axis.")]
    ylabel: Annotated[str | None, Option("str, optional", "Beside the vertical axis.")]
    figsize: Annotated[
        tuple[float, float] | None, Option("tuple, optional", "Draw in a new figure of this size.")
    ]
    legend: Annotated[bool | str, Option("bool or str", "Whether, or where, to show it.", True)]
    ci_alpha: Annotated[float, Option("float", "The opacity of the band.", 0.2)]
    censor_styles: Annotated[
        dict[str, Any] | None, Option("dict, optional", "Line properties of the censoring marks.")
    ]
    colors: Annotated[Any, Option("list or dict, optional", "In the curves' order, or by label.")]
    linestyles: Annotated[Any, Option("list or dict, optional", "Likewise.")]
