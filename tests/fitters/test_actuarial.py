import numpy as np
import pandas as pd
import pytest

from kmfit import ActuarialFitter, DataError, DataWarning, ProductLimitFitter, datasets
from tests.support import as_printed, close, floats, r_sample, random_sample, reference

EXAMPLE = {"start": [0], "end": [1], "observed": [20], "censored": [30], "censored_at_end": [50]}
FACTORS = {
    "deaths-first": "0.800000",
    "losses-first": "0.714286",
    "adjusted": "0.764706",
    "joint-risk": "0.757858",
    "constant-hazard": "0.763173",
    "weighted-losses": "0.746835",
    "weighted-geometric": "0.738988",
}


@pytest.mark.parametrize("method", FACTORS)
def test_the_seven_factors_from_a_table_and_from_rows(method):
    table = {**EXAMPLE, "mean_death_age": [0.6], "mean_loss_age": [0.4]}
    rows = {"durations": [0.5, 0.7, 0.4, 2], "events": [1, 1, 0, 1], "weights": [10, 10, 30, 50]}
    for fit in (
        ActuarialFitter(method=method).fit_counts(table),
        ActuarialFitter(method=method, intervals=[0, 1]).fit(**rows),
    ):
        row = fit.life_table_.iloc[0]
        as_printed(row.factor, FACTORS[method])
        close(row.std_error**2, row.factor * (1 - row.factor) ** 2 / 20)
        as_printed(row[["deaths_first", "losses_first"]], "0.800000 0.714286")
        as_printed(row[["grouping_error_worst", "grouping_error_random"]], "0.800000 0.022667")


def test_table_465():
    fit = ActuarialFitter(method="deaths-first").fit_counts(datasets.load_table_465())
    as_printed(fit.life_table_.survival, ".97 .92 .8689 .7411 .6261 .5246 .2708")
    as_printed(fit.life_table_.effective_sample_size, "100.0 100.0 89.5 82.7 80.8 71.8 62.8")
    as_printed(fit.mean(5).value, "3.7578")


@pytest.mark.parametrize("method", sorted(set(FACTORS) - {"constant-hazard"}))
def test_a_loss_on_a_closing_edge_has_survived_the_interval(method):
    fitter = ActuarialFitter(intervals=1, method=method)
    fit = fitter.fit("duration", "event", data=datasets.load_table_460())
    as_printed(fit.predict([1, 2]), "0.2545 0.1273")
    assert fit.life_table_.censored_at_end.tolist() == [250, 15]


def test_agrees_with_lifetab():
    expected = reference("life_table")
    fitter = ActuarialFitter(intervals=[*expected["edges"], np.inf], closed="left")
    table = fitter.fit("duration", "event", data=r_sample("tied")).life_table_
    same = {"nsubs": "entering", "nlost": "censored", "nrisk": "exposure", "nevent": "observed"}
    same |= {"pdf": "density", "hazard": "hazard"}
    same |= {"se.pdf": "density_std_error", "se.hazard": "hazard_std_error"}
    for theirs, ours in same.items():
        close(table[ours], floats(expected[theirs]), 1e-10)
    # lifetab gives survival at the start of each interval.
    close(table[["survival", "std_error"]][:-1].T, [expected["surv"][1:], expected["se.surv"][1:]])


@pytest.mark.filterwarnings("ignore:.*too coarse")
@pytest.mark.parametrize("seed", range(15))
def test_the_bounds_hold_the_product_limit_and_fine_intervals_reach_it(seed):
    t, died = random_sample(seed, least=10)
    t = t + 1  # Age 0 cannot have an interval to itself.
    exact = ProductLimitFitter(tail="hold").fit(t, died)
    table = ActuarialFitter(intervals=3).fit(t, died).life_table_
    truth = exact.predict(table.end).to_numpy()
    assert (table.losses_first <= truth + 1e-12).all()
    assert (truth <= table.deaths_first + 1e-12).all()
    edges = np.unique(np.append(t, 0))
    fine = ActuarialFitter(intervals=edges, method="deaths-first").fit(t, died)
    close(fine.summary(edges[1:]), exact.summary(edges[1:]))


def test_the_curve_is_linear_between_edges():
    fit = ActuarialFitter(intervals=[0, 2, 6]).fit([1, 3, 4, 5])
    close(fit.predict([1, 2, 4, 7]), [7 / 8, 3 / 4, 3 / 8, 0])
    close(fit.quantiles([0.125, 0.5, 1]).estimate, [1, 2 + 4 / 3, 6])
    # Without losses, S(1) and the area are means over the items of their interval's value.
    close(fit.summary(1).std_error, [np.std([0.5, 1, 1, 1]) / 2])
    close(fit.mean()[:2], [np.mean([1, 4, 4, 4]), np.std([1, 4, 4, 4]) / 2])
    close(fit.mean(4)[:2], [np.mean([1, 3.5, 3.5, 3.5]), np.std([1, 3.5, 3.5, 3.5]) / 2])
    assert fit.plot().lines[0].get_drawstyle() == "default"


def test_a_quantile_on_a_plateau():
    fit = ActuarialFitter(intervals=1).fit([1, 4])
    close([fit.quantiles(0.5, rule).estimate.iloc[0] for rule in ("first", "midpoint")], [1, 2])


def test_which_end_is_closed():
    observed = {
        closed: ActuarialFitter(intervals=1, closed=closed).fit([0, 1, 2]).life_table_.observed
        for closed in ("right", "left")
    }
    assert (list(observed["right"]), list(observed["left"])) == ([2, 1], [1, 1, 1])
    assert ActuarialFitter(intervals=0.1).fit([0.3]).life_table_.end.tolist() == [0.1, 0.2, 0.3]


def test_empty_and_open_intervals():
    edges = [0, 1, 2, 3, 4, np.inf]
    ended = ActuarialFitter(intervals=edges).fit([0.5, 2.5])
    close(ended.life_table_.survival, [0.5, 0.5, 0, 0, 0])
    lost = ActuarialFitter(intervals=edges).fit([0.5, 2], [1, 0])
    close(lost.life_table_.survival, [0.5, 0.5, np.nan, np.nan, np.nan])
    open_ended = ActuarialFitter(intervals=edges).fit([0.5, 9])
    close(open_ended.predict([4, 4.5]), [0.5, np.nan])
    assert open_ended.life_table_.observed.tolist() == [1, 0, 0, 0, 1]
    close(ActuarialFitter().fit_counts(open_ended.life_table_).predict([4, 4.5]), [0.5, np.nan])


def test_default_intervals_are_round_and_shared_by_groups():
    assert ActuarialFitter().fit([1, 93]).life_table_.end.tolist() == list(range(10, 101, 10))
    groups = ActuarialFitter().fit_groups([1, 9, 5, 93], by=[0, 0, 1, 1])
    assert groups[0].life_table_.end.tolist() == [10]
    week = pd.Timedelta(weeks=1)
    assert ActuarialFitter(intervals=week).fit([week * 2]).life_table_.end.tolist() == [7, 14]


def test_coarse_intervals_warn():
    with pytest.warns(DataWarning, match="too coarse.*From 4 to 5"):
        ActuarialFitter().fit_counts(datasets.load_table_465())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"end": [0]}, "not after its start"),
        ({"observed": [-1]}, "negative"),
        ({"mean_death_age": [7]}, "longer than its interval"),
        ({"entering": [99]}, "at odds"),
        ({"censored_at_end": [1, 2]}, "2 rows, not 1"),
    ],
)
def test_bad_tables(changes, message):
    with pytest.raises(DataError, match=message):
        ActuarialFitter().fit_counts(EXAMPLE | changes)


def test_other_refusals():
    gap = {"start": [0, 2], "end": [1, 3], "observed": [1, 1], "censored": [0, 0]}
    with pytest.raises(DataError, match="do not meet"):
        ActuarialFitter().fit_counts(gap)
    with pytest.raises(DataError, match=r"mean_death_age.*needs it"):
        ActuarialFitter(method="constant-hazard").fit_counts(EXAMPLE)
    with pytest.raises(DataError, match="1,000,000,000 intervals"):
        ActuarialFitter(intervals=1e-6).fit([1000])
    for intervals in ([1, 2], [0, 2, 1], [0], -1):
        with pytest.raises(ValueError, match="intervals"):
            ActuarialFitter(intervals=intervals)


def test_a_zero_tail_waits_for_the_last_observation():
    fit = ActuarialFitter(intervals=[0, 10], tail="zero").fit([1, 20, 30])
    close([*fit.predict([10, 15, 31]), fit.median_survival_time_], [2 / 3, np.nan, 0, np.inf])
    with pytest.raises(DataError, match="before the data do"):
        fit.mean()
