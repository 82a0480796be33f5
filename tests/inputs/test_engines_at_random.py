"""Seeded random tables and options: each engine gives pandas' counts, warnings or error."""

import decimal
import os
import warnings

import numpy as np
import pyarrow as pa
import pyarrow.compute
from pandas.testing import assert_frame_equal

import kmfit
from tests.inputs.engines import as_pandas, without_hint

# Set KMFIT_TEST_TABLES for a longer search.
TABLES = {"polars": 40, "duckdb": 12, "sqlite": 6}
SIZE = 40
UNITS = ["seconds", "hours", "days", "weeks", "months", "years"]
# Each makes a column from whole numbers, and keeps their order.
TIMES = {
    "int32": lambda n: pa.array(n, pa.int32()),
    "int64": lambda n: pa.array(n * 1000),
    "float64": lambda n: pa.array(n * 0.1),
    "float32": lambda n: pa.array((n / 10).astype(np.float32)),
    "decimal": lambda n: pa.array([decimal.Decimal(int(v)) / 10 for v in n], pa.decimal128(12, 2)),
    "timedeltas": lambda n: pa.array(n * 86_400_000_000, pa.duration("us")),
    "timedeltas of odd length": lambda n: pa.array(n * 40_000_123_457, pa.duration("us")),
    "nanoseconds": lambda n: pa.array(n * 40_000_123_456_789, pa.duration("ns")),
}
EVENTS = [
    ([True, False], {}),
    ([1, 0], {}),
    ([1.0, 0.0], {}),
    ([0, 1, 2], {"event_value": 0}),
    ([0, 1, 2], {"censored_value": [1, 2]}),
    ([1, 2, 1, 2, 9], {"event_value": 2, "censored_value": 1}),
    (["dead", "it's alive"], {"event_value": "dead"}),
    (["relapse", "dead", "no", "no", "[Not Available]"], {"censored_value": "no"}),
]
GROUPS = [["b", "a", "é"], [2**60 + 1, 2**60 + 2, -3], [0.5, 0.1], [True, False], ["x", "X", ""]]


def random_case(seed, lacks):
    random = np.random.default_rng(seed)

    def one(choices):
        return choices[random.integers(len(choices))]

    def column(values):
        return pa.array(values).take(random.integers(len(values), size=SIZE))

    kinds = [kind for kind in TIMES if kind.split()[0] not in lacks]
    kind, steps = one(kinds), random.integers(1, 15, SIZE)
    values, coding = one(EVENTS)
    columns = {"durations": TIMES[kind](steps), "events": column(values)}
    fitter = one([kmfit.ProductLimitFitter] * 2 + [kmfit.AalenJohansenFitter])
    if random.random() < 0.5:
        entry = random.integers(0, steps) * random.integers(0, 2, SIZE)
        columns["entry"] = TIMES[one([kind, kind, one(kinds)])](entry)
    elif random.random() < 0.3:
        fitter = kmfit.ReducedSampleFitter
        columns["limits"] = TIMES[kind](steps + one([0, 0, random.integers(0, 2, SIZE)]))
    if random.random() < 0.5:
        columns["weights"] = column(one([[0, 1, 3], [1.0, 2.0], [0.25, 1.5]]))
    by = [f"by{place}" for place in range(one([0, 0, 1, 1, 2]))]
    columns |= {name: column(one(GROUPS)) for name in by}

    for name, held in columns.items():
        if random.random() < 0.15:
            spoilers = [None] + [np.nan, np.inf, -1.0] * pa.types.is_floating(held.type)
            spoiler = pa.scalar(one(spoilers[: 2 if name in by else None]), held.type)
            columns[name] = pa.compute.if_else(random.random(SIZE) < 0.1, spoiler, held)
    built = {"round_to": one([None, None, None, 0.1, 0.3, 2])}
    if "entry" not in columns:
        built["tie_tolerance"] = one([None, None, 1e-6])
    options = {name: name for name in columns if name not in by} | coding
    options |= {"time_unit": one(UNITS), "input_unit": one([None, None, one(UNITS)])}
    options["drop_invalid"] = random.random() < 0.7
    return pa.table(columns), fitter(**built), by, options


def outcome(data, fitter, by, options):
    with warnings.catch_warnings(record=True, action="always", category=kmfit.DataWarning) as said:
        try:
            if by:
                fits = fitter.fit_groups(**options, by=by, data=data)
            else:
                fits = {None: fitter.fit(**options, data=data)}
            tables = {key: fits[key].event_table for key in fits}
        except kmfit.DataError as error:
            return {}, [without_hint(str(error))]
    return tables, sorted(str(one.message) for one in said if one.category is kmfit.DataWarning)


def test_every_engine_agrees_with_pandas(held):
    fitted = 0
    for seed in (
        seeds := range(int(os.environ.get("KMFIT_TEST_TABLES", TABLES.get(held.name, 25))))
    ):
        table, *call = random_case(seed, held.lacks)
        (ours, said), (expected, meant) = (
            outcome(data, *call) for data in (held(table), as_pandas(table))
        )
        case = f"seed {seed}: {table.schema.types}, {call}"
        assert (said, list(ours)) == (meant, list(expected)), case
        for key, counts in expected.items():
            assert_frame_equal(ours[key], counts, check_exact=True, obj=case)
        fitted += bool(expected)
    assert fitted > len(seeds) / 2
