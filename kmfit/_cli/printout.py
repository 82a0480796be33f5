"""What the command prints, and the table that it writes."""

import re
from typing import Any

import numpy as np
import pandas as pd

from kmfit import AalenJohansenFitter, DataError, GroupedFit, NelsonAalenFitter
from kmfit._comparisons.result import headline
from kmfit._estimators.actuarial import round_width
from kmfit._inputs.coarsen import from_steps
from kmfit._results.frames import readable

MOST_ROWS_PRINTED = 100


def curve_table(groups: GroupedFit[Any], times: list[float] | None, grouped: bool) -> pd.DataFrame:
    """The groups' summaries, with the hazard or incidences of the fitters that have them."""
    table = groups.summary(times)
    extras = [
        _extra_columns(fit, fit.timeline if times is None else times) for fit in groups.values()
    ]
    if extras[0] is not None:
        table = pd.concat([table, pd.concat(extras, ignore_index=True)], axis=1)
    return table if grouped else table.iloc[:, 1:]


def _extra_columns(fit: Any, times: Any) -> pd.DataFrame | None:
    if isinstance(fit, NelsonAalenFitter):
        return pd.DataFrame({"cumulative_hazard": fit.predict(times)})
    if isinstance(fit, AalenJohansenFitter):
        causes = fit.cumulative_incidence_.columns
        return pd.DataFrame(
            {
                f"incidence_{cause}": fit.incidence_summary(times, cause).incidence
                for cause in causes
            }
        )
    return None


def _printed(table: pd.DataFrame) -> str:
    def cell(value: Any) -> str:
        # A control character in a group's name must not reach the terminal.
        return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", readable(value))

    shown = table.head(MOST_ROWS_PRINTED).map(cell).rename(columns=cell)
    more = len(table) - len(shown)
    return shown.to_string(index=False) + (f"\n... and {more:,} more rows" if more else "")


def report(groups: GroupedFit[Any], times: list[float] | None, grouped: bool) -> str:
    overview = groups.overview()
    if grouped:
        overview = overview.reset_index(allow_duplicates=True)
    note = ""
    if times is None and sum(len(fit.timeline) for fit in groups.values()) > MOST_ROWS_PRINTED:
        longest = max(fit.timeline[-1] for fit in groups.values())
        width = round_width(longest)
        times = from_steps(np.arange(longest // width + 1), width).tolist()
        note = "\nShown at round times. Choose others with --at, or write them all with --csv."
    table = curve_table(groups, times, grouped)
    labels, estimates = table.iloc[:, : 2 + grouped], table.iloc[:, 2 + grouped :]
    table = pd.concat([labels, estimates.map("{:.4f}".format, na_action="ignore")], axis=1)
    parts = [_printed(overview), _printed(table) + note]
    if len(groups) > 1:
        try:
            parts.append(f"Log-rank test: {headline(groups.logrank())}")
        except DataError as error:
            parts.append(f"No log-rank test. {error}")
    return "\n\n".join(parts)
