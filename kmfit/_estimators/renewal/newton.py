"""A primal-dual interior-point solver for the renewal likelihood, O(h) a step."""

from collections.abc import Callable

import numpy as np

from kmfit import _progress
from kmfit._estimators.renewal.banded import Curvature
from kmfit._estimators.renewal.likelihood import Likelihood, State
from kmfit._types import Floats

_TO_BOUNDARY = 0.995


def _with_mean_term(
    likelihood: Likelihood, state: State, solve: Callable[[Floats], Floats]
) -> Callable[[Floats], Floats]:
    """Add the convex term by Sherman and Morrison, as far as the system stays definite."""
    if not likelihood.n_biased:
        return solve
    pull = likelihood.length * np.sqrt(likelihood.n_biased) / state.mean
    response = solve(pull)
    margin = max(abs(1 - float(pull @ response)), 1e-10)

    def solve_all(right: Floats) -> Floats:
        return solve(right) + response * (response @ right) / margin

    return solve_all


def _longest_step(values: Floats, change: Floats) -> float:
    fastest_fall = float((-change / values).max())
    return 1.0 if fastest_fall <= _TO_BOUNDARY else _TO_BOUNDARY / fastest_fall


def solve_newton(likelihood: Likelihood, tolerance: float, most: int) -> tuple[Floats, list[float]]:
    """The best point, and the log-likelihood at the start and after each step.

    Each mass p has a dual z, and p z is driven to x, by Mehrotra's predictor and corrector.
    """
    x, free = likelihood.x, likelihood.x == 0
    state = likelihood.at(likelihood.start())
    dual = likelihood.cost(state.mean)
    history: list[float] = []
    best, least = state.point, np.inf
    for step in _progress.steps(most + 1, "Newton steps"):
        scaled = likelihood.at(likelihood.normalised(state.point))
        history.append(likelihood.value(scaled))
        residual = likelihood.residual(scaled, likelihood.gain(scaled))
        stalled = least <= tolerance and residual > least / 2
        if residual < least:
            best, least = scaled.point, residual
        # A few steps past the tolerance settle which masses are really 0.
        if least <= 1e-4 * tolerance or stalled or step == most:
            break

        point = state.point
        slope = likelihood.gain(state) - likelihood.cost(state.mean)
        solve = Curvature(likelihood, state).solver(dual / point)
        solve = _with_mean_term(likelihood, state, solve)
        change = solve(slope + x / point)
        dual_change = (x - dual * change) / point - dual
        barrier, target = 0.0, x
        if free.any():
            gap = float((point * dual)[free].mean())
            reached = (point + _longest_step(point, change) * change) * (
                dual + _longest_step(dual, dual_change) * dual_change
            )
            barrier = max(gap * min(float(reached[free].mean()) / gap, 1.0) ** 3, 1e-18)
            target = x + free * (barrier - change * dual_change)
            change = solve(slope + target / point)
        rise = float((slope + (x + free * barrier) / point) @ change)
        if rise <= 0:  # The corrector points downhill; the plain direction never does.
            target = x + free * barrier
            change = solve(slope + target / point)
        if not np.isfinite(change).all():
            break
        dual_change = (target - dual * change) / point - dual
        state = _line_search(likelihood, state, change, barrier * free)
        dual = dual + _longest_step(dual, dual_change) * dual_change
    return best, history


def _line_search(likelihood: Likelihood, state: State, change: Floats, barrier: Floats) -> State:
    def merit(at: State) -> float:
        return likelihood.value(at) + float(barrier @ np.log(at.point))

    length, current = _longest_step(state.point, change), merit(state)
    round_off = 1e-13 * (abs(current) + likelihood.n_plain + likelihood.n_biased)
    for _ in range(30):
        trial = likelihood.at(state.point + length * change)
        if merit(trial) >= current - round_off:
            break
        length /= 2
    return trial
