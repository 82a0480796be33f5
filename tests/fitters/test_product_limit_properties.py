"""Seeded samples tie each fast path of the product limit to a slow one."""

import numpy as np
import pandas as pd
import pytest

from kmfit import DataError, ProductLimitFitter
from tests import plain
from tests.support import close, probe_ages, random_entry, random_sample

seeds = pytest.mark.parametrize("seed", range(24))


@seeds
def test_curve_variance_covariance_and_mean(seed):
    t, died = random_sample(seed)
    entry = random_entry(t, seed) * (seed % 2)
    fit, ages = ProductLimitFitter().fit(t, died, entry=entry), probe_ages(t)
    survival = np.array([plain.survival(t, died, age, entry) for age in ages], dtype=float)
    variance = np.array([plain.greenwood(t, died, age, entry) for age in ages], dtype=float)
    close(fit.predict(ages), survival)
    close(fit.summary(ages).std_error ** 2, variance)
    covariance = fit.covariance(ages).to_numpy()
    first = len(ages) // 3
    close(covariance[first, first:] * survival[first], variance[first] * survival[first:])
    close(covariance, covariance.T)
    # The area is linear in S, so its variance follows from the covariance.
    widths = np.diff(ages, append=ages[-1])
    close(fit.mean(t.max()).value, plain.area(t, died, t.max(), entry))
    close(fit.mean(t.max()).std_error ** 2, widths @ covariance @ widths, 1e-11)


@seeds
def test_the_effective_size_lies_within_its_bounds(seed):
    sizes = ProductLimitFitter().fit(*random_sample(seed, least=10)).effective_sample_size_
    assert not (sizes.lower > sizes.estimate + 1e-9).any()
    assert not (sizes.upper < sizes.estimate - 1e-9).any()
    assert sizes.estimate.notna().all()


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore:.*very few clusters")
def test_robust_variance_is_the_sum_of_squared_influences(seed):
    t, died = random_sample(seed, least=8, most=14)
    generator = np.random.default_rng(seed)
    weights, cluster = generator.uniform(0.2, 3, len(t)), generator.integers(0, 5, len(t))
    entry, ages = random_entry(t, seed) * (seed % 2), np.quantile(t, [0.2, 0.5, 0.8])
    fit = ProductLimitFitter(variance="robust").fit(
        t, died, entry=entry, weights=weights, cluster=cluster
    )

    def by_cluster(statistic):
        return np.bincount(cluster, plain.influence(statistic, weights))

    pulls = np.array(
        [by_cluster(lambda w, a=a: plain.survival(t, died, a, entry, w)) for a in ages]
    )
    close(fit.covariance(ages), pulls @ pulls.T, 1e-8)
    close(fit.summary(ages).std_error ** 2, (pulls**2).sum(axis=1), 1e-8)
    pull = by_cluster(lambda w: plain.area(t, died, ages[-1], entry, w))
    close(fit.mean(ages[-1]).std_error ** 2, pull @ pull, 1e-7)


def test_robust_variance_keeps_its_digits_in_a_large_sample():
    generator = np.random.default_rng(0)
    t, died = generator.exponential(size=200_000), generator.random(200_000) < 0.7
    robust = ProductLimitFitter(variance="robust").fit(t, died).standard_error_
    # Without weights, clusters or late entry, it is Greenwood's.
    np.testing.assert_allclose(robust, ProductLimitFitter().fit(t, died).standard_error_, rtol=1e-8)


@seeds
@pytest.mark.filterwarnings("ignore:.*very few clusters")
def test_splitting_follow_up_changes_nothing(seed):
    t, died = random_sample(seed)
    t, ids = t + 1, np.arange(len(t))
    whole = ProductLimitFitter(variance="robust").fit(t, died)
    split = ProductLimitFitter(variance="robust").fit(
        np.r_[t / 2, t],
        np.r_[died & False, died],
        entry=np.r_[0 * t, t / 2],
        cluster=np.r_[ids, ids],
    )
    close(split.summary(t).iloc[:, :3], whole.summary(t).iloc[:, :3], 1e-9)


@seeds
def test_the_reverse_curve_completes_the_observed_share(seed):
    t, died = random_sample(seed)
    fit, ages = ProductLimitFitter().fit(t, died), probe_ages(t)
    close(fit.predict(ages) * fit.reverse().predict(ages), [(t > age).mean() for age in ages])
    robust = ProductLimitFitter(variance="robust").fit(t, died).reverse()
    close(robust.standard_error_, fit.reverse().standard_error_, 1e-9)


@seeds
def test_pseudo_values_equal_refits(seed):
    t, died = random_sample(seed, most=2 + seed)
    fit, n = ProductLimitFitter(tail="hold").fit(t, died), len(t)
    ages = np.append(probe_ages(t)[::3], [t.max(), t.max() + 1])

    def jackknife(statistic):
        return n * float(statistic(t, died)) - (n - 1) * plain.leave_one_out(statistic, t, died)

    values = fit.pseudo_values(ages).to_numpy()
    for place, age in enumerate(ages):
        close(values[:, place], jackknife(lambda d, e, a=age: plain.survival(d, e, a)), 1e-10)
    for limit in (np.median(t), t.max() + 1):
        expected = jackknife(lambda d, e, a=limit: plain.area(d, e, a))
        close(fit.mean_pseudo_values(limit).iloc[:, 0], expected, 1e-10)


@pytest.mark.parametrize("seed", range(9))
def test_pseudo_values_of_the_reverse_curve(seed):
    t, died = random_sample(seed)
    age, n = np.median(t), len(t)

    def reverse(d, e):  # Nudging the deaths earlier makes them leave first.
        return plain.survival(d - 1e-9 * e, ~e, age)

    expected = n * float(reverse(t, died)) - (n - 1) * plain.leave_one_out(reverse, t, died)
    close(ProductLimitFitter().fit(t, died).reverse().pseudo_values(age)[age], expected, 1e-10)


def test_pseudo_values_keep_the_rows_labels_and_weights():
    data = pd.DataFrame({"t": [4, 1, 3, 2], "e": [0, 1, 1, 0], "w": [2, 1, 3, 1]}, list("dacb"))
    weighted = ProductLimitFitter().fit("t", "e", weights="w", data=data).pseudo_values([3, 9])
    rows = data.loc[data.index.repeat(data.w)]
    repeated = ProductLimitFitter().fit("t", "e", data=rows).pseudo_values([3, 9])
    close(weighted.loc[rows.index], repeated)
    assert list(weighted.index) == list("dacb")
    assert weighted[9].isna().all()
    groups = ProductLimitFitter().fit_groups([1, 2, 3, 4], by=[0, 1, 0, 1])
    assert list(groups[1].pseudo_values(2).index) == [1, 3]


def test_pseudo_values_are_refused_where_they_do_not_apply():
    late = ProductLimitFitter().fit([2, 3], entry=[0, 1])
    counted = ProductLimitFitter().fit_counts(ProductLimitFitter().fit([1, 2]).event_table)
    sampled = ProductLimitFitter(variance="robust").fit([1, 2], weights=[1, 2])
    for fit, message in ((late, "late entry"), (counted, "need the rows"), (sampled, "sampling")):
        with pytest.raises(DataError, match=message):
            fit.pseudo_values(1)
