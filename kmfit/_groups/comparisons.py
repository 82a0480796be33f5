"""The tests of a `GroupedFit`."""

from typing import TYPE_CHECKING, Any

from kmfit._comparisons import contrasts, rank_tests
from kmfit._comparisons.rank_tests import Strata, Trend
from kmfit._comparisons.result import TestResult
from kmfit._estimators.comparisons.logrank import Weighting
from kmfit._groups.base import FitterT, Groups

if TYPE_CHECKING:
    pass


class GroupComparisons(Groups[FitterT]):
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
        end = self._members.first.limit(limit)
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
        end = self._members.first.limit(limit)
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
        end = self._members.first.limit(limit)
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
        return contrasts.compare_at(self._members, self._members.first.time(t, "t"), reference)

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
