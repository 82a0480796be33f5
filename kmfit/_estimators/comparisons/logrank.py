"""The weighted log-rank test, from each group's table of counts."""

from collections.abc import Iterator, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from kmfit._counts.table import Counts, union
from kmfit._errors import DataError, listing
from kmfit._estimators.core.intervals import ratio
from kmfit._types import Floats

Weighting = str | tuple[float, float] | None
NAMED_WEIGHTINGS = ("logrank", "wilcoxon", "tarone-ware", "peto")
_BLOCK_CELLS = 1 << 17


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


def _weights(weighting: Weighting, n: Floats, d: Floats, carried: float) -> tuple[Floats, float]:
    """The weights for a run of ages, and the pooled survival to carry into the next run."""
    if weighting is None or weighting == "logrank":
        return np.ones_like(n), carried
    if weighting in ("wilcoxon", "tarone-ware"):
        return n if weighting == "wilcoxon" else np.sqrt(n), carried
    survival = carried * (1 - d / (n + (weighting == "peto"))).cumprod()
    if isinstance(weighting, str):
        return survival, float(survival[-1])
    before = np.append(carried, survival[:-1])
    return before ** weighting[0] * (1 - before) ** weighting[1], float(survival[-1])


def risk_sets(table: Counts | None, ages: Floats) -> tuple[Floats, Floats]:
    """A group's numbers at risk and deaths at rising ages; it may have no rows at all."""
    if table is None:
        return np.zeros(len(ages)), np.zeros(len(ages))
    # Searching only the stretch that these ages cover keeps the search in the cache.
    low, high = np.searchsorted(table.ages, ages[[0, -1]])
    place = low + np.searchsorted(table.ages[low : high + 1], ages)
    inside = np.minimum(place, len(table.ages) - 1)
    at_risk = table.at_risk_at(ages) if table.losses_first else table.at_risk[inside]
    return at_risk * (place == inside), table.observed[inside] * (table.ages[inside] == ages)


def _blocks(tables: Sequence[Counts | None], limit: float) -> Iterator[tuple[Floats, Floats]]:
    ages = union([t.ages[t.observed > 0] for t in tables if t is not None] or [np.empty(0)])
    ages = ages[: np.searchsorted(ages, limit, side="right")]
    length = max(_BLOCK_CELLS // len(tables), 1024)
    for start in range(0, len(ages), length):
        sets = np.array([risk_sets(table, ages[start : start + length]) for table in tables])
        yield sets[:, 0], sets[:, 1]


def scores(tables: Sequence[Counts | None], weighting: Weighting, limit: float) -> Scores:
    """For one stratum, with the hypergeometric variance."""
    size, carried = len(tables), 1.0
    observed, expected, score = np.zeros((3, size))
    covariance = np.zeros((size, size))
    for at_risk, deaths in _blocks(tables, limit):
        n, d = at_risk.sum(axis=0), deaths.sum(axis=0)
        weight, carried = _weights(weighting, n, d, carried)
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
