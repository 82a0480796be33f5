"""A table in an engine, and the queries that bring back counts of it."""

from collections.abc import Iterable
from functools import reduce
from operator import or_
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from kmfit._errors import DataError
from kmfit._inputs import rules
from kmfit._inputs.engines import dialects
from kmfit._inputs.events import distinct
from kmfit._inputs.libraries import engine_of, is_polars_expression, native, not_a_table
from kmfit._inputs.memory.columns import Column, check_column, pick, to_numbers
from kmfit._types import Array, Bools

# What a GROUP BY gave: its keys, `rows`, and any other totals.
Tally = dict[str, Column]
_DIALECTS = {
    "polars": dialects.Polars,
    "duckdb": dialects.DuckDB,
    "dask": dialects.Dask,
    "spark": dialects.Spark,
}


def part_of(tally: Tally, which: Bools) -> Tally:
    return {key: Column(column.name, column.values[which]) for key, column in tally.items()}


def numbers(tally: Tally, key: str) -> Array:
    return to_numbers(tally[key])


def one_if(test: nw.Expr) -> nw.Expr:
    """1 or 0. PostgreSQL casts a boolean to one width of integer only."""
    return test.fill_null(False).cast(nw.Int32)


class Source:
    """`names` holds, by role, what messages call the columns that were checked."""

    def __init__(self, data: Any) -> None:
        data, self.engine = native(data), engine_of(data)
        if self.engine == "pyarrow":
            data, self.dialect = dialects.from_arrow(data)
        elif not isinstance(nw.from_native(data, pass_through=True), nw.LazyFrame):
            raise not_a_table(data)
        elif self.engine == "ibis":
            from kmfit._inputs.engines.databases import dialect_for

            self.dialect = dialect_for(data)
        else:
            self.dialect = _DIALECTS[str(self.engine)]()
        self.table: Any = data
        self.columns = self.dialect.columns(data)
        self.names: dict[str, str] = {}

    def check(self, role: str, argument: Any) -> None:
        if is_polars_expression(argument) and self.engine == "polars":
            self.names[role] = role.partition("_")[0] if role.startswith("by_") else role
            return
        if not isinstance(argument, str | int | tuple):
            raise DataError(f"When data= is held by an engine, {role} must name a column.")
        check_column(argument, self.columns)
        self.names[role] = f"column {argument!r}"

    def fetch(self, table: Any) -> Tally:
        fetched = self.dialect.fetch(table.to_native())
        return {
            key: Column(self.names.get(key, key), pick(key, key, fetched).values)
            for key in table.collect_schema().names()
        }

    def is_missing(self, table: Any, name: str) -> nw.Expr:
        column = nw.col(name)
        if self.dialect.has_nan and table.collect_schema()[name].is_float():
            return column.is_null() | column.is_nan().fill_null(False)
        return column.is_null()

    def is_among(self, table: Any, name: str, values: Column) -> nw.Expr:
        """Whether a row holds one of these values, which came back from the engine."""
        tests = [self.is_missing(table, name)] if pd.isna(values.values).any() else []
        if found := distinct(values)[1]:
            tests.append(nw.col(name).is_in(found).fill_null(False))
        return reduce(or_, tests)

    def offenders(
        self, table: Any, tally: Tally, which: Bools, case: str, keys: Iterable[str] = ()
    ) -> rules.Offenders:
        """Name the first rows behind part of a tally. `table` has their positions in `place`.

        That part must be told from the rest by its number `case` and at most one other key.
        """
        chosen, tests = part_of(tally, which), []
        cases = numbers(chosen, case)
        for number in np.unique(cases).tolist():
            part = part_of(chosen, cases == number)
            among = (self.is_among(table, key, part[key]) for key in keys)
            tests.append(nw.all_horizontal(nw.col(case) == number, *among, ignore_nulls=False))
        first = table.filter(reduce(or_, tests)).select("place").sort("place")
        try:
            places = numbers(self.fetch(first.head(rules.ROWS_SHOWN)), "place").tolist()
        except Exception as error:
            if "consumed" not in str(error):  # A stream cannot be read again to name them.
                raise
            places = []
        return rules.Offenders(int(numbers(chosen, "rows").sum()), list(map(int, places)))
