"""Both jackknives for many samples at once, where no two times tie.

Fitting each sample would take most of the interval study's time. The study checks these
against the fitters in every design.
"""

from collections.abc import Iterator

import numpy as np
from scipy import stats


def left_out(events: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield, after each observation, S and the rows of S without each subject."""
    samples, n = events.shape
    survival, without = np.ones(samples), np.ones((samples, n))
    yield survival, without
    for k in range(n):
        died, others = events[:, k, np.newaxis], n - k - 1
        survival = survival * (1 - events[:, k] / (n - k))
        without[:, :k] *= 1 - died / (n - k)
        without[:, k + 1 :] *= 1 - died / max(others, 1)
        yield survival, without


def logit(survival: np.ndarray, without: np.ndarray, t: float) -> np.ndarray:
    n = without.shape[1]
    full, reduced = 1 / (2 * n), 1 / (2 * (n - 1))
    others = np.log((without + reduced) / (1 - without + reduced))
    mean = n * np.log((survival + full) / (1 - survival + full)) - (n - 1) * others.mean(axis=1)
    reach = t * others.std(axis=1) * np.sqrt(n - 1)
    found = 0.5 + (0.5 + full) * np.tanh(np.array([mean, mean - reach, mean + reach]) / 2)
    return np.clip(found.round(12), 0, 1)


def variance(survival: np.ndarray, without: np.ndarray, t: float) -> np.ndarray:
    reach = t * without.std(axis=1) * np.sqrt(without.shape[1] - 1)
    with np.errstate(all="ignore"):
        power = np.exp(reach / (survival * np.log(survival)))
        limits = np.array([survival ** (1 / power), survival**power])
    return np.vstack([survival, np.where((survival > 0) & (survival < 1), limits, survival)])


def curves(events: np.ndarray) -> dict[str, np.ndarray]:
    """Estimates and 95% limits, each samples by observations passed."""
    t = stats.t.ppf(0.975, events.shape[1] - 1)
    steps = [(logit(*step, t), variance(*step, t)) for step in left_out(events)]
    found = np.moveaxis(steps, 0, -1)
    return {"jackknife logit": found[0], "jackknife variance": found[1]}
