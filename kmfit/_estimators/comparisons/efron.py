"""The sums in Efron's rule for tied events, at a cost that does not grow with the ties.

At the k-th of m tied events, from 0, the risk set has shrunk by the factor 1 - k/x, where x
is its size in units of the mean risk of those m. So x >= m.
"""

import numpy as np

from kmfit._types import Floats

_DIRECT = 16


def tie_sums(x: Floats, m: Floats) -> Floats:
    """Rows of the sums over k < m of log(1 - k/x), v and v^2, with v = k/(x - k)."""
    sums = np.zeros((3, len(x)))
    at = np.flatnonzero(m > 1)
    for back in range(1, _DIRECT + 1):
        at = at[m[at] > back]
        if len(at) == 0:
            return sums
        k = m[at] - back
        v = k / (x[at] - k)
        sums[:, at] += [-np.log1p(v), v, v * v]
    sums[:, at] += _by_series(x[at], m[at] - _DIRECT)
    return sums


def _by_series(x: Floats, m: Floats) -> Floats:
    """Stirling's series and its derivatives, good to 1e-12 as x - m is 16 or more.

    Differences of gamma functions would lose their digits where x is much larger than m.
    """
    y = x - m
    log = np.log1p(m / y)

    def gap(power: int) -> Floats:
        return y**-power - x**-power

    logs = (y + 0.5) * log - m - gap(1) / 12 + gap(3) / 360 - gap(5) / 1260 + gap(7) / 1680
    first = x * (log - gap(1) / 2 + gap(2) / 12 - gap(4) / 120 + gap(6) / 252 - gap(8) / 240)
    second = x * (m / y - x * (gap(2) / 2 - gap(3) / 6 + gap(5) / 30 - gap(7) / 42 + gap(9) / 30))
    return np.array([logs, first - m, second - 2 * first + m])
