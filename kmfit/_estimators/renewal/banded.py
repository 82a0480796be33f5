"""Newton's system for the renewal likelihood, solved in linear time.

The Hessian is dense, but S and R follow first-order recurrences, and so do their adjoints.
With those four as unknowns beside the step itself the system is banded, apart from a
rank-one term that comes from the mean.
"""

from collections.abc import Callable

import numpy as np

from kmfit._estimators.core.intervals import ratio
from kmfit._estimators.renewal.likelihood import Likelihood, State
from kmfit._types import Floats, Ints

# The unknowns at each value: changes in S, in Q = R - step S and in the mass; two adjoints.
_S, _Q, _MASS, _ADJOINT_S, _ADJOINT_Q = range(5)
_REACH = 3  # diagonals on each side


def _put(band: Floats, row: int, column: int, values: Floats | float, shift: int = 0) -> None:
    """The coefficient, in equation `row` at value i, of unknown `column` at i + shift."""
    nodes = slice(max(shift, 0), len(band) + min(shift, 0))
    band[nodes, column, 2 * _REACH + row - column - 5 * shift] = values


class Curvature:
    """That of the S and R terms, for changes in the masses at `moving`, or in all of them."""

    def __init__(self, likelihood: Likelihood, state: State, moving: Ints | None = None) -> None:
        if moving is None:
            moving = np.arange(len(state.point))
        # Dividing every curvature by N^2 brings the adjoints to the scale of the masses.
        self._unit = unit = (likelihood.n_plain + likelihood.n_biased) ** -2.0
        self._probability, self._beyond = likelihood.probability[moving], likelihood.beyond[moving]
        size, end, length = len(moving), moving[-1] + 1, likelihood.length[moving]
        gap = length[1:] - length[:-1]

        # The terms at a value that does not move belong to the next one that does.
        each = ratio(likelihood.y_or_z[:end], state.survival[:end] ** 2)
        of_s = np.add.reduceat(each, np.append(0, moving[:-1] + 1))
        spans = np.flatnonzero(likelihood.w)
        owner = np.searchsorted(moving, spans)
        lever = length[owner] - likelihood.length[spans] + likelihood.step
        each = likelihood.w[spans] / state.remaining[spans] ** 2
        of_q, of_both, through_r = (np.bincount(owner, each * lever**n, size) for n in range(3))

        self._band = band = np.zeros((size, 5, 3 * _REACH + 1))
        _put(band, 0, _ADJOINT_S, 1.0)
        _put(band, 0, _ADJOINT_S, -1.0, shift=-1)
        _put(band, 0, _ADJOINT_Q, -gap, shift=-1)
        _put(band, 0, _S, -unit * (of_s + through_r))
        _put(band, 0, _Q, -unit * of_both)
        _put(band, 1, _ADJOINT_Q, 1.0)
        _put(band, 1, _ADJOINT_Q, -1.0, shift=-1)
        _put(band, 1, _S, -unit * of_both)
        _put(band, 1, _Q, -unit * of_q)
        _put(band, 3, _S, 1.0)
        _put(band, 3, _S, -1.0, shift=1)
        _put(band, 3, _MASS, -self._probability)
        _put(band, 4, _Q, 1.0)
        _put(band, 4, _Q, -1.0, shift=1)
        _put(band, 4, _S, -gap, shift=1)
        _put(band, 4, _MASS, -self._beyond)

    def solver(self, diagonal: Floats) -> Callable[[Floats], Floats]:
        """Factor (this curvature + diagonal). The solver takes a right side, or rows of them."""
        from scipy.linalg.lapack import dgbtrf, dgbtrs

        band, size = self._band, 5 * len(diagonal)
        row_scale = 1 / np.maximum(self._unit * diagonal, 1.0)
        _put(band, 2, _MASS, row_scale * self._unit * diagonal)
        _put(band, 2, _ADJOINT_S, row_scale * self._probability)
        _put(band, 2, _ADJOINT_Q, row_scale * self._beyond)
        factors, pivots, _ = dgbtrf(band.reshape(size, -1).T, _REACH, _REACH)

        def solve(right: Floats) -> Floats:
            stacked = np.zeros((*right.shape[:-1], size))
            stacked[..., _MASS::5] = row_scale * self._unit * right
            solved: Floats = dgbtrs(factors, _REACH, _REACH, stacked.T, pivots, overwrite_b=True)[0]
            return solved[_MASS::5].T.copy()

        return solve
