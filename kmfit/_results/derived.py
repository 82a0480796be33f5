"""Product-limit curves that need the rows: the robust one, and the reverse of any."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kmfit._counts import table as _counts
from kmfit._counts.table import Counts
from kmfit._errors import DataError
from kmfit._estimators.core.curve import Settings
from kmfit._estimators.product_limit.estimate import ProductLimit
from kmfit._estimators.product_limit.robust import Influence, Sample, hazard_term
from kmfit._results.from_rows import in_order, sample_of
from kmfit._results.record import Record
from kmfit._types import Floats, Ints


def robust_curve(
    counts: Counts, settings: Settings, ci_method: str, sample: Sample
) -> ProductLimit:
    influence = Influence(sample, hazard_term(counts, sample, counts.survivors))
    return ProductLimit(counts, settings, ci_method, influence, partial(_heads, counts, sample))


def _heads(counts: Counts, sample: Sample) -> Counts:
    """The same table, counting rows rather than weights."""
    before, last = sample.exposure

    def tally(places: Ints) -> Floats:
        return np.bincount(places, minlength=len(counts.ages) + 1)[:-1].astype(np.float64)

    at_risk = (tally(before + 1) - tally(last + 1)).cumsum()
    censored = tally(last[~(sample.died | sample.moved)] + counts.losses_first)
    return Counts(
        counts.ages, tally(last[sample.died]), censored, at_risk, None, counts.losses_first
    )


def reverse(record: Record[Any]) -> Record[ProductLimit]:
    """The record of follow-up, with the censorings as its events."""
    if record.method.name != "product-limit":
        raise DataError("Only a fit by ProductLimitFitter has a reverse curve.")
    counts, settings, rows = _counts.reverse(record.counts), record.curve.settings, record.rows
    if rows is not None:
        rows = replace(rows, died=~(rows.died | rows.extra.get("moved", False)))
    if record.robust and rows is not None:
        sample = sample_of(counts, in_order(rows), record.start_time)
        curve = robust_curve(counts, settings, record.method.interval, sample)
    else:
        curve = type(record.curve)(counts, settings, record.method.interval)
    return replace(record, curve=curve, row_source=rows)
