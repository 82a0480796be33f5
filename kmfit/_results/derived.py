"""Product-limit curves that are made from another: its robust twin, and its reverse."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from kmfit._counts import table as _counts
from kmfit._counts.table import Counts
from kmfit._errors import DataError
from kmfit._estimators.product_limit.estimate import ProductLimit
from kmfit._estimators.product_limit.robust import Influence
from kmfit._inputs.rows import Rows, compacted
from kmfit._results.record import Record
from kmfit._types import Array, Ints


def made_robust(curve: ProductLimit, rows: Rows, start_time: float | None) -> ProductLimit:
    counts, rows = curve.counts, rows.since(start_time).without_zero_weights()
    entry, size = rows.extra.get("entry"), len(rows.durations)
    if entry is not None and start_time:
        entry = np.where(entry < start_time, 0, entry)
    influence = Influence(
        counts,
        _counts.exposure(counts, rows.durations, rows.died, entry),
        rows.died,
        np.ones(size) if rows.weights is None else rows.weights,
        cluster_codes(rows),
    )
    heads = partial(_count_heads, rows, entry, counts.losses_first)
    return ProductLimit(counts, curve.settings, curve.ci_method, influence, heads)


def cluster_codes(rows: Rows) -> Ints | None:
    if (cluster := rows.extra.get("cluster")) is None:
        return None
    return (compacted(cluster) if cluster.dtype.kind == "i" else pd.factorize(cluster))[0]


def _count_heads(rows: Rows, entry: Array | None, reversed_: bool) -> Counts:
    entries = None if entry is None else (entry, None)
    heads = _counts.count(rows.durations, rows.died ^ reversed_, None, entries)
    return _counts.reverse(heads) if reversed_ else heads


def reverse(record: Record[Any]) -> Record[ProductLimit]:
    """The record of follow-up, with the censorings as its events."""
    if record.method.name != "product-limit":
        raise DataError("Only a fit by ProductLimitFitter has a reverse curve.")
    curve = ProductLimit(
        _counts.reverse(record.counts), record.curve.settings, record.method.interval
    )
    rows = record.rows and replace(record.rows, died=~record.rows.died)
    if record.robust and rows is not None:
        curve = made_robust(curve, rows, record.start_time)
    return replace(record, curve=curve, row_source=rows)
