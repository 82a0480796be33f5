"""The unit of durations that were made from dates, noted on the frame that holds them."""

import math
from typing import Any

import numpy as np
import pandas as pd

from kmfit._errors import warn
from kmfit._inputs.memory.columns import Column, holds_timedeltas, to_numbers
from kmfit._inputs.request import Request

_UNIT, _TOTAL = "kmfit_duration_unit", "kmfit_duration_total"


def with_unit_noted(table: Any, time_unit: str) -> Any:
    """pandas keeps `attrs` through arithmetic, so the total says which numbers are meant."""
    if isinstance(table, pd.DataFrame):
        total = float(table["duration"].to_numpy().sum())
        table = table.copy(deep=False)  # pandas 2 would hand out its cached column, unmarked.
        table.attrs = {**table.attrs, _UNIT: time_unit, _TOTAL: total}
    return table


def warn_if_mislabelled(request: Request, durations: Column) -> None:
    # Days are the default, and label nothing.
    if request.time_unit == "days" or request.input_unit is not None:
        return
    given = request.columns.get("durations")
    holder = request.data if isinstance(given, str) else given
    notes = holder.attrs if isinstance(holder, pd.Series | pd.DataFrame) else {}
    unit = notes.get(_UNIT, request.time_unit)
    if unit == request.time_unit or holds_timedeltas(durations):
        return
    total = np.sum(to_numbers(durations))
    if total > 0 and math.isclose(total, notes.get(_TOTAL, 0), rel_tol=1e-12):
        warn(
            f"durations_from_dates gave these durations in {unit}, and time_unit="
            f"{request.time_unit!r} only labels them. Pass input_unit={unit!r} to convert them."
        )
