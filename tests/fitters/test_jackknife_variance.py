"""variance="jackknife" against refitting without each subject."""

import numpy as np
import pytest
from scipy import stats

from kmfit import DataError, ProductLimitFitter
from tests.support import close, probe_ages, random_sample

LONE_LAST = (np.array([1.0, 2, 3, 6, 7]), np.array([1, 0, 1, 0, 1], bool))


def jackknifed(t, event, **options):
    return ProductLimitFitter(variance="jackknife", **options).fit(t, event)


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("sample", [LONE_LAST, *(random_sample(k, 3, 12) for k in range(9))])
def test_it_equals_refitting(sample, reverse):
    (t, event), times, limit = sample, probe_ages(sample[0], [50]), 0.9 * sample[0].max() + 1
    n, fit = len(t), jackknifed(*sample, tail="hold")
    others = [
        ProductLimitFitter(tail="hold").fit(np.delete(t, i), np.delete(event, i)) for i in range(n)
    ]
    if reverse:
        fit, others = fit.reverse(), [other.reverse() for other in others]
    left_out = [[*other.predict(times), other.mean(limit).value] for other in others]
    expected = np.cov(np.transpose(left_out), ddof=0) * (n - 1)
    close(fit.covariance(times), expected[:-1, :-1])
    close(fit.summary(times).std_error ** 2, np.diag(expected)[:-1])
    value, error, lower, upper = fit.mean(limit)
    close(error**2, expected[-1, -1], 1e-10)
    close([lower, upper], value + np.array(stats.t.interval(0.95, n - 1)) * error, 1e-8)


def test_without_censoring_it_is_students_interval():
    t = np.array([1.0, 2, 4, 4, 7, 9, 12, 20, 21, 30])
    fit = jackknifed(t, None, ci_method="linear", alpha=0.1)
    close(fit.mean()[2:], stats.ttest_1samp(t, 0).confidence_interval(0.9), 1e-8)
    expected = stats.ttest_1samp(1.0 * (t > 7), 0).confidence_interval(0.9)
    close(fit.summary(7)[["lower", "upper"]], [expected], 1e-9)
    close(fit.confidence_interval_.loc[7], expected, 1e-9)


def test_weights_counts_and_groups():
    t, event = LONE_LAST
    weights, fitter = [2, 1, 3, 1, 1], ProductLimitFitter(variance="jackknife")
    whole = jackknifed(np.repeat(t, weights), np.repeat(event, weights))
    close(fitter.fit(t, event, weights=weights).summary(), whole.summary())
    close(fitter.fit_counts(whole.event_table).summary(), whole.summary())
    groups = fitter.fit_groups(np.tile(t, 2), np.tile(event, 2), by=np.repeat([0, 1], 5))
    close(groups.summary(3).upper, [jackknifed(t, event).summary(3).upper.item()] * 2)


def test_the_tail_is_undefined_in_the_covariance_too():
    covariance = jackknifed([1, 2, 3], [1, 1, 0]).covariance([-1, 1, 4])
    close(covariance, [[0, 0, np.nan], [0, 1 / 9, np.nan], [np.nan] * 3])


def test_what_it_refuses():
    fitter = ProductLimitFitter(variance="jackknife")
    with pytest.raises(DataError, match="Use variance='robust'"):
        fitter.fit([2, 3, 4], entry=[0, 0, 1])
    with pytest.raises(DataError, match="Use variance='robust'"):
        fitter.fit([2, 3, 4], weights=[0.5, 1, 2])
    with pytest.raises(DataError, match="two subjects"):
        fitter.fit([2])
    fit = fitter.fit([1, 2, 3, 4], [1, 1, 1, 0])
    for call in (fit.confidence_band, lambda: fit.supplement([9]), lambda: fit.mean(3, True)):
        with pytest.raises(DataError, match="variance='greenwood'"):
            call()


def test_reversed_groups_keep_the_variance():
    t, event = [1, 2, 3, 4, 5, 6], [0, 1, 0, 0, 1, 0]
    groups = ProductLimitFitter(variance="jackknife").fit_groups(t, event, by=["a"] * 6)
    close(groups.reverse()["a"].summary(), jackknifed(t, event).reverse().summary())
