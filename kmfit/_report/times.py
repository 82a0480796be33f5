"""The times at which a report reads the curves, and their names."""

import numpy as np

from kmfit._report.study import Study
from kmfit._types import Floats

MOST_TIMES = 3
LEAST_SHARE_AT_RISK = 0.1
# Steps that people count in, tried before those of 1, 2 and 5 times a power of ten.
_CALENDAR = {"months": [1, 3, 6, 12, 24, 60, 120], "hours": [1, 3, 6, 12, 24, 48]}


def round_times(study: Study) -> Floats:
    """A few, at which every group is observed and has a tenth of its most still at risk."""
    members = study.members
    start, end = max(record.start for record in members.records), np.inf
    for record in members.records:
        at_risk = record.counts.at_risk
        enough = record.counts.ages[at_risk >= LEAST_SHARE_AT_RISK * at_risk.max()]
        end = min(end, enough[-1], record.curve.ages[-1])
    if end <= start:
        return np.empty(0)
    view, least = members.first.view, (end - start) / (MOST_TIMES + 1)
    power = int(np.floor(np.log10(least)))
    steps = _CALENDAR.get(view.time_unit, []) if least > 0.5 else []
    for step in [*steps, *(float(f"{digit}e{power}") for digit in (1, 2, 5, 10, 20))]:
        first, last = start // step + 1, np.floor(end / step + 1e-9)
        if last - first < MOST_TIMES:
            break
    times = np.array([float(f"{turn * step:.12g}") for turn in np.arange(first, last + 1)])
    values = np.array([curve.values_at(times) for curve in study.curves])
    known = np.isfinite(values).all(axis=0) & (times <= end)
    # Before a group's first event there is no standard error to compare by.
    telling = known & ((values > 0) & ((values < 1) | study.repeats)).all(axis=0)
    return np.asarray(times[telling if telling.any() else known])


def time_name(time: float, unit: str | None) -> str:
    number = f"{time:,.10g}"
    if unit is None:
        return f"time {number}"
    return f"{number} {unit.removesuffix('s') if time == 1 else unit}"
