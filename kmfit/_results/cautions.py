"""Warnings that a table of counts may not support its curve."""

from kmfit._counts.table import Counts, last_gap
from kmfit._errors import warn


def warn_of_gap(counts: Counts, label: str) -> None:
    if (gap := last_gap(counts)) is not None:
        warn(
            f"{label}: nobody is left at risk at age {gap[0]:g}, before later entries, so "
            f"the curve is not determined across that gap. Build the fitter with "
            f"start_time={gap[1]:g} to condition on survival to that age."
        )
