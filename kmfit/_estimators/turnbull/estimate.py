"""Turnbull's (1976) estimate from lifetimes known only to lie in (lower, upper]."""

from functools import cached_property

import numpy as np

from kmfit._counts import table as _counts
from kmfit._counts.table import tail_sums
from kmfit._estimators.core.curve import Settings
from kmfit._estimators.likelihood.bootstrap import BootstrapCurve, Replicate, Resampling, redraw
from kmfit._estimators.likelihood.optimum import Solution, product_limit_masses
from kmfit._estimators.turnbull.solver import Spans, maximise
from kmfit._types import Floats


def innermost(lower: Floats, upper: Floats, weights: Floats) -> tuple[Floats, Floats, Spans]:
    """The only regions that can carry mass: a lower end followed at once by an upper one."""
    ages, rank = np.unique(np.append(np.maximum(lower, 0.0), upper), return_inverse=True)
    # At one age, closed lower ends come first, then upper ends, then open lower ends.
    is_open = (lower != upper) & (lower >= 0)
    opens, closes = 3 * rank[: len(lower)] + 2 * is_open, 3 * rank[len(lower) :] + 1
    ends = np.unique(np.append(opens, closes))
    inner = np.flatnonzero((ends[:-1] % 3 != 1) & (ends[1:] % 3 == 1))
    starts, stops, size = ends[inner], ends[inner + 1], len(inner)
    first, stop = np.searchsorted(starts, opens), np.searchsorted(stops, closes, side="right")
    keys, same = np.unique(first * (size + 1) + stop, return_inverse=True)
    totals = np.bincount(same, weights).astype(np.float64)
    return ages[starts // 3], ages[stops // 3], Spans(*divmod(keys, size + 1), totals, size)


def _start(spans: Spans) -> Floats:
    """The product limit if the data are only right-censored, for it is then the maximum."""
    exact = spans.stop - spans.first == 1
    if not (exact | (spans.stop == spans.size)).all():
        return np.full(spans.size, 1 / spans.size)
    deaths, _ = spans.at_ends(spans.weights * exact)
    losses, _ = spans.at_ends(spans.weights * ~exact)
    return product_limit_masses(deaths[:-1], losses[:-1])


class Turnbull(BootstrapCurve):
    """S is determined at every end point, and undetermined inside a region that has mass."""

    def __init__(
        self,
        lower: Floats,
        upper: Floats,
        weights: Floats,
        settings: Settings,
        resampling: Resampling,
        tolerance: float,
        most_iterations: int,
    ) -> None:
        died, floor = np.isfinite(upper), np.maximum(lower, 0.0)
        counts = _counts.count(np.where(died, upper, floor), died, weights)
        super().__init__(counts, settings, _counts.union([counts.ages, floor]), resampling)
        self.starts, self.stops, self._spans = innermost(lower, upper, weights)
        self._stopping = tolerance, most_iterations
        self.solution = self._solve(self._spans)
        self._wide = (self.starts < self.stops) & np.isfinite(self.stops)

    def _solve(self, spans: Spans) -> Solution:
        return maximise(spans, _start(spans), *self._stopping)

    @cached_property
    def values(self) -> Floats:
        return self._share_beyond(self.stops, self.solution.point)

    def _blanked(self, at: Floats) -> Floats:
        undetermined = self.undetermined()[0]
        return np.where(np.isin(self.ages, undetermined), np.nan, at) if len(undetermined) else at

    @cached_property
    def values_after(self) -> Floats:
        return self._blanked(self.values)

    @cached_property
    def errors_after(self) -> Floats:
        return self._blanked(self.errors)

    @cached_property
    def limits_after(self) -> Floats:
        return self._blanked(self.limits)

    def regions(self) -> Floats:
        """Rows of start, stop, and S before and after, for the regions that have mass."""
        masses = self.solution.point
        before = tail_sums(np.append(masses, 0.0))
        rows = np.array([self.starts, self.stops, before[:-1], before[1:]])
        return rows[:, masses > 0]

    def undetermined(self) -> Floats:
        """Those of the regions that have both a width and an end."""
        return self.regions()[:, self._wide[self.solution.point > 0]]

    def _area(self, values: Floats, horizon: float) -> Floats:
        """Each region's mass is spread evenly over it."""
        sloping = np.isin(self.ages, self.starts[self._wide])
        return values @ self.trapezoid_weights(horizon, sloping)

    def _replicate(self, generator: np.random.Generator) -> Replicate:
        first, stop, weights, size = self._spans
        drawn = redraw(weights, generator)
        solution = self._solve(Spans(first[drawn > 0], stop[drawn > 0], drawn[drawn > 0], size))
        values = self._share_beyond(self.stops, solution.point)
        return Replicate(values, converged=solution.convergence.converged)
