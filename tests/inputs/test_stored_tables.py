"""Tables as version 0.1 wrote them. Every later version must read these very texts."""

import io

import pandas as pd
import pytest

from kmfit import (
    AalenJohansenFitter,
    ActuarialFitter,
    DataError,
    DataWarning,
    ProductLimitFitter,
    RenewalRTFitter,
)
from tests.support import close

EVENT_TABLE = """\
event_at,removed,observed,censored,entrance,at_risk
0.0,0,0,0,2,2
2.0,1,1,0,1,2
3.0,1,1,0,0,2
4.0,1,0,1,0,1
"""
CAUSES = """\
event_at,removed,observed,censored,entrance,at_risk,observed_1,observed_2
0.0,0,0,0,4,4,0,0
1.0,2,2,0,0,4,1,1
2.0,1,1,0,0,2,1,0
3.0,1,0,1,0,1,0,0
"""
LIFE_TABLE = """\
start,end,entering,observed,censored,censored_at_end,mean_death_age,mean_loss_age
0.0,1.0,100,20,30,0,0.6,0.4
1.0,2.0,50,10,0,40,0.5,
"""
PAPER_TABLE = "t,x,y,z,w\n1.0,0,3,3,0\n2.0,1,0,0,0\n"


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def test_they_are_read():
    for table in (read(EVENT_TABLE), read(EVENT_TABLE, index_col="event_at")):
        close(ProductLimitFitter().fit_counts(table).predict([2, 3]), [1 / 2, 1 / 4])
    close(AalenJohansenFitter().fit_counts(read(CAUSES), event_of_interest=2).predict(3), 1 / 4)
    close(ActuarialFitter().fit_counts(read(LIFE_TABLE)).predict(2), 65 / 85 * 0.8)
    close(RenewalRTFitter().fit_counts(read(PAPER_TABLE)).mean_lifetime_, 1.5, 1e-9)


def test_they_are_written():
    fit = ProductLimitFitter().fit([2, 3, 4], [1, 1, 0], entry=[0, 0, 2])
    assert fit.event_table.to_csv(lineterminator="\n") == EVENT_TABLE
    fit = AalenJohansenFitter().fit([1, 1, 2, 3], [1, 2, 1, 0])
    assert fit.event_table.to_csv(lineterminator="\n") == CAUSES


def test_a_table_from_lifelines_counts_entrants_as_at_risk():
    table = read(EVENT_TABLE).assign(at_risk=[2, 3, 2, 1])
    close(ProductLimitFitter().fit_counts(table).predict(2), 1 / 2)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (read(EVENT_TABLE)[1:], "Pass the whole table"),
        (read(EVENT_TABLE).drop(columns="censored"), "lacks 'censored'"),
        (read(EVENT_TABLE).drop(columns="entrance"), "'at_risk': at odds"),
        (read(EVENT_TABLE).assign(removed=1), "not observed plus censored"),
        (read(EVENT_TABLE).assign(entrance=[0, 0, 0, 3]), "than entered before it"),
        (read(EVENT_TABLE).assign(observed=None), "'observed': missing"),
    ],
)
def test_damaged_tables_are_refused(table, message):
    with pytest.raises(DataError, match=message):
        ProductLimitFitter().fit_counts(table)


def test_a_table_remembers_that_it_is_conditional():
    fit = ProductLimitFitter(start_time=10).fit([1, 2, 11, 12, 13, 14])
    with pytest.warns(DataWarning, match="conditional.*the same start_time="):
        assert ProductLimitFitter().fit_counts(fit.event_table).predict(12) == 0.5
    again = ProductLimitFitter(start_time=10).fit_counts(fit.event_table)
    assert again.event_table.equals(fit.event_table)
    doubled = fit.event_table.add(fit.event_table)
    assert ProductLimitFitter(start_time=10).fit_counts(doubled).predict(12) == 0.5
    with pytest.warns(DataWarning, match="conditional"):
        ProductLimitFitter().fit_counts(doubled)
