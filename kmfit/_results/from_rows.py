"""From validated rows to what the estimators take: a table of counts, and rows placed in it."""

from dataclasses import replace

import numpy as np

from kmfit._counts import table as _counts
from kmfit._counts.sorting import order_of
from kmfit._counts.stack import stack_of
from kmfit._counts.table import Counts
from kmfit._errors import DataError
from kmfit._estimators.product_limit.robust import Sample
from kmfit._inputs.rows import Rows
from kmfit._results.cautions import cluster_codes, warn_of_gap, warn_of_thin_start
from kmfit._types import Array


def counted(rows: Rows, start_time: float | None, label: str) -> Counts:
    counts = _counts.count(rows.durations, rows.died, rows.weights, rows.margin_of("entry"))
    if start_time is not None:
        counts = _counts.from_age(counts, start_time)
    if "moved" in rows.extra or "returning" in rows.extra:
        counts = _linked(counts, rows.since(start_time))
    warn_of_gap(counts, label, "repeated" in rows.extra)
    if start_time is None and counts.late is not None and "repeated" not in rows.extra:
        warn_of_thin_start(stack_of([counts]), lambda _: label)
    return counts


def _linked(counts: Counts, rows: Rows) -> Counts:
    """Allow for the rows that continue one another."""
    weights = np.ones(len(rows.died)) if rows.weights is None else rows.weights
    if (moved := rows.extra.get("moved")) is not None and moved.any():
        counts = replace(
            counts,
            censored=_counts.totals_at(counts, rows.durations, weights * ~(moved | rows.died)),
            moved=_counts.totals_at(counts, rows.durations, weights * moved),
        )
    if (returning := rows.extra.get("returning")) is not None and returning.any():
        ages = rows.extra.get("entry", rows.durations)  # A stored table has no paired entries.
        counts = replace(counts, returned=_counts.totals_at(counts, ages, returning))
    return counts


def in_order(rows: Rows) -> Rows:
    """A copy by rising duration, in which all that follows reads memory in sequence."""
    if rows.origin.counted:
        raise DataError(
            "A table of counts cannot carry a robust variance. Fit the rows, or leave out "
            "variance='robust'."
        )
    return replace(rows, labels=None).take(order_of(rows.durations))


def entries_of(rows: Rows, start_time: float | None) -> Array | None:
    entry = rows.extra.get("entry")
    return np.where(entry < start_time, 0, entry) if entry is not None and start_time else entry


def sample_of(counts: Counts, rows: Rows, start_time: float | None) -> Sample:
    rows = rows.since(start_time)
    if rows.weights is not None and not rows.weights.all():
        rows = rows.without_zero_weights()
    moved = rows.extra.get("moved", False)
    return Sample(
        _counts.exposure(counts, rows.durations, rows.died | moved, entries_of(rows, start_time)),
        rows.died,
        np.ones(len(rows.died)) if rows.weights is None else rows.weights,
        cluster_codes(rows),
        rows.extra.get("cause"),
        moved,
    )
