"""The likelihood of interval-censored data, with S held fixed at one time."""

import numpy as np

from kmfit._estimators.likelihood.optimum import Solution
from kmfit._estimators.likelihood.profile import Profile, Share, UnsolvedError
from kmfit._estimators.turnbull.regions import Intervals
from kmfit._estimators.turnbull.solver import minorant_step
from kmfit._types import Floats

# A bound on the log-likelihood still to be gained. What is really left is about its square.
_SHORTFALL = 0.01


class TurnbullProfile(Profile):
    def __init__(self, intervals: Intervals, solution: Solution, time: float, most: int) -> None:
        # The constraint can call for mass at the time itself, and just after it.
        at, after = intervals.codes(time)
        points = np.union1d(intervals.stops, [at, after])
        self._spans, self._first = intervals.spans(points), int(np.searchsorted(points, after))
        self._greatest, self._most = solution.log_likelihood, most
        self._masses: Floats = np.zeros(len(points))
        self._masses[np.searchsorted(points, intervals.stops)] = solution.point
        self.best = (
            min(float(solution.point[intervals.starts > at].sum()), 1.0),
            min(float(solution.point[intervals.stops > at].sum()), 1.0),
        )
        self.size = self._spans.total**0.8

    def deviance(self, level: float) -> tuple[float, float]:
        spans, first, share = self._spans, self._first, Share(self._first, level)
        masses, shares = share.imposed(self._masses), np.array([1 - level, level])
        for _ in range(self._most):
            covered = spans.covered(masses)
            derivative = spans.derivative(covered)
            expected = np.maximum(masses * derivative, 0.0)
            # The likelihood is concave, so it lies below its tangent plane.
            steepest = np.maximum.reduceat(derivative, [0, first])
            if spans.total * (shares @ steepest - 1) <= _SHORTFALL:
                self._masses = masses
                before, after = np.add.reduceat(expected, [0, first]) / shares
                fall = self._greatest - float(spans.weights @ np.log(covered))
                return 2 * fall, 2 * spans.total * float(before - after)
            masses = minorant_step(spans, share.imposed(expected), share)
        raise UnsolvedError
