import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from kmfit import DataError, ReducedSampleFitter, durations_from_dates
from tests.support import close

START = [datetime.date(2020, 1, day) for day in (1, 1, 3)]
END = [datetime.date(2020, 1, 5), datetime.date(2020, 1, 20), None]


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        pl.Series,
        pa.array,
        pd.to_datetime,
        lambda dates: np.array(dates, "datetime64[D]"),
        lambda dates: pd.Series(dates, dtype="date32[pyarrow]"),
        lambda dates: [str(date or "") for date in dates],
    ],
)
def test_an_end_after_the_cutoff_or_missing_is_a_loss_at_it(wrap):
    table = durations_from_dates(wrap(START), wrap(END), cutoff="2020-01-11")
    assert list(table) == ["duration", "event", "limit"]
    close(table, [[4, 1, 10], [10, 0, 10], [8, 0, 8]])
    fit = ReducedSampleFitter().fit("duration", "event", limits="limit", data=table)
    close(fit.predict([8, 9]), [2 / 3, 1 / 2])


def test_events_units_and_the_index():
    end = pd.Series(["2020-01-08", "2020-01-15", None], list("abc"))
    table = durations_from_dates(
        "2020-01-01",
        end,
        ["lost", "dead", None],
        cutoff="2020-01-15",
        time_unit="weeks",
        event_value="dead",
    )
    close(table, [[1, 0, 2], [2, 1, 2], [2, 0, 2]])
    assert list(table.index) == list("abc")
    close(durations_from_dates(START[:1], END[:1]), [[4, 1, np.nan]])


def test_time_zones():
    # The clocks went forward that night.
    start = pd.Series(pd.to_datetime(["2021-03-27 12:00"])).dt.tz_localize("Europe/Paris")
    for end in (["2021-03-28T12:00+02:00"], pl.Series(start + pd.Timedelta(hours=23))):
        assert durations_from_dates(start, end, time_unit="hours").duration[0] == 23
    with pytest.raises(DataError, match="start has a time zone but end has none"):
        durations_from_dates(start, ["2021-03-28"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": END[:2], "end": START[:2]}, r"before the start in 2 rows \(rows 0, 1\)"),
        ({"start": START, "end": END}, r"end: missing in 1 row \(row 2\).*cutoff="),
        ({"start": END, "end": END}, "start: missing"),
        ({"start": START, "end": END, "cutoff": "2020-01-02"}, "after the cut-off"),
        ({"start": START, "end": END, "events": [1, 1, 1], "cutoff": "2021-01-01"}, "for an event"),
        ({"start": ["03/04/2020"], "end": ["2020-05-01"]}, "not a date like"),
        ({"start": [1], "end": [2]}, "not dates"),
    ],
)
def test_bad_dates(arguments, message):
    with pytest.raises(DataError, match=message):
        durations_from_dates(**arguments)
