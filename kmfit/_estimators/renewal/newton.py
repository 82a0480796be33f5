"""A primal-dual interior-point solver for the renewal likelihood, O(h) a step.

The Hessian is dense, but S and R follow first-order recurrences, and so do their adjoints.
With those four as unknowns beside the step itself, Newton's system is banded, apart from a
rank-one term that comes from the mean.
"""

from collections.abc import Callable

import numpy as np

from kmfit import _progress
from kmfit._estimators.core.intervals import ratio
from kmfit._estimators.renewal.likelihood import Likelihood, State
from kmfit._types import Floats

# The unknowns at each value: changes in S, in Q = R - step S and in the mass; two adjoints.
_S, _Q, _MASS, _ADJOINT_S, _ADJOINT_Q = range(5)
_REACH = 3  # diagonals on each side
_TO_BOUNDARY = 0.995


def _newton_system(
    likelihood: Likelihood, state: State, diagonal: Floats
) -> Callable[[Floats], Floats]:
    """Factor (curvature of the S and R terms + diagonal), and return its solver."""
    from scipy.linalg.lapack import dgbtrf, dgbtrs

    size, step, gap = len(diagonal), likelihood.step, likelihood.gap[:-1]
    # Dividing every curvature by N^2 brings the adjoints to the scale of the masses.
    unit = (likelihood.n_plain + likelihood.n_biased) ** -2.0
    of_s = unit * ratio(likelihood.y_or_z, state.survival**2)
    of_r = unit * ratio(likelihood.w, state.remaining**2)
    row_scale = 1 / np.maximum(unit * diagonal, 1.0)
    band = np.zeros((size, 5, 3 * _REACH + 1))

    def put(row: int, column: int, values: Floats | float, shift: int = 0) -> None:
        """The coefficient, in equation `row` at value i, of unknown `column` at i + shift."""
        nodes = slice(max(shift, 0), size + min(shift, 0))
        band[nodes, column, 2 * _REACH + row - column - 5 * shift] = values

    put(0, _ADJOINT_S, 1.0)
    put(0, _ADJOINT_S, -1.0, shift=-1)
    put(0, _ADJOINT_Q, -gap, shift=-1)
    put(0, _S, -of_s - step**2 * of_r)
    put(0, _Q, -step * of_r)
    put(1, _ADJOINT_Q, 1.0)
    put(1, _ADJOINT_Q, -1.0, shift=-1)
    put(1, _S, -step * of_r)
    put(1, _Q, -of_r)
    put(2, _MASS, row_scale * unit * diagonal)
    put(2, _ADJOINT_S, row_scale * likelihood.probability)
    put(2, _ADJOINT_Q, row_scale * likelihood.beyond)
    put(3, _S, 1.0)
    put(3, _S, -1.0, shift=1)
    put(3, _MASS, -likelihood.probability)
    put(4, _Q, 1.0)
    put(4, _Q, -1.0, shift=1)
    put(4, _S, -gap, shift=1)
    put(4, _MASS, -likelihood.beyond)
    factors, pivots, _ = dgbtrf(band.reshape(5 * size, -1).T, _REACH, _REACH, overwrite_ab=True)

    def solve(right: Floats) -> Floats:
        stacked = np.zeros(5 * size)
        stacked[_MASS::5] = row_scale * unit * right
        solved: Floats = dgbtrs(factors, _REACH, _REACH, stacked, pivots, overwrite_b=True)[0]
        return solved[_MASS::5].copy()

    return solve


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
        solve = _with_mean_term(likelihood, state, _newton_system(likelihood, state, dual / point))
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
