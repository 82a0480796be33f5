"""The maximum-likelihood masses for interval-censored data.

Steps of self-consistency (Turnbull, 1976) alternate with steps of the iterative convex
minorant, which is the hybrid of Wellner and Zhan (1997). Each takes linear time.
"""

import numpy as np

from kmfit import _progress
from kmfit._estimators.likelihood.optimum import Convergence, Solution, kkt_residual
from kmfit._estimators.likelihood.profile import Share
from kmfit._estimators.turnbull.regions import Spans
from kmfit._types import Floats

_IMMOVABLE = 1e40  # times the total weight


def minorant_step(spans: Spans, masses: Floats, share: Share | None = None) -> Floats:
    from scipy.optimize import isotonic_regression

    covered = spans.covered(masses)
    opening, closing = spans.at_ends(spans.weights / covered)
    curvature = np.add(*spans.at_ends(spans.weights / covered**2))[1:-1]
    curvature = np.maximum(curvature, 1e-6)  # 0 where a resample has no end point
    aim = masses.cumsum()[:-1] + (closing - opening)[1:-1] / curvature
    if share is not None:
        aim[share.first - 1], curvature[share.first - 1] = 1 - share.level, _IMMOVABLE * spans.total
    fitted = np.ones(spans.size + 1)
    fitted[0], fitted[1:-1] = 0.0, isotonic_regression(aim, weights=curvature).x
    fitted = np.minimum(np.maximum(fitted, 0.0), 1.0)
    change = fitted[1:] - fitted[:-1] - masses
    relative = spans.covered(change) / covered
    steepest, drift = relative.min(), spans.total * change.sum()
    for halvings in range(20):
        length = 0.5**halvings
        # The gain is summed directly, since near the maximum it is below the round-off of log L.
        if (
            length * steepest > -0.99
            and spans.weights @ np.log1p(length * relative) > length * drift
        ):
            return np.asarray(masses + length * change)
    return masses


def maximise(spans: Spans, start: Floats, tolerance: float, most: int) -> Solution:
    masses, total = start, spans.total
    for step in _progress.steps(most + 1, "Turnbull"):
        covered = spans.covered(masses)
        derivative = spans.derivative(covered)
        residual = kkt_residual(derivative - 1, total * masses)
        # Going a little past the tolerance lets a plateau at exactly one half be seen as such.
        if residual <= tolerance / 10 or step == most:
            break
        masses = minorant_step(spans, np.maximum(masses * derivative, 0.0))
        masses[(masses * total < 1e-9) & (derivative < 1)] = 0.0
        masses /= masses.sum()
    value = float(spans.weights @ np.log(covered))
    return Solution(
        masses, value, Convergence(residual <= tolerance, step, residual), np.array([value])
    )
