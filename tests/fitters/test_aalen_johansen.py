import io

import numpy as np
import pandas as pd
import pytest

from kmfit import AalenJohansenFitter, DataError, DataWarning, ProductLimitFitter, datasets
from kmfit._plotting.risk_table import RiskTable
from tests.support import close, floats, r_sample, reference

TIED = {"durations": [1, 1, 2, 3], "events": [1, 2, 1, 0]}


def test_tied_competing_events():
    fit = AalenJohansenFitter().fit(**TIED)
    close(fit.cumulative_incidence_.loc[[1, 2]], [[1 / 4, 1 / 4], [1 / 2, 1 / 4]])
    close(fit.cumulative_incidence_.sum(axis=1) + fit.survival_function_.iloc[:, 0], 1)


@pytest.mark.parametrize("case", reference("aalen_johansen"))
def test_agrees_with_survfit_etm_and_cmprsk(case):
    data = r_sample(case["sample"])
    delta, aalen = (
        AalenJohansenFitter(variance=variance).fit("duration", "cause", entry="entry", data=data)
        for variance in ("greenwood", "aalen")
    )
    for expected in case["causes"]:
        table = delta.incidence_summary(case["time"], expected["cause"])
        close(table.incidence, expected["incidence"], 1e-9)
        close(table.std_error**2, expected["etm_variance"], 1e-9)
        if (
            data.entry.any()
        ):  # survfit's infinitesimal jackknife then differs from the delta method.
            continue
        close(table.std_error, expected["survfit_error"], 1e-9)
        begun = table.incidence.to_numpy() > 0
        for side in ("lower", "upper"):
            close(table[side][begun], floats(expected[side])[begun], 1e-9)
        errors = aalen.incidence_summary(case["time"], expected["cause"]).std_error
        close(errors**2, expected["cmprsk_variance"], 1e-9)


def test_weights_and_start_time():
    data = r_sample("late_tied")
    columns = {"durations": "duration", "events": "cause", "entry": "entry"}
    weighted = AalenJohansenFitter(start_time=4).fit(**columns, weights="count", data=data)
    rows = data.loc[data.index.repeat(data["count"])].query("duration >= 4")
    repeated = AalenJohansenFitter().fit(**columns, data=rows)
    for cause in (1, 2, 3):
        ages = np.arange(4, 15)
        close(weighted.incidence_summary(ages, cause), repeated.incidence_summary(ages, cause))


def test_one_cause_is_one_minus_the_product_limit():
    data = r_sample("tied")
    fit = AalenJohansenFitter().fit(data.duration, data.event)
    curve = ProductLimitFitter().fit(data.duration, data.event)
    close(fit.cumulative_density_, curve.cumulative_density_)
    close(fit.standard_error_, curve.standard_error_, 1e-9)


def test_several_causes_need_one_named():
    fit = AalenJohansenFitter().fit(**TIED)
    for use in (lambda: fit.predict(1), lambda: fit.confidence_interval_, fit.incidence_summary):
        with pytest.raises(DataError, match="event_of_interest="):
            use()
    with pytest.warns(DataWarning, match="The causes are: 1, 2"):
        AalenJohansenFitter().fit(**TIED, event_of_interest=3)
    named = AalenJohansenFitter().fit(**TIED, event_of_interest=2)
    close([named.predict(2), named.cumulative_density_.iloc[-1, 0]], [0.25, 0.25])
    assert [t.get_text() for t in fit.plot().get_legend().get_texts()] == ["cause 1", "cause 2"]


def test_causes_as_text():
    data = datasets.load_bone_marrow()
    with pytest.raises(DataError, match="censored_value="):
        AalenJohansenFitter().fit(data.duration, data.cause)
    with pytest.warns(DataWarning, match="never holds"):
        AalenJohansenFitter().fit(data.duration, data.cause, censored_value="alive")
    fit = AalenJohansenFitter().fit(data.duration, data.cause, censored_value="none")
    listed = AalenJohansenFitter().fit(data.duration, data.cause, event_value=["relapse", "death"])
    assert list(fit.cumulative_incidence_) == ["death", "relapse"]
    assert listed.cumulative_incidence_.equals(fit.cumulative_incidence_)
    stored = pd.read_csv(io.StringIO(fit.event_table.to_csv()))
    assert (
        AalenJohansenFitter()
        .fit_counts(stored)
        .cumulative_incidence_.equals(fit.cumulative_incidence_)
    )


def test_tables_with_different_causes_merge():
    tables = [AalenJohansenFitter().fit([1, 2], causes).event_table for causes in ([1, 0], [2, 2])]
    merged = AalenJohansenFitter().fit_counts(pd.concat(tables))
    close(merged.cumulative_incidence_.loc[2], [1 / 4, 1 / 2])


def test_the_table_under_one_cause_counts_that_cause():
    fit = AalenJohansenFitter().fit(**TIED, event_of_interest=2)
    ax = fit.plot(at_risk_counts="observed")
    ax.set_xticks([3])
    ax.figure.canvas.draw()
    (table,) = ax.findobj(RiskTable)
    assert [text.get_text() for text in table.get_children()] == ["Events", "1"]


def test_the_stacked_plot_adds_up():
    ax = AalenJohansenFitter().fit(**TIED).plot_stacked(at_risk_counts=True)
    close([line.get_ydata() for line in ax.lines], [[0, 0.25, 0.5, 0.5], [0, 0.5, 0.75, 0.75]])
    assert len(ax.collections) == 2


def test_an_incidence_that_reaches_one():
    for n in range(2, 30):
        close(AalenJohansenFitter().fit(range(1, n + 1)).incidence_summary(n), [[1, 0, 1, 1]], 0)
