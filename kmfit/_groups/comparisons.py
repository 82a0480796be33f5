"""The comparisons of a `GroupedFit` that give the size of a difference."""

from typing import Any, Unpack

import numpy as np

from kmfit._comparisons import contrasts, hazard_ratios
from kmfit._comparisons.hazards import hazards_of
from kmfit._comparisons.inference import MethodOptions, inference, large_sample
from kmfit._comparisons.members import Strata
from kmfit._comparisons.outcome import outcome_of
from kmfit._comparisons.result import TestResult
from kmfit._groups.base import FitterT
from kmfit._groups.rank_tests import GroupRankTests
from kmfit._inputs.memory.columns import is_scalar
from kmfit._options import spelled_out
from kmfit._types import Values


class GroupComparisons(GroupRankTests[FitterT]):
    def hazard_ratio(
        self,
        *,
        reference: Any = None,
        strata: Strata = None,
        ties: str = "efron",
        cause: Any = None,
        method: str | None = None,
    ) -> TestResult:
        """Cox's estimate of each group's hazard over the reference's.

        Parameters
        ----------
        reference : optional
            The group that the others are compared with; by default the first.
        strata : str or list of str, optional
            Columns of `by` whose values each have a baseline hazard of their own.
        ties : {"efron", "breslow"}
        cause : optional
            Among competing risks, the cause whose hazard is compared, or "all". By default
            it is the fit's event of interest, or all causes if it has none.
        method : {"asymptotic"}, optional
            Accept the large-sample p-values without a warning, however few the events.

        Returns
        -------
        TestResult
            The likelihood ratio test, or Wald's on fits with `variance="robust"`. Its table
            has a row for each other group: `hazard_ratio`, and Wald's `lower`, `upper` and
            `p_value`. A ratio of 0 or infinity has a limit and a p-value from the likelihood.

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> from kmfit.datasets import load_six_mp
        >>> trial = load_six_mp()
        >>> arms = ProductLimitFitter().fit_groups("duration", "event", data=trial, by="arm")
        >>> arms.hazard_ratio(reference="placebo")
        Hazard ratio against placebo, Efron ties, likelihood ratio test
        chi-square 16.3517 on 1 df, p < 0.0001
             hazard_ratio    lower   upper p_value
        arm
        6-MP       0.2076  0.09251  0.4659  0.0001
        """
        outcome = outcome_of(self._members, cause, named_by_default=True)
        hazards = hazards_of(self._members, strata, outcome)
        return hazard_ratios.hazard_ratio(hazards, reference, ties, large_sample(method))

    def proportional_hazards_test(
        self,
        *,
        strata: Strata = None,
        transform: str = "km",
        cause: Any = None,
        method: str | None = None,
    ) -> TestResult:
        """Test that the hazard ratios are constant, as R's `cox.zph` does with Efron's ties.

        Parameters
        ----------
        strata, cause, method
            As for `hazard_ratio`.
        transform : {"km", "rank", "identity", "log"}
            The scale of time along which a log hazard ratio might drift. "km" is one minus
            the survival curve of all groups together.

        Returns
        -------
        TestResult
            Its table has `test_statistic` and `p_value` for the drift of each group after
            the first. A small p-value says that one hazard ratio does not describe the data.

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> from kmfit.datasets import load_six_mp
        >>> trial = load_six_mp()
        >>> arms = ProductLimitFitter().fit_groups("duration", "event", data=trial, by="arm")
        >>> round(arms.proportional_hazards_test().p_value, 2)
        0.88
        """
        outcome = outcome_of(self._members, cause, named_by_default=True)
        hazards = hazards_of(self._members, strata, outcome)
        return hazard_ratios.proportional_hazards_test(hazards, transform, large_sample(method))

    @spelled_out()
    def compare_means(
        self,
        limit: float,
        *,
        reference: Any = None,
        cause: Any = None,
        **options: Unpack[MethodOptions],
    ) -> TestResult:
        """Compare the mean survival times restricted to `limit`.

        Parameters
        ----------
        limit : float
            Must lie within every group's follow-up.
        reference : optional
            The group that the others are compared with; by default the first.
        cause : optional
            Among competing risks, compare the time lost to this cause. By default, or with
            "all", it is the mean time free of every cause.
        **options

        Returns
        -------
        TestResult
            Wald's test that all are equal. Its table has a row for each other group:
            `estimate`, `reference`, their `difference` with `std_error`, `lower`, `upper`
            and `p_value`, and their `ratio` with `ratio_lower` and `ratio_upper`. A
            permutation test also takes the limits' critical value from the relabellings.

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> groups = ProductLimitFitter().fit_groups([1, 2, 3, 4, 2, 3, 4, 5], by=list("AAAABBBB"))
        >>> groups.compare_means(3).table[["difference", "std_error"]].round(4)
               difference  std_error
        group
        B             0.5     0.4677
        """
        members, how = self._members, inference(options)
        if (end := members.first.limit(limit)) is None:
            raise TypeError("compare_means needs a limit within every group's follow-up.")
        outcome = outcome_of(members, cause)
        return contrasts.compare(members, end, reference, outcome, how, is_area=True)

    @spelled_out()
    def compare_at(
        self,
        t: Values,
        *,
        reference: Any = None,
        cause: Any = None,
        **options: Unpack[MethodOptions],
    ) -> TestResult:
        """Compare survival at one time, or at each of several.

        Parameters
        ----------
        t : float or array-like
        reference : optional
            The group that the others are compared with; by default the first.
        cause : optional
            Among competing risks, compare the cumulative incidence of this cause. By
            default, or with "all", it is survival from every cause.
        **options

        Returns
        -------
        TestResult
            Laid out as for `compare_means`. For several times the table's index gains the
            level `time`. Its p-values are unadjusted, and the result's own is that of the
            strongest time, multiplied by the number of times (Bonferroni).

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> groups = ProductLimitFitter().fit_groups([1, 2, 3, 4, 2, 3, 4, 5], by=list("AAAABBBB"))
        >>> groups.compare_at([2, 3]).table["difference"].tolist()
        [0.25, 0.25]
        """
        members, how = self._members, inference(options)
        if t is None or len(times := members.first.times(t, "t")) == 0:
            raise TypeError("compare_at needs a time, or several.")
        distinct = float(times[0]) if is_scalar(t) else np.array(list(dict.fromkeys(times)))
        return contrasts.compare(members, distinct, reference, outcome_of(members, cause), how)
