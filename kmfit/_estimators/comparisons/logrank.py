"""The weighted log-rank test, from each group's table of counts."""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from kmfit._counts.risk_sets import RiskSets
from kmfit._counts.segments import Segments
from kmfit._counts.sorting import run_starts
from kmfit._errors import DataError, listing
from kmfit._estimators.core.intervals import ratio
from kmfit._types import Floats, Ints

Weighting = str | tuple[float, float] | None
NAMED_WEIGHTINGS = ("logrank", "wilcoxon", "tarone-ware", "peto")


class Scores(NamedTuple):
    """By group: deaths observed and expected, their weighted difference, and its covariance."""

    observed: Floats
    expected: Floats
    score: Floats
    covariance: Floats


def total(strata: Sequence[Scores]) -> Scores:
    return Scores(*(np.sum(part, axis=0) for part in zip(*strata, strict=True)))


def check_weighting(weighting: Weighting) -> None:
    if isinstance(weighting, tuple | list):
        valid = len(weighting) == 2 and all(isinstance(p, Real) and p >= 0 for p in weighting)
    else:
        valid = weighting is None or weighting in NAMED_WEIGHTINGS
    if not valid:
        raise ValueError(
            f"weighting={weighting!r} is not known. Use one of {listing(NAMED_WEIGHTINGS)}, "
            "or a Fleming-Harrington pair (p, q) of numbers that are 0 or more."
        )


class _Weigher:
    """Weights for each block of risk sets in turn, carrying the pooled survival between them."""

    def __init__(self, weighting: Weighting) -> None:
        self._weighting = weighting or "logrank"
        self._stratum, self._survival = -1, 1.0

    def __call__(self, stratum: Ints, n: Floats, d: Floats) -> Floats:
        weighting = self._weighting
        if weighting == "logrank":
            return np.ones_like(n)
        if weighting in ("wilcoxon", "tarone-ware"):
            return n if weighting == "wilcoxon" else np.sqrt(n)
        carried = self._survival if stratum[0] == self._stratum else 1.0
        strata = Segments(np.diff(np.flatnonzero(run_starts(stratum)), append=len(n)))
        survival = strata.cumprod(1 - d / (n + (weighting == "peto")))
        survival[strata[0]] *= carried
        self._stratum, self._survival = stratum[-1], survival[-1]
        if isinstance(weighting, str):
            return survival
        before = strata.preceding(survival, 1.0)
        before[0] = carried
        weights: Floats = before ** weighting[0] * (1 - before) ** weighting[1]
        return weights


def scores(blocks: Iterable[RiskSets], size: int, weighting: Weighting) -> Scores:
    """For `size` groups, summed over the strata, with the hypergeometric variance."""
    observed, expected, score = np.zeros((3, size))
    covariance, weigh = np.zeros((size, size)), _Weigher(weighting)
    for _, stratum, at_risk, deaths in blocks:
        n, d = at_risk.sum(axis=0), deaths.sum(axis=0)
        weight = weigh(stratum, n, d)
        share = at_risk / n
        observed += deaths.sum(axis=1)
        expected += share @ d
        score += deaths @ weight - share @ (weight * d)
        covariance -= (share * (weight**2 * d * ratio(n - d, n - 1))) @ share.T
    # Each row sums to 0. Using that avoids subtracting nearly equal numbers.
    np.fill_diagonal(covariance, 0.0)
    np.fill_diagonal(covariance, -covariance.sum(axis=1))
    return Scores(observed, expected, score, covariance)


def chi_square(score: Floats, covariance: Floats) -> tuple[float, int]:
    """The quadratic form and its rank. A group that carries no information drops out."""
    spread = np.sqrt(np.diag(covariance))
    informative = spread > 0
    if not informative.any():
        raise nothing_to_compare()
    spread = spread[informative]
    correlation = covariance[np.ix_(informative, informative)] / np.outer(spread, spread)
    sizes, directions = np.linalg.eigh(correlation)
    kept = sizes > 1e-10
    along = (score[informative] / spread) @ directions[:, kept]
    return float((along**2 / sizes[kept]).sum()), int(kept.sum())


def trend_chi_square(score: Floats, covariance: Floats, doses: Floats) -> float:
    doses = doses - doses.mean()
    variance = float(doses @ covariance @ doses)
    if variance <= 1e-12 * float(doses**2 @ np.diag(covariance)):
        raise nothing_to_compare()
    return float(doses @ score) ** 2 / variance


def nothing_to_compare() -> DataError:
    return DataError(
        "The test has no variance, so there is no p-value. It needs an event, with survivors, "
        "at an age when groups that it compares are both at risk."
    )


def p_value(statistic: float, degrees_of_freedom: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(degrees_of_freedom, statistic))
