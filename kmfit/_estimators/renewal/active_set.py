"""Newton's method on the few values that hold mass, for a start that is near the maximum.

Most values of the table get no mass. Each step moves those that have some, and the most
promising one in each gap between them, so it costs far less than an interior-point step.
"""

from typing import NamedTuple

import numpy as np

from kmfit._estimators.core.intervals import ratio
from kmfit._estimators.likelihood.profile import Share
from kmfit._estimators.renewal.banded import Curvature
from kmfit._estimators.renewal.likelihood import Likelihood, State
from kmfit._types import Bools, Floats, Ints

_PINNED = 1e60  # a curvature that leaves a mass no freedom


class Summit(NamedTuple):
    """`multiplier` is the derivative of the greatest log-likelihood by the share's level."""

    point: Floats
    log_likelihood: float
    multiplier: float


def climb(
    likelihood: Likelihood, start: Floats, tolerance: float, most: int, share: Share | None = None
) -> Summit | None:
    """A point that meets the Kuhn-Tucker conditions, or None if none was reached."""
    sides = likelihood.probability[None] if share is None else share.sides(likelihood.probability)
    with np.errstate(all="ignore"):
        state, value = _visit(likelihood, start, share)
        for _ in range(most if np.isfinite(value) else 0):
            point, cost = state.point, likelihood.cost(state.mean)
            slope = likelihood.gain(state) + ratio(likelihood.x, point) - cost
            multiplier = 0.0
            if share is not None:
                normal = sides[1] - share.level * likelihood.probability
                multiplier = float((normal * point) @ slope / (normal**2 @ point))
                slope -= multiplier * normal
                cost = cost + np.abs(multiplier * normal)
            relative, held = slope / cost, point > 0
            if max(relative.max(), -relative[held].min()) <= tolerance:
                return Summit(point, value, multiplier)
            moving = np.flatnonzero(held | _best_in_gaps(relative, held, tolerance))
            change = np.zeros(len(point))
            change[moving] = _direction(likelihood, state, moving, slope[moving], sides[:, moving])
            floor = value - 1e-13 * (abs(value) + likelihood.n_plain + likelihood.n_biased)
            for halvings in range(30):
                state, value = _visit(likelihood, point + change / 2**halvings, share)
                if value >= floor:
                    break
            else:
                break
    return None


def _visit(likelihood: Likelihood, point: Floats, share: Share | None) -> tuple[State, float]:
    point = (
        likelihood.normalised(point)
        if share is None
        else share.imposed(point, likelihood.probability)
    )
    state = likelihood.at(point)
    return state, likelihood.value(state)


def _best_in_gaps(relative: Floats, held: Bools, least: float) -> Bools:
    promise = np.where(held, 0.0, relative)
    opens = np.append(True, held[1:])
    best = np.maximum.reduceat(promise, np.flatnonzero(opens))
    return np.asarray((promise == best[opens.cumsum() - 1]) & (promise > least))


def _direction(
    likelihood: Likelihood, state: State, moving: Ints, slope: Floats, sides: Floats
) -> Floats:
    """Newton's step for the moving masses, which keeps the probability of each of `sides`.

    Masses that it would make negative are put at 0.
    """
    point, x = state.point[moving], likelihood.x[moving]
    size = likelihood.n_plain + likelihood.n_biased
    # Two values can be alike to every term but the mean. A ridge, which fades with the slope,
    # keeps the step between them finite.
    cost = likelihood.cost(state.mean)[moving]
    diagonal = ratio(x, point**2) + (1e-9 * cost + 1e-2 * np.abs(slope)) * cost / size
    pull = likelihood.length[moving] * (np.sqrt(likelihood.n_biased) / (state.mean or 1.0))
    curvature = Curvature(likelihood, state, moving)

    def newton(pinned: Bools) -> Floats:
        solve = curvature.solver(np.where(pinned, _PINNED, diagonal))
        solved = solve(np.array([np.where(pinned, -_PINNED * point, slope), pull, *sides]))
        for row, side in enumerate(sides, 2):
            across = solved @ side
            solved -= np.outer(across / across[row], solved[row])
        change, response = solved[:2]
        # The mean's convex term, by Sherman and Morrison, as far as the system stays definite.
        margin = max(abs(1 - float(pull @ response)), 1e-10)
        return np.where(pinned, -point, change + response * (pull @ change) / margin)

    def pinning(allowed: Bools) -> Floats:
        pinned = np.zeros(len(point), bool)
        while True:
            change = newton(pinned)
            negative = allowed & (point + change < 0)
            if not negative.any():
                return change
            pinned |= negative

    change = pinning(x == 0)
    # Emptying many values at once can point downhill; stopping at the first never does.
    if not slope @ change > 0:
        change = pinning(point == 0)
    room = np.where(x > 0, 0.9 * point, point)
    fall = ratio(-change, room)
    if fall.max() <= 1:
        return change
    return np.where(fall == fall.max(), -room, np.maximum(change / fall.max(), -room))
