"""The log-rank tests and Gray's test, labelled by group."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from kmfit._comparisons.members import Layout, Members
from kmfit._comparisons.result import TestResult, chi_square_result
from kmfit._counts.risk_sets import Cells, risk_sets
from kmfit._errors import DataError, listing, one_of
from kmfit._estimators.comparisons import logrank as rank
from kmfit._estimators.comparisons.gray import gray_scores
from kmfit._results.frames import as_counts
from kmfit._types import Floats

Strata = str | Sequence[str] | None
Trend: TypeAlias = "bool | Sequence[float] | Mapping[Any, float] | pd.Series[Any]"
MOST_GROUPS = 1_000
MOST_GROUPS_IN_PAIRS = 100
ADJUSTMENTS = ("holm", "bonferroni", "benjamini-hochberg", "none")


def _layout(members: Members, strata: Strata, most: int = MOST_GROUPS) -> Layout:
    for key, record in members.kinds():
        if obstacle := record.rank_test_obstacle:
            raise DataError(
                f"A rank test is not valid for group {key!r}: {obstacle}. "
                "compare_at and compare_means use each fit's own standard errors."
            )
    layout = members.layout(strata)
    if len(layout.groups) > most:
        raise DataError(f"This test takes at most {most:,} groups, not {len(layout.groups):,}.")
    return layout


def _by_stratum(members: Members, layout: Layout) -> list[list[Any]]:
    """For each stratum, the groups' curves: None where one has no rows."""
    curves: list[list[Any]] = [
        [None] * len(layout.groups) for _ in range(layout.cells.stratum.max() + 1)
    ]
    for record, group, stratum in zip(
        members.records, layout.cells.group, layout.cells.stratum, strict=True
    ):
        curves[stratum][group] = record.curve
    return curves


def _scores(
    members: Members, cells: Cells, weighting: rank.Weighting, limit: float | None
) -> rank.Scores:
    rank.check_weighting(weighting)
    blocks = risk_sets(members.stack, cells, limit=np.inf if limit is None else limit)
    return rank.scores(blocks, cells.group.max() + 1, weighting)


def _table(members: Members, layout: Layout, scores: rank.Scores) -> pd.DataFrame:
    columns = {
        "n": as_counts(np.bincount(layout.cells.group, members.stack.sizes).astype(np.float64)),
        "observed": as_counts(scores.observed),
        "expected": scores.expected,
        "score": scores.score,
        "variance": np.diag(scores.covariance).copy(),
    }
    return pd.DataFrame(columns, index=layout.groups)


def _omnibus(members: Members, layout: Layout, scores: rank.Scores) -> TestResult:
    statistic, degrees = rank.chi_square(scores.score, scores.covariance)
    return chi_square_result(statistic, degrees, _table(members, layout, scores))


def logrank(
    members: Members, weighting: rank.Weighting, strata: Strata, trend: Trend, limit: float | None
) -> TestResult:
    layout = _layout(members, strata)
    scores = _scores(members, layout.cells, weighting, limit)
    if trend is None or (isinstance(trend, bool | np.bool_) and not trend):
        return _omnibus(members, layout, scores)
    doses = _doses(trend, list(layout.groups))
    statistic = rank.trend_chi_square(scores.score, scores.covariance, doses)
    return chi_square_result(statistic, 1, _table(members, layout, scores).assign(trend=doses))


def _doses(trend: Trend, groups: list[Any]) -> Floats:
    if isinstance(trend, bool | np.bool_):
        return np.arange(1.0, len(groups) + 1)
    if isinstance(trend, pd.Series):
        trend = trend.to_dict()
    given = [trend.get(group, np.nan) for group in groups] if isinstance(trend, Mapping) else trend
    doses = np.asarray(given, dtype=float)
    if doses.shape != (len(groups),) or not np.isfinite(doses).all() or np.ptp(doses) == 0:
        raise ValueError(f"trend= needs a number for each of {listing(groups)}, not all equal.")
    return doses


def pairwise_logrank(
    members: Members, adjust: str, weighting: rank.Weighting, strata: Strata, limit: float | None
) -> TestResult:
    one_of("adjust", adjust, ADJUSTMENTS)
    layout = _layout(members, strata, MOST_GROUPS_IN_PAIRS)
    groups = list(layout.groups)
    overall = _omnibus(members, layout, _scores(members, layout.cells, weighting, limit))
    pairs, statistics = list(combinations(range(len(groups)), 2)), []
    for pair in pairs:
        scores = _scores(members, layout.cells.of_groups(pair), weighting, limit)
        variance = scores.covariance[0, 0]
        statistics.append(scores.score[0] ** 2 / variance if variance > 0 else np.nan)
    p_values = np.array([rank.p_value(statistic, 1) for statistic in statistics])
    adjusted, tested = p_values.copy(), ~np.isnan(p_values)
    adjusted[tested] = _adjusted(p_values[tested], adjust)
    table = pd.DataFrame(
        {
            "group_1": [groups[first] for first, _ in pairs],
            "group_2": [groups[second] for _, second in pairs],
            "test_statistic": statistics,
            "p_value": p_values,
            "adjusted_p_value": adjusted,
        }
    )
    return overall._replace(table=table)


def _adjusted(p_values: Floats, method: str) -> Floats:
    size, order = len(p_values), np.argsort(p_values)
    rising = p_values[order]
    if method == "bonferroni":
        rising = rising * size
    elif method == "holm":
        rising = np.maximum.accumulate(rising * np.arange(size, 0, -1))
    elif method == "benjamini-hochberg":
        rising = np.minimum.accumulate((rising * size / np.arange(1, size + 1))[::-1])[::-1]
    return np.minimum(rising, 1.0)[np.argsort(order)]


def gray_test(members: Members, cause: Any, rho: float, strata: Strata) -> TestResult:
    causes: dict[Any, None] = {}
    for key, record in members.items():
        if record.method.estimand != "incidence":
            raise DataError("gray_test compares competing risks: fit with AalenJohansenFitter.")
        if record.counts.late is not None:
            raise DataError(f"Gray's test assumes no late entry, and group {key!r} has some.")
        causes |= dict.fromkeys(record.all_causes.deaths)
    if cause not in causes:
        raise DataError(f"There is no cause {cause!r}. The causes are {listing(causes)}.")
    layout = _layout(members, strata, MOST_GROUPS_IN_PAIRS)
    curves = _by_stratum(members, layout)
    return _omnibus(members, layout, rank.total([gray_scores(row, cause, rho) for row in curves]))
