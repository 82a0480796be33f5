import numpy as np
import pytest

from kmfit import DataError, NelsonAalenFitter
from tests.support import close, floats, r_sample, reference


@pytest.mark.parametrize("case", reference("nelson_aalen"))
def test_agrees_with_survfit(case):
    data = r_sample(case["sample"])
    fit = NelsonAalenFitter().fit("duration", "event", entry="entry", weights="count", data=data)
    close(fit.cumulative_hazard_.loc[case["time"]].iloc[:, 0], case["hazard"], 1e-9)
    close(fit.standard_error_[case["time"]], case["std_error"], 1e-9)
    close(fit.summary(case["time"]).survival, case["survival"], 1e-9)
    begun = floats(case["hazard"]) > 0
    limits = floats([case["lower"], case["upper"]]).T[begun]
    close(fit.summary(case["time"])[["lower", "upper"]][begun], limits, 1e-9)
    close(fit.confidence_interval_.loc[case["time"]][begun], -np.log(limits[:, ::-1]), 1e-9)


def test_predict_and_plot_describe_the_hazard():
    fit = NelsonAalenFitter().fit([1, 2, 2, 4])
    close(fit.predict([-1, 2, 5]), [0, 1 / 4 + 2 / 3, np.nan])
    close(fit.plot().lines[0].get_ydata(), np.cumsum([0, 1 / 4, 2 / 3, 1]))


def test_the_smoothed_hazard_is_right_at_both_ends():
    # Exact quantiles of the hazard 1 + t, cut off at 1. An uncorrected kernel halves the ends.
    life = np.sqrt(1 - 2 * np.log(1 - (np.arange(100_000) + 0.5) / 100_000)) - 1
    fit = NelsonAalenFitter().fit(np.minimum(life, 1), life < 1)
    for bandwidth in (None, 0.3, 2):
        rate = fit.smoothed_hazard(bandwidth).iloc[:, 0]
        close(rate, 1 + rate.index, 0.005)
    assert fit.smoothed_hazard(times=[2]).isna().all(axis=None)


def test_smoothing_needs_a_span_and_a_bandwidth():
    with pytest.raises(DataError, match="no length"):
        NelsonAalenFitter().fit([0]).smoothed_hazard()
    with pytest.raises(ValueError, match="bandwidth"):
        NelsonAalenFitter().fit([1]).smoothed_hazard(0)
