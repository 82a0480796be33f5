"""The tests of a `GroupedFit` that rank the event times."""

from typing import Any, Unpack

from kmfit._comparisons import gray_test, rank_tests
from kmfit._comparisons.explanation import LogrankExplanation, explain_logrank
from kmfit._comparisons.hazards import MOST_GROUPS_IN_PAIRS, hazards_of
from kmfit._comparisons.inference import MethodOptions, inference, large_sample
from kmfit._comparisons.members import Strata
from kmfit._comparisons.outcome import outcome_of
from kmfit._comparisons.rank_tests import Trend
from kmfit._comparisons.result import TestResult
from kmfit._estimators.comparisons.logrank import Weighting
from kmfit._groups.base import FitterT, Groups
from kmfit._options import spelled_out


class GroupRankTests(Groups[FitterT]):
    @spelled_out()
    def logrank(
        self,
        weighting: Weighting = None,
        strata: Strata = None,
        trend: Trend = False,
        limit: float | None = None,
        *,
        cause: Any = None,
        alternative: str = "two-sided",
        **options: Unpack[MethodOptions],
    ) -> TestResult:
        """The log-rank test that all the groups have one hazard.

        On fits with `variance="robust"` it is the robust score test, which allows for
        sampling weights and for clusters, also those that span groups.

        Parameters
        ----------
        weighting : str or tuple, optional
            Weigh each time by the number at risk ("wilcoxon"), its square root
            ("tarone-ware"), the Peto-Prentice survival estimate ("peto"), or, for a pair
            (p, q), by S^p (1 - S)^q just before it (Fleming-Harrington).
        strata : str or list of str, optional
            Columns of `by` to compare within, rather than between.
        trend : bool, list or dict
            Test for a trend, with scores 1, 2, ... in the groups' order, or those given.
        limit : float, optional
            Use the events up to this time only.
        cause : optional
            Among competing risks, compare the hazard of this cause. By default, or with
            "all", it is that of all causes together.
        alternative : {"two-sided", "less", "greater"}
            A one-sided test for a lower or higher hazard in the second of two groups, or,
            with `trend`, at higher scores.
        **options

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
        members, how = self._members, inference(options)
        end = members.first.limit(limit)
        hazards = hazards_of(members, strata, outcome_of(members, cause), end)
        return rank_tests.logrank(hazards, weighting, trend, alternative, how)

    @spelled_out()
    def pairwise_logrank(
        self,
        adjust: str = "holm",
        *,
        weighting: Weighting = None,
        strata: Strata = None,
        limit: float | None = None,
        cause: Any = None,
        **options: Unpack[MethodOptions],
    ) -> TestResult:
        """The log-rank test for every pair of groups.

        Parameters
        ----------
        adjust : str
            "holm", "bonferroni", "benjamini-hochberg" or "none".
        weighting, strata, limit, cause
            As for `logrank`.
        **options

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
        >>> groups.pairwise_logrank(method="permutation").table["p_value"].tolist()
        [0.1, 0.1, 0.1]
        """
        members, how = self._members, inference(options)
        end, outcome = members.first.limit(limit), outcome_of(members, cause)
        hazards = hazards_of(members, strata, outcome, end, MOST_GROUPS_IN_PAIRS)
        return rank_tests.pairwise_logrank(hazards, adjust, weighting, how)

    @spelled_out()
    def explain_logrank(
        self, *, strata: Strata = None, cause: Any = None, **options: Unpack[MethodOptions]
    ) -> LogrankExplanation:
        """Work the log-rank test out: each time's counts, expected events and variance.

        Parameters
        ----------
        strata, cause
            As for `logrank`.
        **options

        Returns
        -------
        LogrankExplanation

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> groups = ProductLimitFitter().fit_groups([1, 3, 2, 4], by=["a", "a", "b", "b"])
        >>> groups.explain_logrank()
        Log-rank test
        ...
        (events - expected)^2 / variance = (2 - 1.333)^2 / 0.7222 = 0.6154
        chi-square 0.6154 on 1 df, p = 0.43
        """
        outcome = outcome_of(self._members, cause)
        hazards = hazards_of(self._members, strata, outcome, most=MOST_GROUPS_IN_PAIRS)
        return explain_logrank(hazards, inference(options))

    def gray_test(
        self, cause: Any, *, rho: float = 0.0, strata: Strata = None, method: str | None = None
    ) -> TestResult:
        """Gray's (1988) test that the groups have one cumulative incidence of a cause.

        Parameters
        ----------
        cause
        rho : float
            Weigh each time by (1 - pooled incidence)^rho.
        strata : str or list of str, optional
            As for `logrank`.
        method : {"asymptotic"}, optional
            Accept the large-sample p-value without a warning, however few the events.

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
        return gray_test.gray_test(self._members, cause, rho, strata, large_sample(method))
