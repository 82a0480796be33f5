"""Dates, and the durations between them."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from kmfit._errors import DataError, listing
from kmfit._inputs import rules
from kmfit._inputs.events import Coding, distinct, invalid_events, read_outcomes
from kmfit._inputs.memory.columns import Column, heading_of, in_unit, is_scalar, pick, shared_labels
from kmfit._types import Array, Bools, Values

_MOMENT = np.dtype("datetime64[us]")
_ENDS_IN_OFFSET = r"\d:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:Z|[+-]\d\d(?::?\d\d)?)$"


def holds_dates(column: Column) -> bool:
    """Text counts too, since it cannot be a number."""
    if column.values.dtype.kind != "O":
        return column.values.dtype.kind in "MU"
    kind = pd.api.types.infer_dtype(column.series().dropna().astype(object))
    return kind in ("date", "datetime", "datetime64", "string")


def to_moments(column: Column) -> tuple[Array, bool | None]:
    """Moments, in UTC if they have a time zone; and whether they do, if any is present."""
    series = column.series().reset_index(drop=True)
    if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind == "M":
        arrow: Any = series.dtype.pyarrow_dtype
        zone = getattr(arrow, "tz", None)
        series = series.astype(pd.DatetimeTZDtype(arrow.unit, zone) if zone else _MOMENT)
    if series.isna().all():
        return np.full(len(series), "NaT", _MOMENT), None
    zoned = isinstance(series.dtype, pd.DatetimeTZDtype)
    if series.dtype.kind != "M":
        series, zoned = _parsed(column, series.astype(object))
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        series = series.dt.tz_convert(None)
    return series.to_numpy(_MOMENT), zoned


def _parsed(column: Column, objects: "pd.Series[Any]") -> tuple["pd.Series[Any]", bool]:
    if not holds_dates(column) and not isinstance(objects.dropna().iloc[0], date | str):
        raise DataError(
            f"{column.name} holds {listing(objects.dropna(), 3)}, which are not dates. Convert "
            "them, or in a spreadsheet format them as dates."
        )
    text = objects.astype("string").str.strip()
    text = text.mask(text.fillna("") == "")
    moments = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    unread = (moments.isna() & text.notna()).to_numpy()
    rules.refuse(
        unread,
        column.labels,
        column.name,
        f"not a date like 2020-01-31 ({listing(text[unread], 3)})",
        "Convert it with pandas.to_datetime(..., format=), or read the file with read_table.",
    )
    zoned = text.dropna().str.contains(_ENDS_IN_OFFSET)
    if zoned.any() and not zoned.all():
        raise DataError(f"{column.name} has a time zone on some dates only. Give one to all.")
    return moments, bool(zoned.any())


def on_one_clock(columns: list[Column]) -> list[Array]:
    moments, zoned = zip(*map(to_moments, columns), strict=True)
    if True in zoned and False in zoned:
        raise DataError(
            f"{columns[zoned.index(True)].name} has a time zone but "
            f"{columns[zoned.index(False)].name} has none. Give both one, or neither."
        )
    return list(moments)


def elapsed(start: Array, end: Array, time_unit: str) -> Array:
    """The time between dates, in the unit; or the difference between numbers."""
    spans: Array = end - start
    return in_unit(pd.Series(spans), time_unit) if spans.dtype.kind == "m" else spans


def durations_from_dates(
    start: Values,
    end: Values,
    events: Values = None,
    *,
    cutoff: Values = None,
    time_unit: str = "days",
    event_value: Any = None,
    censored_value: Any = None,
) -> pd.DataFrame:
    """Turn calendar dates into durations, events and limits of observation.

    Parameters
    ----------
    start, end : array-like of dates
        Dates, timestamps or ISO 8601 text; all with time zones, or none. `start` may be
        one date for all. A missing end is a loss at the cut-off.
    events : array-like, optional
        Whether each end was the event. By default every end was.
    cutoff : date or array-like, optional
        When observation stopped. An end after it becomes a loss at it.
    time_unit : {"seconds", "minutes", "hours", "days", "weeks", "months", "years"}
        A year is 365.25 days, and a month a twelfth of that.
    event_value, censored_value : value or list, optional
        What marks the event and the censored, as in `fit`.

    Returns
    -------
    DataFrame
        `duration`, `event` and `limit`, the time from the start to the cut-off, which is
        NaN without one. It keeps the index of the input.

    Raises
    ------
    DataError
        For a missing start, an end or cut-off before its start, or a missing end with no
        cut-off; it names the rows.

    Examples
    --------
    >>> from kmfit import durations_from_dates
    >>> start, end = ["2020-01-01"] * 3, ["2020-01-05", "2020-01-20", None]
    >>> durations_from_dates(start, end, cutoff="2020-01-11")
       duration  event  limit
    0       4.0      1   10.0
    1      10.0      0   10.0
    2      10.0      0   10.0
    """
    given = {"start": start, "end": end, "cutoff": cutoff}
    if is_scalar(end):
        raise DataError("end must be a column of dates, one for each row.")
    columns = {
        name: pick([value] if is_scalar(value) else value, name) for name, value in given.items()
    }
    paired = [columns[name] for name, value in given.items() if not is_scalar(value)]
    flags = None if events is None else pick(events, "events")
    labels = shared_labels(paired if flags is None else [*paired, flags])
    began, ended, stopped = np.broadcast_arrays(*on_one_clock(list(columns.values())))

    def refuse(mask: Bools, name: str, problem: str, advice: str) -> None:
        rules.refuse(mask, labels, name, problem, advice)

    refuse(np.isnat(began), "start", "missing", "Fill it in, or leave those rows out.")
    refuse(ended < began, "end", "before the start", "Are the two dates swapped?")
    refuse(stopped < began, "start", "after the cut-off", "Leave those rows out.")
    open_ended = np.isnat(ended)
    advice = "Pass cutoff=, the date to which such rows were followed."
    refuse(open_ended & np.isnat(stopped), "end", "missing", advice)

    coding = Coding(event_value, censored_value, heading=heading_of(events))
    coding.check(flags is not None)
    died = ~open_ended
    if flags is not None:
        died = _were_events(flags, coding, open_ended, labels)
        refuse(died & open_ended, "end", "missing for an event", "Fill in its date.")
    cut = open_ended | (ended > stopped)
    table = {
        "duration": elapsed(began, np.where(cut, stopped, ended), time_unit),
        "event": (died & ~cut).astype(np.int64),
        "limit": elapsed(began, stopped, time_unit),
    }
    return pd.DataFrame(table, index=labels)


def _were_events(flags: Column, coding: Coding, open_ended: Bools, labels: Any) -> Bools:
    """A row without an end needs no outcome."""
    known = np.ones(len(open_ended), bool)
    for rule, mask in invalid_events(distinct(flags), coding):
        excused = open_ended & (rule.problem == "missing")
        advice = rule.hint or "Say whether that end was the event."
        rules.refuse(mask & ~excused, labels, flags.name, rule.problem, advice)
        known &= ~mask
    died = np.zeros(len(known), bool)
    if known.any():
        labels = np.flatnonzero(known) if labels is None else labels[known]
        present = Column(flags.name, flags.values[known])
        died[known] = read_outcomes(present, coding, lambda m: rules.offenders(m, labels)).died
    return died
