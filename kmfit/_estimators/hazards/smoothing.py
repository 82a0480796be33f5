"""A kernel estimate of the hazard rate, corrected at both ends of the follow-up."""

import numpy as np

from kmfit._types import Floats


def default_bandwidth(span: float, deaths: float) -> float:
    """A rule of thumb that shrinks at the usual rate, deaths^(-1/5)."""
    return float(span / (2 * max(deaths, 1.0) ** 0.2))


def smoothed_hazard(
    ages: Floats, increments: Floats, times: Floats, bandwidth: float, start: float, end: float
) -> Floats:
    """Epanechnikov's kernel, times the line that restores its first two moments.

    Where the kernel overhangs (start, end), that is Gasser and Mueller's boundary
    kernel. It can dip below zero, so the estimate is cut off there.
    """
    rates = np.full(len(times), np.nan)
    for place in np.flatnonzero((times >= start) & (times <= end)):
        time = times[place]
        ends = np.clip((np.array([start, end]) - time) / bandwidth, -1, 1)
        m0, m1, m2 = (
            0.75 * np.diff(ends ** (k + 1) / (k + 1) - ends ** (k + 3) / (k + 3))[0]
            for k in range(3)
        )
        near = slice(*np.searchsorted(ages, [time - bandwidth, time + bandwidth]))
        u = (ages[near] - time) / bandwidth
        kernel = 0.75 * (1 - u**2) * (m2 - m1 * u) / (m0 * m2 - m1**2)
        rates[place] = max(kernel @ increments[near] / bandwidth, 0.0)
    return rates
