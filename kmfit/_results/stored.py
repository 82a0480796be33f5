"""The columns of an `event_table`, which users store and `fit_counts` reads back."""

from typing import Any

import numpy as np

from kmfit._estimators.hazards.nelson_aalen import MeanCount
from kmfit._inputs.tables.event_table import CAUSE_PREFIX
from kmfit._results.record import Record
from kmfit._types import Floats


def event_counts(record: Record[Any]) -> dict[str, Floats]:
    counts = record.counts
    by_cause = record.all_causes.deaths if record.method.estimand == "incidence" else {}
    links = {"transferred": counts.moved, "returned": counts.returned}
    rows = record.rows if record.robust else None
    marks = {
        "repeated": isinstance(record.curve, MeanCount),
        "robust": rows is not None and not rows.are_independent,
        "conditional": bool(record.start_time),
    }
    return {
        "removed": counts.observed + counts.censored,
        "observed": counts.observed,
        "censored": counts.censored,
        "entrance": counts.entrance,
        "at_risk": counts.at_risk,
        **{f"{CAUSE_PREFIX}{cause}": events for cause, events in by_cause.items()},
        **{name: held for name, held in links.items() if held is not None},
        **{name: np.ones(len(counts.ages)) for name, holds in marks.items() if holds},
    }
