"""Each real engine gives the pandas result, and the pandas error."""

import os
import sys
import warnings

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

import kmfit
from kmfit import DataError, DataWarning, ProductLimitFitter
from tests.support import close, r_sample

DATA = r_sample("late_tied").assign(
    status=lambda d: d.event.map({0: "alive", 1: "dead"}),
    limit=lambda d: (d.duration + 1.0 * d.event * d["count"]).where(d.cause != 3, np.inf),
    old=lambda d: d.stratum == 1,
    fine=lambda d: d.duration + d.weight / 4,
    span=lambda d: pd.to_timedelta(d.duration * 36, "h"),
)


def dask_tables():
    import dask.dataframe
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster):
        yield lambda frame: dask.dataframe.from_pandas(frame, npartitions=3)


def spark_tables():
    os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    from pyspark.sql import SparkSession

    builder = SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false")
    builder = builder.config("spark.driver.host", "127.0.0.1")
    session = builder.config("spark.sql.shuffle.partitions", "2").getOrCreate()
    yield lambda frame: session.createDataFrame(pl.from_pandas(frame).to_arrow())
    session.stop()


def polars_tables():
    yield lambda frame: pl.from_pandas(frame).lazy()


def duckdb_tables():
    with duckdb.connect() as connection:
        yield lambda frame: connection.from_df(frame)


CLUSTER = [
    pytest.mark.cluster,
    pytest.mark.filterwarnings(
        "ignore::ResourceWarning", "ignore:PySpark does not yet fully support"
    ),
]


@pytest.fixture(
    scope="module",
    params=[
        polars_tables,
        duckdb_tables,
        pytest.param(dask_tables, marks=CLUSTER),
        pytest.param(spark_tables, marks=CLUSTER),
    ],
)
def held(request):
    yield from request.param()


CASES = {
    "plain": (ProductLimitFitter(), {}),
    "entry, weights": (ProductLimitFitter(start_time=2), {"entry": "entry", "weights": "count"}),
    "text events": (kmfit.NelsonAalenFitter(), {"events": "status", "event_value": "dead"}),
    "rounded": (kmfit.HerdJohnsonFitter(round_to=0.3), {"durations": "fine", "entry": "entry"}),
    "timedeltas": (kmfit.JackknifeLogitFitter(), {"durations": "span", "time_unit": "weeks"}),
    "no events": (kmfit.ActuarialFitter(intervals=2), {"events": None}),
    "limits": (kmfit.ReducedSampleFitter(round_to=2), {"limits": "limit"}),
    "causes": (kmfit.AalenJohansenFitter(), {"events": "cause", "entry": "entry"}),
    "renewal": (kmfit.RenewalRTFitter(bootstrap=3), {"in_progress": "old"}),
    "turnbull": (kmfit.TurnbullFitter(bootstrap=3), {}),
}
COLUMNS = {"durations": "duration", "events": "event"}


@pytest.mark.parametrize("case", CASES)
def test_every_fitter(held, case):
    fitter, columns = CASES[case]
    results = []
    for data in (held(DATA), DATA):
        fit = fitter.fit(**COLUMNS | columns, data=data)
        results.append((fit.summary(), fit.event_table))
    for ours, expected in zip(*results, strict=True):
        assert_frame_equal(ours, expected, atol=1e-12, rtol=0)


@pytest.mark.filterwarnings("ignore:.*nobody is left")
def test_groups_and_the_logrank_test(held):
    ours, expected = (
        ProductLimitFitter().fit_groups(
            **COLUMNS, entry="entry", weights="count", by=["group", "stratum"], data=data
        )
        for data in (held(DATA), DATA)
    )
    assert_frame_equal(ours.summary(), expected.summary())
    close(ours.logrank(strata="stratum")[:3], expected.logrank(strata="stratum")[:3])


def spoiled(column, value, rows=(41, 7)):
    return DATA.assign(**{column: DATA[column].mask(DATA.index.isin(rows), value)})


BAD = {
    "missing": (spoiled("duration", np.nan), {}),
    "negative": (spoiled("duration", -1, range(3, 60, 5)), {}),
    "infinite": (spoiled("fine", np.inf), {"durations": "fine"}),
    "entry": (spoiled("entry", 99), {"entry": "entry"}),
    "weights": (spoiled("count", -2), {"weights": "count"}),
    "codes": (spoiled("event", 2), {}),
    "text": (DATA, {"events": "status"}),
    "missing text": (spoiled("status", None), {"events": "status", "event_value": "dead"}),
    "not numbers": (DATA, {"durations": "status"}),
    "unknown column": (DATA, {"durations": "duraton"}),
    "no rows": (DATA[:0], {}),
    "early loss": (spoiled("limit", 99.0, range(30)), {"limits": "limit"}),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_row_gives_the_pandas_error(held, case):
    frame, columns = BAD[case]
    fitter = kmfit.ReducedSampleFitter() if "limits" in columns else ProductLimitFitter()
    messages = []
    for data in (held(frame), frame):
        with pytest.raises(DataError) as caught:
            fitter.fit(**COLUMNS | columns, data=data)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_dropping_and_fractional_weights_warn_alike(held):
    frame, results = spoiled("duration", np.nan), []
    for data in (held(frame), frame):
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = ProductLimitFitter().fit(
                **COLUMNS, weights="weight", entry="entry", drop_invalid=True, data=data
            )
        results.append(
            (fit.summary(), [str(w.message) for w in caught if w.category is DataWarning])
        )
    assert_frame_equal(results[0][0], results[1][0], atol=1e-12, rtol=0)
    assert results[0][1] == results[1][1]
    assert len(results[0][1]) == 2


def test_too_many_ages_are_refused(held, monkeypatch):
    monkeypatch.setattr("kmfit._inputs.engines.reader.MOST_AGES", 16)
    for frame in (DATA, DATA.assign(fine=DATA.fine.where(DATA.index > 20, 1.0))):
        with pytest.raises(DataError, match=r"more than 16 distinct ages.*round_to="):
            ProductLimitFitter().fit("fine", data=held(frame))
    assert len(ProductLimitFitter(round_to=5).fit("fine", data=held(DATA)).timeline) < 8


def test_what_needs_rows_says_so(held):
    table = held(DATA)
    for attempt in (
        lambda: ProductLimitFitter(variance="robust").fit("duration", data=table),
        lambda: ProductLimitFitter().fit("duration", data=table).pseudo_values(1),
        lambda: kmfit.TurnbullFitter().fit_intervals("entry", "duration", data=table),
        lambda: kmfit.RenewalRTFitter().fit_windows(table, table),
    ):
        with pytest.raises(DataError, match=r"needs? the rows"):
            attempt()
    with pytest.raises(DataError, match="must name a column"):
        ProductLimitFitter().fit("duration", DATA.event, data=table)


def test_awkward_column_names_stay_names(held):
    name = 'time.in "days`; --'
    frame = pd.DataFrame({name: [1, 2, 3], "fault": [1, 1, 0], "rows": [1, 1, 2]})
    assert (
        ProductLimitFitter().fit(name, "fault", weights="rows", data=held(frame)).predict(2) == 0.5
    )


def test_without_narwhals_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "narwhals", None)
    with pytest.raises(ImportError, match="pip install narwhals"):
        ProductLimitFitter().fit("t", data=pl.LazyFrame({"t": [1]}))
    assert ProductLimitFitter().fit("t", data=pl.DataFrame({"t": [1]})).predict(1) == 0
