"""The maximum-likelihood masses for interval-censored data.

Steps of self-consistency (Turnbull, 1976) alternate with steps of the iterative convex
minorant, which is the hybrid of Wellner and Zhan (1997). Each takes linear time.
"""

from typing import NamedTuple

import numpy as np

from kmfit import _progress
from kmfit._estimators.likelihood.optimum import Convergence, Solution, kkt_residual
from kmfit._types import Floats, Ints


class Spans(NamedTuple):
    """Each distinct observation covers the regions `first` to `stop - 1`, of `size`."""

    first: Ints
    stop: Ints
    weights: Floats
    size: int

    def covered(self, masses: Floats) -> Floats:
        running = np.append(0.0, masses.cumsum())
        # A difference of running sums would lose the digits of one small mass.
        single = self.stop - self.first == 1
        return np.where(single, masses[self.first], running[self.stop] - running[self.first])

    def at_ends(self, values: Floats) -> tuple[Floats, Floats]:
        opening, closing = (np.bincount(end, values, self.size + 1) for end in self[:2])
        return opening.astype(np.float64), closing.astype(np.float64)

    def derivative(self, covered: Floats) -> Floats:
        """By each mass, over the total weight: 1 wherever the maximum has mass."""
        opening, closing = self.at_ends(self.weights / covered)
        return np.asarray((opening - closing).cumsum()[:-1] / self.weights.sum())


def _minorant_step(spans: Spans, masses: Floats) -> Floats:
    from scipy.optimize import isotonic_regression

    covered = spans.covered(masses)
    opening, closing = spans.at_ends(spans.weights / covered)
    curvature = np.add(*spans.at_ends(spans.weights / covered**2))[1:-1]
    curvature = np.maximum(curvature, 1e-6)  # 0 where a resample has no end point
    aim = masses.cumsum()[:-1] + (closing - opening)[1:-1] / curvature
    fitted = np.clip(isotonic_regression(aim, weights=curvature).x, 0.0, 1.0)
    change = np.diff(fitted, prepend=0.0, append=1.0) - masses
    relative = spans.covered(change) / covered
    for length in 0.5 ** np.arange(20):
        # The gain is summed directly, since near the maximum it is below the round-off of log L.
        feasible = length * relative.min() > -0.99
        gain = spans.weights @ np.log1p(length * relative) if feasible else -np.inf
        if gain > spans.weights.sum() * length * change.sum():
            return np.asarray(masses + length * change)
    return masses


def maximise(spans: Spans, start: Floats, tolerance: float, most: int) -> Solution:
    masses, history, total = start, [], spans.weights.sum()
    for step in _progress.steps(most + 1, "Turnbull"):
        covered = spans.covered(masses)
        history.append(float(spans.weights @ np.log(covered)))
        derivative = spans.derivative(covered)
        residual = kkt_residual(derivative - 1, total * masses)
        # Going a little past the tolerance lets a plateau at exactly one half be seen as such.
        if residual <= tolerance / 10 or step == most:
            break
        masses = _minorant_step(spans, np.maximum(masses * derivative, 0.0))
        masses[(masses * total < 1e-9) & (derivative < 1)] = 0.0
        masses /= masses.sum()
    ended = Convergence(residual <= tolerance, len(history) - 1, residual)
    return Solution(masses, history[-1], ended, np.array(history))
