import numpy as np
import pytest
from scipy import stats

from kmfit import DataError, DataWarning, ProductLimitFitter, ReducedSampleFitter, datasets
from tests.support import as_printed, close, probe_ages


def draw(generator, limits):
    life = np.ceil(generator.exponential(4, len(limits)) * 2) / 2
    return {"durations": np.minimum(life, limits), "events": life <= limits, "limits": limits}


def test_table_460():
    data = datasets.load_table_460()
    fit = ReducedSampleFitter().fit("duration", "event", limits="limit", data=data)
    close(fit.predict([1, 1.5, 2, 2.1]), [280 / 1100, 0.30, 0.15, np.nan])
    # The trap that the paper warns of: leaving out those lost at one year.
    kept = data.query("event == 1 or duration == 2")
    as_printed(ProductLimitFitter().fit(kept.duration, kept.event).predict(2), "0.018")
    drawn = fit.plot().lines[0].get_xydata()
    close(drawn[2:], [[1, 280 / 1100], [1, 0.3], [2, 0.15]])


@pytest.mark.parametrize("seed", range(20))
def test_exact_at_and_between_all_ages(seed):
    generator = np.random.default_rng(seed)
    data = draw(generator, generator.integers(1, 9, 15).astype(float))
    t, died, limits = data.values()
    fit, ages = ReducedSampleFitter().fit(**data), probe_ages(t, limits)
    size = np.array([(limits >= age).sum() for age in ages])
    alive = np.array([((limits >= age) & ((t > age) | ~died)).sum() for age in ages])
    share, table = alive / size, fit.summary(ages)
    close(table.survival, share)
    close(table.std_error**2, share * (1 - share) / size)
    limits_of = [
        stats.binomtest(k, n).proportion_ci(method="wilson")
        for k, n in zip(alive, size, strict=True)
    ]
    close(table[["lower", "upper"]], limits_of)
    covariance = fit.covariance(ages).to_numpy()
    close(covariance[3, 3:], share[3:] * (1 - share[3]) / size[3])
    close(covariance, covariance.T)
    # The ages between are the middles of the steps, so these sums are the exact integrals.
    widths = np.diff(ages[::2])
    close(fit.mean(ages[-1]).value, widths @ share[1::2])
    close(fit.mean(ages[-1]).std_error ** 2, widths @ covariance[1::2, 1::2] @ widths)


def test_undefined_past_the_limits_even_after_reaching_zero():
    fit = ReducedSampleFitter().fit([1, 2], limits=[3, 3])
    close(fit.predict([2, 3, 3.5]), [0, 0, np.nan])
    assert ReducedSampleFitter().fit([1, 2], limits=[3, np.inf]).predict(99) == 0
    assert ReducedSampleFitter().fit([1, 2]).mean().value == 1.5


def test_without_limits_it_stops_at_the_first_loss():
    with pytest.warns(DataWarning, match="limits="):
        fit = ReducedSampleFitter().fit("duration", "event", data=datasets.load_table_460())
    close(fit.predict([0.5, 1, 1.5, 2]), [1, 280 / 1100, np.nan, np.nan])


def test_limits_must_fit_the_durations():
    with pytest.raises(DataError, match=r"censored before its own limit in 1 row \(row 1\)"):
        ReducedSampleFitter().fit([1, 2], [1, 0], limits=[3, 3], drop_invalid=True)
    with pytest.raises(DataError, match="below the duration"):
        ReducedSampleFitter().fit([1, 4], limits=[3, 3])


def test_pooling_equals_one_fit():
    generator = np.random.default_rng(0)
    parts = [draw(generator, generator.integers(1, top, 9).astype(float)) for top in (3, 6, 9)]
    pooled = ReducedSampleFitter.pool([ReducedSampleFitter().fit(**part) for part in parts])
    whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    ages = np.arange(0, 10, 0.25)
    close(pooled.summary(ages), ReducedSampleFitter().fit(**whole).summary(ages))


@pytest.mark.slow
def test_unbiased_with_the_stated_variances():
    generator, samples = np.random.default_rng(3), 3000
    limits, ages = np.tile([1.0, 2, 3, 5], 25), np.array([1.0, 2.5, 5])
    found, stated = [], []
    for _ in range(samples):
        fit = ReducedSampleFitter().fit(**draw(generator, limits))
        covariance, mean = fit.covariance(ages).to_numpy(), fit.mean(5)
        found.append([*fit.predict(ages), mean.value])
        stated.append([*np.diag(covariance), mean.std_error**2, covariance[0, 1]])
    found, truth = np.array(found), [*np.exp(-ages / 4), np.exp(-np.arange(10) / 8).sum() / 2]
    assert (np.abs(found.mean(axis=0) - truth) < 3 * found.std(axis=0) / np.sqrt(samples)).all()
    observed = [*found.var(axis=0), np.cov(found.T)[0, 1]]
    # A plug-in variance is low by 1/N0, at most 4%; a simulated one is within 8% (3 errors).
    np.testing.assert_allclose(np.mean(stated, axis=0), observed, rtol=0.12)
