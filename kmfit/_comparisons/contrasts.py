"""Differences and ratios between groups, of survival at an age or of restricted means."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from kmfit._comparisons.members import Members, key_index, require_two
from kmfit._comparisons.result import TestResult, chi_square_result
from kmfit._errors import DataError, listing
from kmfit._estimators.comparisons import logrank as rank
from kmfit._estimators.core.intervals import normal_quantile, ratio
from kmfit._estimators.core.survival import SurvivalCurve
from kmfit._types import Floats


def compare_means(members: Members, limit: float, reference: Any) -> TestResult:
    return _compare(members, limit, reference, lambda curve: curve.mean(limit)[:2])


def compare_at(members: Members, time: float, reference: Any) -> TestResult:
    at = np.array([time])
    return _compare(members, time, reference, lambda c: (c.values_at(at)[0], c.errors_at(at)[0]))


def require_independent(members: Members) -> None:
    kept = [record.rows for record in members.records if record.robust and record.rows]
    ids = [rows.without_zero_weights().extra.get("cluster") for rows in kept]
    clusters = [pd.Series(pd.unique(held)) for held in ids if held is not None]
    if clusters and pd.concat(clusters).duplicated().any():
        raise DataError(
            "Some clusters have rows in more than one group, so the groups' estimates are not "
            "independent, as this calculation assumes."
        )


def _compare(
    members: Members,
    age: float,
    reference: Any,
    measure: Callable[[SurvivalCurve], tuple[float, float]],
) -> TestResult:
    keys = members.keys
    require_two(keys)
    require_independent(members)
    if reference is not None and reference not in keys:
        raise ValueError(f"reference={reference!r} is not one of the groups, {listing(keys)}.")
    measured = []
    for key, record in members.items():
        curve = record.curve
        if age > curve.ages[-1] and not curve.complete and curve.settings.tail == "undefined":
            raise DataError(
                f"{age:g} is beyond the follow-up of group {key!r}, which ends at "
                f"{curve.ages[-1]:g}. Choose an earlier age."
            )
        measured.append(measure(curve))
        if np.isnan(measured[-1]).any():
            raise DataError(f"Group {key!r} has no estimate with a standard error at {age:g}.")
    value, error = np.array(measured).T
    base = 0 if reference is None else keys.index(reference)
    others = np.arange(len(keys)) != base
    columns = _contrasts(
        value[others], error[others], value[base], error[base], members.first.view.alpha
    )
    if (columns["std_error"] == 0).any() or (error == 0).sum() > 1:
        raise DataError(
            f"At {age:g}, two groups both have a standard error of 0 (no deaths yet, or no "
            "survivors), so there is no p-value. Choose another age."
        )
    index = key_index([key for key in keys if key != keys[base]], members.names)
    return chi_square_result(
        _homogeneity(value, error), len(keys) - 1, pd.DataFrame(columns, index)
    )


def _homogeneity(value: Floats, error: Floats) -> float:
    """Wald's statistic. A group with no variance, of which there may be one, fixes the centre."""
    precision = ratio(np.ones_like(error), error**2)
    centre = value[error == 0][0] if (error == 0).any() else np.average(value, weights=precision)
    return float(precision @ (value - centre) ** 2)


def _contrasts(
    value: Floats, error: Floats, base: float, base_error: float, alpha: float
) -> dict[str, Floats]:
    z, difference, spread = normal_quantile(alpha), value - base, np.hypot(error, base_error)
    with np.errstate(divide="ignore", invalid="ignore"):
        quotient = value / base
        reach = np.exp(z * np.hypot(error / value, np.divide(base_error, base)))
        statistics = (difference / spread) ** 2
    return {
        "estimate": value,
        "reference": np.full_like(value, base),
        "difference": difference,
        "std_error": spread,
        "lower": difference - z * spread,
        "upper": difference + z * spread,
        "p_value": np.array([rank.p_value(statistic, 1) for statistic in statistics]),
        "ratio": quotient,
        "ratio_lower": quotient / reach,
        "ratio_upper": quotient * reach,
    }
