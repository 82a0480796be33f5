"""The result of a test, in lifelines' shape."""

from typing import Any

import numpy as np
import pandas as pd

from kmfit._errors import one_of
from kmfit._results.description import html_table


class StatisticalResult:
    """One test, or one for each pair of groups.

    Attributes
    ----------
    p_value, test_statistic : float or array
    name : list, optional
        The pairs.
    test_name : str
    degrees_of_freedom : int
        Any other keyword given to the test is an attribute too.

    Examples
    --------
    >>> from kmfit.statistics import logrank_test
    >>> list(logrank_test(range(1, 31), range(11, 41)).summary)
    ['test_statistic', 'p', '-log2(p)']
    """

    def __init__(
        self, p_value: Any, test_statistic: Any, name: Any = None, test_name: str = "", **notes: Any
    ) -> None:
        self.p_value, self.test_statistic, self.name = p_value, test_statistic, name
        self.test_name, self._notes = test_name, notes
        vars(self).update(notes)

    @property
    def summary(self) -> pd.DataFrame:
        """`test_statistic`, `p` and `-log2(p)`."""
        p = np.atleast_1d(self.p_value)
        with np.errstate(divide="ignore"):
            columns = {"test_statistic": self.test_statistic, "p": p, "-log2(p)": -np.log2(p)}
        return pd.DataFrame(columns, self.name and pd.MultiIndex.from_tuples(self.name))

    def _rounded(self, decimals: int) -> pd.DataFrame:
        table, least = self.summary.map(f"{{:.{decimals}f}}".format), 10.0**-decimals / 2
        table.loc[self.summary.p < least, "p"] = f"<{least:.{decimals + 1}f}"
        return table

    def _text(self, decimals: int, notes: dict[str, Any]) -> str:
        lines = [f"{name} = {value}" for name, value in (self._notes | notes).items()]
        table = self._rounded(decimals).to_string(index=self.name is not None)
        return "\n".join([f"<StatisticalResult: {self.test_name}>", *lines, "", table])

    def print_summary(self, decimals: int = 2, style: str | None = None, **notes: Any) -> None:
        """Print the result.

        Parameters
        ----------
        decimals : int
        style : {"ascii", "html"}, optional
        **notes
            More lines to print above the table.

        Examples
        --------
        >>> from kmfit.statistics import logrank_test
        >>> logrank_test(range(1, 31), range(11, 41)).print_summary()
        <StatisticalResult: logrank_test>
        ...
        """
        if one_of("style", style or "ascii", ("ascii", "html")) == "html":
            print(html_table(self.test_name, self._rounded(decimals)))
        else:
            print(self._text(decimals, notes))

    def __repr__(self) -> str:
        return self._text(2, {})

    def _repr_html_(self) -> str:
        return html_table(self.test_name, self._rounded(2))
