"""The product limits of many samples, read at once. They equal those of each sample's fit."""

from typing import NamedTuple

import numpy as np

from kmfit._counts.stack import Stack
from kmfit._estimators.core import intervals
from kmfit._estimators.core.costly import CostlyLimits
from kmfit._estimators.core.curve import Settings
from kmfit._estimators.core.survival import margin_at, round_off
from kmfit._estimators.product_limit.beta_product import Moments, ranked_deaths
from kmfit._estimators.product_limit.estimate import BETA_METHODS, effective_size, greenwood_terms
from kmfit._estimators.product_limit.stacked import StackedProductLimit
from kmfit._types import Bools, Floats, Ints

_PLACES_AT_ONCE = 8192


class Readings(NamedTuple):
    """What each sample gives; limits are stacked, and every array is samples by times."""

    survival: Floats
    limits: Floats
    quantile_limits: Floats  # by fractions, not times
    undefined: Floats  # 1 where the estimate was undefined before the tail was held


def read_together(stack: Stack, method: str, alpha: float, times: Floats, q: Floats) -> Readings:
    """With Greenwood's variance and the tail held. Nobody may enter late."""
    segments, survivors = stack.segments, stack.at_risk - stack.observed
    values = segments.cumprod(survivors / stack.at_risk)
    passed = [np.add.reduceat(stack.ages <= time, segments.starts, dtype=np.intp) for time in times]
    places = segments.starts[:, np.newaxis] + np.maximum(np.transpose(passed) - 1, 0)
    after = stack.ages[places] != times
    undefined = 1.0 * (after & (places + 1 == segments.ends[:, np.newaxis]) & (values[places] > 0))
    if method in intervals.WALD_SCALES:
        curves = StackedProductLimit(stack, Settings(alpha, "hold"), method)
        crossings = curves.quantile_limits(q)[1:] if len(q) else np.empty((2, len(places), 0))
        return Readings(values[places], curves.summary(times)[3:], crossings, undefined)

    still = np.array([survivors, survivors - stack.censored])
    if method == "wilson":
        limits: CostlyLimits = _Wilson(stack, values, still, alpha)
    else:
        factors = ranked_deaths(stack.at_risk, stack.observed)
        seen = Moments(segments.cumprod(factors.mean), segments.cumsum(factors.log_spread))
        limits = BETA_METHODS[method](seen, still, alpha)
    crossings = np.empty((2, len(places), len(q)))
    for side, column in np.ndindex(2, len(q)):
        crossings[side, :, column] = _crossings(stack, values, limits, side, 1 - q.item(column))
    found = limits.both(places.ravel(), after.ravel()).reshape(2, *places.shape)
    return Readings(values[places], found, crossings, undefined)


def _crossings(
    stack: Stack, values: Floats, limits: CostlyLimits, side: int, level: float
) -> Floats:
    """The first time in each sample at, or just after, which a limit falls to the level."""
    bound = level + margin_at(level, round_off(stack.segments.lengths.max()))
    first, last = stack.segments.starts, stack.segments.ends - 1
    found, left = np.full(len(first), np.inf), np.arange(len(first))
    while len(left):
        width = max(min(_PLACES_AT_ONCE // len(left), int((last - first).max()) + 1), 1)
        block = np.minimum(first[:, np.newaxis] + np.arange(width), last[:, np.newaxis])
        # With nobody entering, a limit is no higher just after a time than at it.
        after = (block < last[:, np.newaxis]) | (values[block] == 0)
        reached = limits.at_most(side, block.ravel(), after.ravel(), bound).reshape(block.shape)
        done = reached.any(axis=1)
        found[left[done]] = stack.ages[first[done] + reached[done].argmax(axis=1)]
        going = ~done & (first + width <= last)
        left, first, last = left[going], first[going] + width, last[going]
    return found


class _Wilson(CostlyLimits):
    def __init__(self, stack: Stack, values: Floats, still: Floats, alpha: float) -> None:
        self._values, self._still, self._alpha = values, still, alpha
        self._variance = stack.segments.cumsum(greenwood_terms(stack.at_risk, stack.observed))
        self._events = stack.segments.cumsum(stack.observed.copy())

    def limit(self, side: int, places: Ints, after: Bools | bool) -> Floats:
        values, still = self._values[places], self._still[1 * after, places]
        size = effective_size(values, self._variance[places], still, self._events[places])
        return np.asarray(intervals.wilson(values, size, self._alpha)[side])

    def floors(self, side: int, starts: Ints) -> Floats:
        return np.zeros(len(starts))
