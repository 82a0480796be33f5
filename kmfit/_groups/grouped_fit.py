"""The container for one fit per group."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from kmfit._comparisons import contrasts, rank_tests
from kmfit._comparisons.members import Members
from kmfit._comparisons.rank_tests import Strata, Trend
from kmfit._comparisons.result import TestResult, p_text
from kmfit._counts.table import union
from kmfit._errors import DataError, listing
from kmfit._estimators.comparisons.logrank import Weighting
from kmfit._estimators.product_limit.average import average
from kmfit._fitters.aalen_johansen import AalenJohansenFitter
from kmfit._fitters.base import Fitter
from kmfit._plotting.drawing import AtRiskCounts, group_label, log_log
from kmfit._results.frames import age_index, as_counts, frame
from kmfit._results.plots import draw
from kmfit._results.results import html_table, require_same_unit
from kmfit._types import Floats, Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FitterT = TypeVar("FitterT", bound=Fitter[Any])
MOST_CURVES = 200
MOST_CELLS = 200_000_000
_GROUPS_SHOWN = 20


class GroupedFit(Mapping[Any, FitterT]):
    """A read-only mapping from group to fitter, with the comparisons between them.

    `fit_groups` makes one, with its groups in categorical order or else sorted.

    Parameters
    ----------
    fits : dict
        Fitted fitters by group, kept in the order given. They are copied, so a later
        refit changes nothing here, and a fit without a label takes its group's.
    names : str or list of str, optional
        What the groups are by; several names go with keys that are tuples.

    Examples
    --------
    >>> from kmfit import GroupedFit, ProductLimitFitter
    >>> old, new = ProductLimitFitter().fit([1, 2, 3]), ProductLimitFitter().fit([2, 4, 6])
    >>> GroupedFit({"old": old, "new": new}).overview()["median"].to_dict()
    {'old': 2.0, 'new': 4.0}
    """

    def __init__(
        self, fits: Mapping[Any, FitterT], names: str | Sequence[str] | None = None
    ) -> None:
        if not fits:
            raise DataError("A GroupedFit needs at least one fit.")
        if len({id(fit) for fit in fits.values()}) < len(fits):
            raise DataError(
                "The same fitter stands for several groups, so all would have its last fit. "
                "Make a new fitter for each group, or use fit_groups."
            )
        copies: dict[Any, Fitter[Any]] = {}
        for key, fit in fits.items():
            if not isinstance(fit, Fitter):
                raise TypeError(f"Group {key!r} holds {type(fit).__name__}, not a fitter.")
            label = group_label(key) if fit.label == fit._default_label else fit.label
            copies[key] = fit._relabelled(label)
        named = (names,) if isinstance(names, str) else tuple(names or ["group"])
        keys = [key if len(named) > 1 else (key,) for key in fits]
        if not all(isinstance(key, tuple) and len(key) == len(named) for key in keys):
            raise ValueError(f"With names={named!r}, each key must be a tuple of {len(named)}.")
        levels = [list(dict.fromkeys(parts)) for parts in zip(*keys, strict=True)]
        self._members = Members(copies, named, levels)
        require_same_unit(fit._view for fit in copies.values())

    def __getitem__(self, key: Any) -> FitterT:
        return self._members.fits[key]  # type: ignore[return-value]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._members.fits)

    def __len__(self) -> int:
        return len(self._members.fits)

    def _shared_times(self, times: Values) -> Floats:
        if times is None:
            ages = union([fit._times() for fit in self.values()])
        else:
            ages = self._members.first._times(times)
        if len(ages) * len(self) > MOST_CELLS:
            raise DataError(
                f"{len(self):,} groups at {len(ages):,} ages is more than {MOST_CELLS:,} values. "
                "Pass a few times= to summary or average, or fit with round_to=."
            )
        return ages

    @cached_property
    def survival_function_(self) -> pd.DataFrame:
        """A column for each group, at every age of any; NaN where a curve is undefined."""
        ages = self._shared_times(None)
        values = np.array([fit._curve.values_at(ages) for fit in self.values()])
        return pd.DataFrame(values.T, age_index(ages), self._members.labels(), copy=False)

    def summary(self, times: Values = None) -> pd.DataFrame:
        """Every group's `summary`, in long form.

        Parameters
        ----------
        times : float or array-like, optional
            By default, each group's own timeline.

        Returns
        -------
        DataFrame
            The group columns, then `timeline`, `at_risk`, `survival`, `std_error`,
            `lower` and `upper`.

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> groups = ProductLimitFitter().fit_groups([1, 3, 2, 4], by=["a", "a", "b", "b"])
        >>> groups.summary([1]).iloc[:, :4]
          group  timeline  at_risk  survival
        0     a       1.0        2       0.5
        1     b       1.0        2       1.0
        """
        shared = None if times is None else self._shared_times(times)
        blocks = []
        for fit in self.values():
            curve, ages = fit._curve, fit._times() if shared is None else shared
            blocks.append(np.vstack([ages, curve.counts.at_risk_at(ages), curve.summary(ages)]))
        rows = np.hstack(blocks)
        names = ("timeline", "at_risk", "survival", "std_error", "lower", "upper")
        table = frame(rows, pd.RangeIndex(rows.shape[1]), *names)
        table["at_risk"] = as_counts(rows[1])
        groups = self._members.labels().repeat([block.shape[1] for block in blocks])
        return pd.concat([groups.to_frame(index=False), table], axis=1)

    def overview(self) -> pd.DataFrame:
        """A row for each group.

        Returns
        -------
        DataFrame
            `n`, `observed`, `censored`, and the `median` with its limits `median_lower`
            and `median_upper`; `inf` is "not reached".

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> from kmfit.datasets import load_six_mp
        >>> trial = load_six_mp()
        >>> ProductLimitFitter().fit_groups("duration", "event", data=trial, by="arm").overview()
                  n  observed  censored  median  median_lower  median_upper
        arm
        6-MP     21         9        12    23.0          13.0           inf
        placebo  21        21         0     8.0           4.0          11.0
        """
        curves, half = [fit._curve for fit in self.values()], np.array([0.5])
        tables = [curve.counts for curve in curves]
        sizes = np.array([(t.size, t.observed.sum(), t.censored.sum()) for t in tables]).T
        medians = np.hstack([curve.quantile_limits(half) for curve in curves])
        names = ("n", "observed", "censored", "median", "median_lower", "median_upper")
        columns = dict(zip(names, [*map(as_counts, sizes), *medians], strict=True))
        return pd.DataFrame(columns, self._members.labels())

    def average(
        self, limits: Mapping[Any, float] | None = None, times: Values = None
    ) -> pd.DataFrame:
        """The groups' curves averaged, with their initial sizes as weights.

        This is Kaplan and Meier's check on dependence (section 3.2). The average is
        undefined wherever a group that still has weight is.

        Parameters
        ----------
        limits : dict, optional
            Each group's limit of observation, past which it has no weight.
        times : float or array-like, optional
            By default, every age of any group.

        Returns
        -------
        DataFrame
            `survival`, `std_error`, and log-log limits `lower` and `upper`.

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> from kmfit.datasets import load_table_460
        >>> data = load_table_460()
        >>> cohorts = ProductLimitFitter().fit_groups("duration", "event", data=data, by="limit")
        >>> cohorts.average(limits={1: 1, 2: 2})["survival"].round(4).tolist()
        [1.0, 0.2545, 0.15]
        """
        contrasts.require_independent(self._members)
        ends = [np.inf] * len(self)
        if limits is not None:
            if set(limits.keys()) != set(self):
                raise ValueError(f"limits= must map each of {listing(self)} to its limit.")
            ends = [fit._age(limits[key], "limits") for key, fit in self.items()]
        ages = self._shared_times(times)
        rows = average([fit._curve for fit in self.values()], ends, ages)
        return frame(rows, age_index(ages), "survival", "std_error", "lower", "upper")

    def logrank(
        self,
        weighting: Weighting = None,
        strata: Strata = None,
        trend: Trend = False,
        limit: float | None = None,
    ) -> TestResult:
        """The log-rank test that all the groups have one hazard.

        Parameters
        ----------
        weighting : str or tuple, optional
            Weigh each age by the number at risk ("wilcoxon"), its square root
            ("tarone-ware"), the Peto-Prentice survival estimate ("peto"), or, for a pair
            (p, q), by S^p (1 - S)^q just before it (Fleming-Harrington).
        strata : str or list of str, optional
            Columns of `by` to compare within, rather than between.
        trend : bool, list or dict
            Test for a trend, with scores 1, 2, ... in the groups' order, or those given.
        limit : float, optional
            Use the deaths up to this age only.

        Returns
        -------
        TestResult
            Its table has `n`, the unweighted `observed` and `expected`, and the weighted
            `score` with its `variance`.

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> from kmfit.datasets import load_six_mp
        >>> trial = load_six_mp()
        >>> arms = ProductLimitFitter().fit_groups("duration", "event", data=trial, by="arm")
        >>> round(arms.logrank().test_statistic, 5)
        16.79294
        """
        end = self._members.first._limit(limit)
        return rank_tests.logrank(self._members, weighting, strata, trend, end)

    def pairwise_logrank(
        self,
        adjust: str = "holm",
        *,
        weighting: Weighting = None,
        strata: Strata = None,
        limit: float | None = None,
    ) -> TestResult:
        """The log-rank test for every pair of groups.

        Parameters
        ----------
        adjust : str
            "holm", "bonferroni", "benjamini-hochberg" or "none".
        weighting, strata, limit
            As for `logrank`.

        Returns
        -------
        TestResult
            The test over all groups. Its table has a row for each pair: `group_1`,
            `group_2`, `test_statistic`, `p_value` and `adjusted_p_value`, which are NaN
            for a pair that has no events to compare.

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> groups = ProductLimitFitter().fit_groups(range(1, 10), by=list("aaabbbccc"))
        >>> groups.pairwise_logrank().table["adjusted_p_value"].round(3).tolist()
        [0.074, 0.074, 0.074]
        """
        end = self._members.first._limit(limit)
        return rank_tests.pairwise_logrank(self._members, adjust, weighting, strata, end)

    def compare_means(self, limit: float, *, reference: Any = None) -> TestResult:
        """Compare the mean lifetimes restricted to `limit`.

        Parameters
        ----------
        limit : float
            Must lie within every group's follow-up.
        reference : optional
            The group that the others are compared with; by default the first.

        Returns
        -------
        TestResult
            Wald's test that all are equal. Its table has a row for each other group:
            `estimate`, `reference`, their `difference` with `std_error`, `lower`, `upper`
            and `p_value`, and their `ratio` with `ratio_lower` and `ratio_upper`.

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> groups = ProductLimitFitter().fit_groups([1, 2, 3, 4, 2, 3, 4, 5], by=list("AAAABBBB"))
        >>> groups.compare_means(3).table[["difference", "std_error"]].round(4)
               difference  std_error
        group
        B             0.5     0.4677
        """
        end = self._members.first._limit(limit)
        if end is None:
            raise TypeError("compare_means needs a limit within every group's follow-up.")
        return contrasts.compare_means(self._members, end, reference)

    def compare_at(self, t: float, *, reference: Any = None) -> TestResult:
        """Compare survival at one age.

        Parameters
        ----------
        t : float
        reference : optional
            The group that the others are compared with; by default the first.

        Returns
        -------
        TestResult
            Laid out as for `compare_means`.

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> groups = ProductLimitFitter().fit_groups([1, 2, 3, 4, 2, 3, 4, 5], by=list("AAAABBBB"))
        >>> groups.compare_at(2).table["difference"].tolist()
        [0.25]
        """
        return contrasts.compare_at(self._members, self._members.first._age(t, "t"), reference)

    def gray_test(self, cause: Any, *, rho: float = 0.0, strata: Strata = None) -> TestResult:
        """Gray's (1988) test that the groups have one cumulative incidence of a cause.

        Parameters
        ----------
        cause
        rho : float
            Weigh each age by (1 - pooled incidence)^rho.
        strata : str or list of str, optional
            As for `logrank`.

        Returns
        -------
        TestResult

        Examples
        --------
        >>> from kmfit import AalenJohansenFitter
        >>> from kmfit.datasets import load_bone_marrow
        >>> groups = AalenJohansenFitter().fit_groups(
        ...     "duration", "cause", data=load_bone_marrow(), by="disease", censored_value="none"
        ... )
        >>> round(groups.gray_test("relapse").test_statistic, 2)
        11.92
        """
        return rank_tests.gray_test(self._members, cause, rho, strata)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        ci_show: bool | None = None,
        show_censors: bool | None = None,
        at_risk_counts: AtRiskCounts = False,
        show_median: bool = False,
        show_p_value: bool | TestResult = False,
        percent: bool = False,
        **style: Any,
    ) -> "Axes":
        """Draw every group's curve, at most 200, on one Axes.

        Parameters
        ----------
        ax, ci_show, show_censors, at_risk_counts, show_median, percent, **style
            As for a fitter's `plot`; also `colors` and `linestyles`, each a list in the
            curves' order or a dict by label.
        show_p_value : bool or TestResult
            Write the p-value of the log-rank test (Gray's, for the incidence of one
            cause), or of the test given.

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
        drawings = [d for fit in self._drawable() for d in fit._drawings(ci_show)]
        return draw(
            drawings,
            ax,
            show_censors=show_censors,
            at_risk_counts=at_risk_counts,
            show_median=show_median,
            percent=percent,
            note=self._p_note(show_p_value),
            **style,
        )

    def plot_cumulative_density(
        self, ax: "Axes | None" = None, *, ci_show: bool | None = None, **options: Any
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
        drawings = [d for fit in self._drawable() for d in fit._density_drawings(ci_show)]
        return draw(drawings, ax, note=self._p_note(options.pop("show_p_value", False)), **options)

    def plot_loglogs(
        self, ax: "Axes | None" = None, *, ci_show: bool = False, **options: Any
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
            [log_log(f._survival_drawing(ci_show)) for f in self._drawable()], ax, **options
        )

    def _drawable(self) -> list[FitterT]:
        check_drawable(len(self))
        return list(self.values())

    def _p_note(self, asked: bool | TestResult) -> str | None:
        if isinstance(asked, TestResult):
            return p_text(asked.p_value)
        if not asked:
            return None
        first = self._members.first
        if isinstance(first, AalenJohansenFitter):
            return f"Gray's test {p_text(self.gray_test(first._cause(None)).p_value)}"
        return f"Log-rank {p_text(self.logrank().p_value)}"

    def _short_table(self) -> tuple[str, pd.DataFrame]:
        shown = list(self.values())[:_GROUPS_SHOWN]
        title = f"GroupedFit: {len(self):,} groups by {', '.join(self._members.names)}"
        title += f" (the first {len(shown)})" if len(shown) < len(self) else ""
        index = self._members.labels()[: len(shown)]
        return title, pd.DataFrame([fit._facts() for fit in shown], index)

    def __repr__(self) -> str:
        title, table = self._short_table()
        return f"{title}\n{table.to_string()}"

    def _repr_html_(self) -> str:
        return html_table(*self._short_table())


def check_drawable(groups: int) -> None:
    if groups > MOST_CURVES:
        raise DataError(
            f"One plot takes at most {MOST_CURVES} groups, and there are {groups:,}. "
            "Plot some of them, or make fewer groups."
        )


def grouped(
    fits: dict[Any, FitterT], names: tuple[str, ...], levels: list[list[Any]]
) -> GroupedFit[FitterT]:
    """For `fit_groups`, whose fits are new and need neither checking nor copying."""
    made: GroupedFit[FitterT] = GroupedFit.__new__(GroupedFit)
    made._members = Members(dict(fits), names, levels)
    return made
