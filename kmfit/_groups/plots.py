"""The figures of a `GroupedFit`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

from kmfit._comparisons.result import TestResult, p_text
from kmfit._errors import DataError
from kmfit._groups.base import FitterT
from kmfit._groups.comparisons import GroupComparisons
from kmfit._options import spelled_out
from kmfit._plotting.drawing import log_log
from kmfit._results.drawings import density_drawings, headline_drawings, survival_drawing
from kmfit._results.plot_options import PlotOptions
from kmfit._results.plots import draw
from kmfit._results.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 200


class GroupPlots(GroupComparisons[FitterT]):
    @spelled_out(others="style")
    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        ci_show: bool | None = None,
        show_p_value: bool | TestResult = False,
        **options: Unpack[PlotOptions],
    ) -> "Axes":
        """Draw every group's curve, at most 200, on one Axes.

        Parameters
        ----------
        ax, ci_show
            As for a fitter's `plot`.
        show_p_value : bool or TestResult
            Write the p-value of the log-rank test (Gray's, for the incidence of one
            cause), or of the test given.
        **options
        **style
            Any other keyword styles the lines.

        Returns
        -------
        Axes

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> from kmfit.datasets import load_six_mp
        >>> trial = load_six_mp()
        >>> arms = ProductLimitFitter().fit_groups("duration", "event", data=trial, by="arm")
        >>> ax = arms.plot(at_risk_counts=True, show_median=True, show_p_value=True)
        """
        drawings = [d for record in self._drawable() for d in headline_drawings(record, ci_show)]
        return draw(drawings, ax, note=self._p_note(show_p_value), **options)

    @spelled_out(others="style")
    def plot_cumulative_density(
        self,
        ax: "Axes | None" = None,
        *,
        ci_show: bool | None = None,
        show_p_value: bool | TestResult = False,
        **options: Unpack[PlotOptions],
    ) -> "Axes":
        """Draw every group's `cumulative_density_`.

        Parameters
        ----------
        ax, ci_show, **options
            As for `plot`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> groups = ProductLimitFitter().fit_groups([1, 2, 3], by=list("aab"))
        >>> ax = groups.plot_cumulative_density()
        """
        drawings = [d for record in self._drawable() for d in density_drawings(record, ci_show)]
        return draw(drawings, ax, note=self._p_note(show_p_value), **options)

    @spelled_out(others="style")
    def plot_loglogs(
        self, ax: "Axes | None" = None, *, ci_show: bool = False, **options: Unpack[PlotOptions]
    ) -> "Axes":
        """Draw log(-log S) against log t. Proportional hazards give parallel curves.

        Parameters
        ----------
        ax, ci_show, **options
            As for `plot`, without `show_p_value`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> ax = ProductLimitFitter().fit_groups(range(1, 7), by=list("ababab")).plot_loglogs()
        """
        return draw(
            [log_log(survival_drawing(record, ci_show)) for record in self._drawable()],
            ax,
            **options,
        )

    def _drawable(self) -> Sequence[Record[Any]]:
        check_drawable(len(self))
        return self._members.records

    def _p_note(self, asked: bool | TestResult) -> str | None:
        if isinstance(asked, TestResult):
            return p_text(asked.p_value)
        if not asked:
            return None
        first = self._members.first
        if first.method.estimand == "incidence":
            return f"Gray's test {p_text(self.gray_test(first.cause()).p_value)}"
        return f"Log-rank {p_text(self.logrank().p_value)}"


def check_drawable(groups: int) -> None:
    if groups > MOST_CURVES:
        raise DataError(
            f"One plot takes at most {MOST_CURVES} groups, and there are {groups:,}. "
            "Plot some of them, or make fewer groups."
        )
