import numpy as np
import pytest
from scipy import stats

from kmfit import DataError, ProductLimitFitter
from tests.support import as_printed, close, r_sample


def test_each_time_is_a_hypergeometric_table(arms):
    worked = arms.explain_logrank()
    treated, placebo = worked.table["6-MP"], worked.table["placebo"]
    assert len(treated) == 17
    assert treated.loc[6, ["at_risk", "events"]].tolist() == [21, 3]
    totals = treated + placebo
    law = stats.hypergeom(totals.at_risk, totals.events, treated.at_risk)
    close(treated[["expected", "variance"]].T, [law.mean(), law.var()])
    as_printed(treated.sum().iloc[1:], "9 19.25 6.257")
    for shown in (repr(worked), worked._repr_html_()):
        assert "6-MP expects 2 * 21/42 = 1," in shown
        assert "(9 - 19.25)^2 / 6.257 = 16.79" in shown


def test_strata_and_more_groups_sum_to_the_test():
    groups = ProductLimitFitter().fit_groups(
        "duration", "event", data=r_sample("tied"), by=["stratum", "group"]
    )
    worked = groups.explain_logrank(strata="stratum", method="asymptotic")
    assert worked.table.index.names == ["stratum", "time"]
    assert worked.table.index.is_monotonic_increasing
    sums = worked.table.sum().unstack()[["events", "expected", "variance"]]
    close(sums, worked.result.table[["observed", "expected", "variance"]])
    assert "At stratum 1, time" in repr(worked)


def test_a_long_table_is_shortened_and_labels_stay_text():
    groups = ProductLimitFitter().fit_groups(np.arange(1, 1001), by=["<i>", "b"] * 500)
    worked = groups.explain_logrank()
    assert "(970 more)" in repr(worked)
    assert len(repr(worked).splitlines()) < 55
    assert "<i>" not in worked._repr_html_()


def test_a_robust_test_has_no_worked_table():
    groups = ProductLimitFitter(variance="robust").fit_groups(range(1, 5), by=list("abab"))
    with pytest.raises(DataError, match="no worked table"):
        groups.explain_logrank()
