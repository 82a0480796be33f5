"""A weighted average of independent curves: Kaplan and Meier (1958), section 3.2."""

from collections.abc import Sequence

import numpy as np

from kmfit._estimators.core import intervals
from kmfit._estimators.core.curve import Curve
from kmfit._types import Floats


def average(curves: Sequence[Curve], limits: Sequence[float], times: Floats) -> Floats:
    """Rows of S, its error and its log-log limits.

    Each curve weighs its initial size up to its limit, and nothing after.
    """
    weight, total, variance = np.zeros((3, len(times)))
    for curve, limit in zip(curves, limits, strict=True):
        counted, size = times <= limit, curve.counts.size
        weight[counted] += size
        total[counted] += size * curve.values_at(times[counted])
        variance[counted] += (size * curve.errors_at(times[counted])) ** 2
    survival = intervals.ratio(total, weight, otherwise=np.nan)
    error = intervals.ratio(np.sqrt(variance), weight, otherwise=np.nan)
    z = intervals.normal_quantile(curves[0].settings.alpha)
    band = intervals.wald("log-log", survival, intervals.ratio(error, survival) ** 2, z)
    return np.vstack([survival, error, band])
