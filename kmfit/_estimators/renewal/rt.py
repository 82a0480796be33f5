"""The RT algorithm: Vardi (1982), section 2.3. Each step takes O(h)."""

import numpy as np

from kmfit import _progress
from kmfit._estimators.renewal.likelihood import Likelihood, State
from kmfit._types import Floats


def rt_step(likelihood: Likelihood, state: State, gain: Floats) -> Floats:
    expected = likelihood.x + state.point * gain  # (2.20)
    mean = _new_mean(likelihood, expected, state.mean) if likelihood.n_biased else 1.0
    return np.asarray(expected / likelihood.cost(mean))  # (2.22)


def _new_mean(likelihood: Likelihood, expected: Floats, mean: float) -> float:
    """Solve (2.21).

    Its left side is convex and falling, so Newton's method can only overshoot downwards,
    and a bound on each fall keeps the mean positive.
    """
    top, slope = expected * likelihood.length, likelihood.n_plain * likelihood.probability
    fixed = likelihood.n_biased * likelihood.length
    for _ in range(200):
        bottom = slope * mean + fixed
        terms = top / bottom
        change = max((terms.sum() - 1) / (terms @ (slope / bottom)), -mean / 2)
        mean += change
        if abs(change) < 1e-9 * mean:  # The error is then the square of that.
            break
    return float(mean)


def solve_rt(likelihood: Likelihood, tolerance: float, most: int) -> tuple[Floats, list[float]]:
    """The last point, and the log-likelihood at the start and after each step."""
    state = likelihood.at(likelihood.start())
    history = [likelihood.value(state)]
    for _ in _progress.steps(most, "RT algorithm"):
        gain = likelihood.gain(state)
        if likelihood.residual(state, gain) <= tolerance:
            break
        # Masses fall geometrically; the floor keeps them clear of slow subnormal numbers.
        state = likelihood.at(np.maximum(rt_step(likelihood, state, gain), 1e-150))
        history.append(likelihood.value(state))
    return state.point, history
