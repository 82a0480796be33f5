"""The result of a test between groups."""

from typing import NamedTuple

import pandas as pd

from kmfit._estimators.comparisons.logrank import p_value
from kmfit._results.description import html_table


class TestResult(NamedTuple):
    """A chi-square test between groups.

    Attributes
    ----------
    test_statistic : float
    degrees_of_freedom : int
    p_value : float
    table : DataFrame
        The details, by group or by pair of groups.

    Examples
    --------
    >>> from kmfit import ProductLimitFitter
    >>> groups = ProductLimitFitter().fit_groups([1, 3, 2, 4], by=["a", "a", "b", "b"])
    >>> groups.logrank().degrees_of_freedom
    1
    """

    test_statistic: float
    degrees_of_freedom: int
    p_value: float
    table: pd.DataFrame

    def __repr__(self) -> str:
        return f"{headline(self)}\n{self.table}"

    def _repr_html_(self) -> str:
        return html_table(headline(self), self.table)


# Keeps pytest from collecting the class in a user's tests.
TestResult.__test__ = False  # type: ignore[attr-defined]


def chi_square_result(statistic: float, degrees_of_freedom: int, table: pd.DataFrame) -> TestResult:
    return TestResult(statistic, degrees_of_freedom, p_value(statistic, degrees_of_freedom), table)


def headline(result: TestResult) -> str:
    return (
        f"chi-square {result.test_statistic:.4f} on {result.degrees_of_freedom} df, "
        f"{p_text(result.p_value)}"
    )


def p_text(p: float) -> str:
    return "p < 0.0001" if p < 0.0001 else f"p = {p:.2g}"
