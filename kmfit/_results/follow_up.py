"""The subjects of a fit, as lines from entry to the event or to censoring."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kmfit._errors import DataError
from kmfit._inputs.rows import Rows
from kmfit._results.causes import cause_name
from kmfit._results.record import Record
from kmfit._types import Floats, Ints


class FollowUp(NamedTuple):
    """The arguments of `draw_follow_up`."""

    durations: Floats
    outcomes: Ints
    entry: Floats | None
    places: Ints
    names: list[Any] | None
    outcome_names: list[str]
    y_label: str


def follow_up(record: Record[Any], most: int, sort: bool) -> FollowUp:
    rows = _rows(record)
    by_subject = _by_id if "id" in rows.extra else _by_row
    picked, places, names, total = by_subject(rows, most, sort)
    rows = rows.take(picked)
    outcomes = np.asarray(rows.extra.get("cause", 1) * rows.died, dtype=np.int64)
    durations, entry = rows.durations.astype(np.float64), rows.extra.get("entry")
    outcomes = np.where(rows.extra.get("moved", False), -1, outcomes)
    events = [cause_name(cause) for cause in rows.cause_names] or ["Event"]
    part = f" ({most:,} of {total:,}, evenly spaced)" if total > most else ""
    return FollowUp(
        durations, outcomes, entry, places, names, ["Censored", *events], f"Subject{part}"
    )


def _rows(record: Record[Any]) -> Rows:
    """Without late entry, the table of counts says all that the rows would."""
    counts, rows = record.counts, record.rows
    if record.method.no_risk_sets:
        raise DataError(
            f"A fit by the {record.method.name} method has no single time for each subject, so "
            "there are no lines to draw. Use plot, or plot_windows for a renewal fit."
        )
    if rows is not None and rows.margin is None:
        return rows.since(record.start_time).without_zero_weights()
    if counts.late is not None or counts.moved is not None:
        raise DataError(
            "This fit holds counts, which do not say whose entry goes with whose exit. "
            "Fit the rows, in memory, to draw them."
        )
    by_cause = record.all_causes.deaths if record.method.estimand == "incidence" else {}
    weights = np.column_stack([*(by_cause.values() or [counts.observed]), counts.censored])
    place, kind = np.nonzero(weights)
    died, names = kind < weights.shape[1] - 1, tuple(by_cause)
    return Rows(counts.ages[place], died, weights[place, kind], {"cause": kind + 1}, names)


def _spaced(total: int, most: int) -> Ints:
    return np.linspace(0, total - 1, min(total, most)).round().astype(np.int64)


def _by_row(rows: Rows, most: int, sort: bool) -> tuple[Ints, Ints, list[Any] | None, int]:
    """A row with a whole weight stands for that many subjects."""
    order = np.lexsort((~rows.died, rows.durations)) if sort else np.arange(len(rows.died))
    if rows.weights is not None and not (rows.weights % 1).any():
        ends = rows.weights[order].cumsum()
    else:
        ends = np.arange(1.0, len(order) + 1)
    total = int(ends[-1])
    picked = order[np.searchsorted(ends, _spaced(total, most), side="right")]
    is_named = rows.labels is not None and not pd.api.types.is_integer_dtype(rows.labels)
    names = list(rows.labels[picked]) if rows.labels is not None and is_named else None
    return picked, np.arange(len(picked)), names, total


def _by_id(rows: Rows, most: int, sort: bool) -> tuple[Ints, Ints, list[Any] | None, int]:
    codes, ids = pd.factorize(rows.extra["id"])
    last = pd.Series(rows.durations).groupby(codes).max().to_numpy()
    order = np.argsort(last, kind="stable") if sort else np.arange(len(ids))
    shown = order[_spaced(len(ids), most)]
    places = pd.Index(shown).get_indexer(pd.Index(codes))
    picked = np.flatnonzero(places >= 0)
    return picked, places[picked], list(ids[shown]), len(ids)
