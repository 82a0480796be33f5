import numpy as np
import pytest
from scipy import stats

from kmfit import HerdJohnsonFitter, datasets
from tests import plain
from tests.support import as_printed, close, random_entry, random_sample


def test_lees_subjects():
    fit = HerdJohnsonFitter().fit("duration", "event", data=datasets.load_lee_subjects())
    as_printed(fit.predict([1, 3, 7]), "0.833333 0.625000 0.312500")
    as_printed(fit.standard_error_[[1, 3, 7]] ** 2, "0.019841 0.037946 0.045201")
    assert np.isnan(fit.predict(8))


def test_the_average_number_at_risk():
    fitter = HerdJohnsonFitter(at_risk="average")
    fit = fitter.fit("duration", "event", data=datasets.load_lee_subjects())
    sizes = np.array([5, (4 + 3) / 2, (2 * 3 + 1) / 4])
    close(fit.predict([1, 3, 7]), np.cumprod(sizes / (sizes + 1)))
    second = np.cumprod(sizes / (sizes + 2))
    close(fit.standard_error_[[1, 3, 7]] ** 2, second - np.cumprod(sizes / (sizes + 1)) ** 2)
    close(fitter.fit([1, 2, 2, 3], [0, 1, 1, 0]).predict(2), 3.5 / 4.5 * 2 / 3)


@pytest.mark.parametrize("seed", range(12))
def test_equations_8_and_9_with_ties_and_entry(seed):
    t, died = random_sample(seed)
    entry = random_entry(t, seed)
    sizes = np.array([n - k for _, n, d in plain.risk_sets(t, died, entry) for k in range(d)])
    last = HerdJohnsonFitter().fit(t, died, entry=entry).summary().iloc[-1]
    close(last.survival, np.prod(sizes / (sizes + 1)))
    close(last.std_error**2, np.prod(sizes / (sizes + 2)) - np.prod(sizes / (sizes + 1)) ** 2)


def test_without_losses_the_limits_are_those_of_order_statistics():
    rank = np.arange(1, 8)
    limits = HerdJohnsonFitter().fit(rank).confidence_interval_.iloc[1:]
    close(limits.T, stats.beta.interval(0.95, 8 - rank, rank), 1e-10)
