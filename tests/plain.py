"""Slow versions of the formulas, straight from their definitions. They use nothing of kmfit."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np


def risk_sets(durations, events, entry=None, weights=None):
    """(age, at risk, deaths) at each age of death."""
    size = len(durations)
    entry = [0] * size if entry is None else entry
    weights = [1] * size if weights is None else weights
    rows = list(zip(durations, events, entry, weights, strict=True))
    return [
        (
            age,
            sum(w for t, _, a, w in rows if t >= age and (a < age or a == 0)),
            sum(w for t, died, _, w in rows if t == age and died),
        )
        for age in sorted({t for t, died, _, w in rows if died and w})
    ]


def survival(durations, events, time, entry=None, weights=None):
    """Exact for whole weights. It holds its last value."""
    sets = risk_sets(durations, events, entry, weights)
    return math.prod(1 - Fraction(1) * d / n for age, n, d in sets if age <= time)


def greenwood(durations, events, time, entry=None):
    sets = risk_sets(durations, events, entry)
    total = sum(Fraction(d, n * (n - d)) for age, n, d in sets if age <= time and n > d)
    return survival(durations, events, time, entry) ** 2 * total


def area(durations, events, limit, entry=None, weights=None):
    ages = sorted({0, limit, *(t for t in durations if t < limit)})
    return sum(
        float(survival(durations, events, a, entry, weights)) * (b - a) for a, b in pairwise(ages)
    )


def leave_one_out(statistic, durations, events):
    size = len(durations)
    return np.array(
        [float(statistic(np.delete(durations, i), np.delete(events, i))) for i in range(size)]
    )


def influence(statistic, weights):
    """Each weight times the derivative by it, by central differences."""
    steps = 1e-6 * np.diag(weights)
    return np.array([(statistic(weights + h) - statistic(weights - h)) / 2e-6 for h in steps])


def logrank(groups, weight):
    """`groups` holds (durations, events) pairs; `weight` takes the risk sets so far."""
    pooled = risk_sets(*(np.concatenate(column) for column in zip(*groups, strict=True)))
    score, variance = np.zeros(len(groups)), np.zeros((len(groups), len(groups)))
    for place, (age, n, d) in enumerate(pooled):
        share = np.array([(t >= age).sum() for t, _ in groups]) / n
        deaths = np.array([(e & (t == age)).sum() for t, e in groups])
        w = weight(pooled[: place + 1])
        score += w * (deaths - d * share)
        if n > 1:
            variance += w**2 * d * (n - d) / (n - 1) * (np.diag(share) - np.outer(share, share))
    return score[1:] @ np.linalg.solve(variance[1:, 1:], score[1:])


def renewal_log_likelihood(masses, far, t, x, y, z, w):
    """Vardi's (2.17) in whole steps; `far` is the part of the mean at an infinite age."""
    total = -(sum(y) + sum(w)) * math.log(masses @ t + far)
    for i in range(len(t)):
        remaining = masses[i:] @ (t[i:] - t[i] + 1) + far
        for count, chance in (
            (x[i], masses[i]),
            (y[i] + z[i], masses[i:].sum()),
            (w[i], remaining),
        ):
            total += count * math.log(max(chance, 1e-300))
    return total
