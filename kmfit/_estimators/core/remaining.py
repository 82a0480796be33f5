"""What a curve says of those who are known to be alive at some age."""

import numpy as np

from kmfit._errors import DataError
from kmfit._estimators.core.survival import SurvivalCurve
from kmfit._types import Floats


def remaining_life(curve: SurvivalCurve, ages: Floats, q: float) -> Floats:
    """How long until S falls to 1 - q of its value at each age; NaN where that is 0 or unknown."""
    values = curve.values_at(curve.ages)
    between = np.append(curve.values_after[:-1], values[-1])
    known = ~np.isnan(values)
    x, y = curve.ages[known], np.fmin(values, between)[known]
    if (np.diff(y) > curve.slack).any() or (between > values + curve.slack).any():
        raise DataError(
            "This curve rises somewhere, so it has no remaining life. Use ProductLimitFitter."
        )
    alive = curve.values_at(ages)
    level = (1 - q) * alive
    place = np.searchsorted(-np.minimum.accumulate(y), -level * (1 + curve.slack))
    reached = np.append(x, np.inf)[place]
    if not curve.is_steps:
        inside = np.flatnonzero((place > 0) & (place < len(x)))
        to, since = place[inside], place[inside] - 1
        reached[inside] -= (x[to] - x[since]) * (level[inside] - y[to]) / (y[since] - y[to])
    if curve.drops_to_zero:
        reached = np.minimum(reached, curve.ages[-1])
    return np.where(alive > 0, np.maximum(reached - ages, 0.0), np.nan)
