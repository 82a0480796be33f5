"""Validating and counting rows inside Polars, DuckDB, Dask or Spark.

One GROUP BY does both. Among its keys is the number of the first rule that a row breaks,
so the counts of bad rows come back with the others. Only to name such rows in an error is
the engine asked again.
"""

from dataclasses import replace
from math import inf
from typing import Any

import narwhals as nw
import numpy as np

from kmfit._errors import DataError
from kmfit._inputs import rules
from kmfit._inputs.coarsen import from_steps, in_steps
from kmfit._inputs.dropping import report_dropped
from kmfit._inputs.engines import dialects
from kmfit._inputs.events import Locate, distinct
from kmfit._inputs.memory.columns import (
    Column,
    check_column,
    not_numbers,
    pick,
    to_numbers,
)
from kmfit._inputs.memory.reader import assemble, outcomes_meant
from kmfit._inputs.request import Request
from kmfit._inputs.rows import Dropped, Grouping, Margin, Origin, Rows, grouping_of
from kmfit._inputs.units import SECONDS_IN, converted
from kmfit._types import Bools, Floats

MOST_AGES = 1_000_000
_MARGINS = ("entry", "limits")


def read_in_engine(request: Request) -> tuple[Rows, Grouping | None]:
    query = _Query(request)
    margin_role = next((role for role in _MARGINS if role in query.names), None)
    keys = [role for role in query.names if role not in ("weights", *_MARGINS)]
    query.refuse_early()
    tally = query.valid_part(query.count([*keys, *(["early"] * (margin_role == "limits"))]))
    sizes = to_numbers(tally["rows"])

    def locator(role: str, also: nw.Expr | None = None) -> Locate:
        def locate(mask: Bools) -> rules.Offenders:
            which = nw.col("fault") == 0 if also is None else (nw.col("fault") == 0) & also
            which &= nw.col(role).is_in(distinct(_subset(tally[role], mask))[1])
            return query.offenders(which, int(sizes[mask].sum()))

        return locate

    columns = {role: tally[role] for role in keys}
    columns["durations"] = Column("durations", query.ages(tally["durations"]))
    columns["weights"] = Column("weights", _weights(tally))
    fractional = "fraction" in tally and bool(to_numbers(tally["fraction"]).any())
    origin = Origin(
        counted=True, fractional=fractional, timedeltas=query.timedeltas, dropped=query.dropped
    )
    rows = assemble(columns, request, locator, origin)
    if margin_role == "limits" and (early := ~rows.died & (tally["early"].values == 1)).any():
        found = locator("events", nw.col("early") == 1)(np.asarray(early))
        raise rules.early_losses(query.names["limits"], found)

    grouping = _grouping(request, tally)
    if margin_role is not None:
        side = query.count([margin_role, *request.group_roles()], valid_only=True)
        rows = replace(rows, margin=Margin(query.ages(side[margin_role]), _weights(side)))
        if grouping is not None and (own := _grouping(request, side)) is not None:
            places = {key: place for place, key in enumerate(grouping.keys)}
            codes = np.array([places[key] for key in own.keys])[own.codes]
            grouping = grouping._replace(margin_codes=codes)
    return rows, grouping


def _subset(column: Column, mask: Bools) -> Column:
    return Column(column.name, column.values[mask])


def _weights(tally: dict[str, Column]) -> Floats:
    return to_numbers(tally.get("weight", tally["rows"])).astype(np.float64)


def _grouping(request: Request, tally: dict[str, Column]) -> Grouping | None:
    coded = [distinct(tally[role]) for role in request.group_roles()]
    return grouping_of(request.group_names(), coded) if coded else None


class _Query:
    """The user's table, with its columns renamed to their roles."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self.dropped: Dropped | None = None
        given = request.given()
        table: Any = nw.from_native(request.data, pass_through=True)
        if not isinstance(table, nw.LazyFrame):
            raise TypeError(
                f"data= must be a table, not {type(request.data).__name__}. In DuckDB, "
                "sql(...) and table(...) give one."
            )
        known = table.collect_schema().names()
        for role, name in given.items():
            if not isinstance(name, str):
                raise DataError(f"When data= is held by an engine, {role} must name a column.")
            check_column(name, known)
        self.names = {role: f"column {name!r}" for role, name in given.items()}
        table = nw.from_native(dialects.renamed(request.data, given))
        self._types = dict(table.collect_schema())
        for role in given:
            if dialects.is_spark_interval(table.to_native(), role):
                self._types[role] = nw.Duration()
        self._single = self._types["durations"] == nw.Float32
        self.timedeltas = self._types["durations"] == nw.Duration or bool(request.input_unit)
        for role in given.keys() & rules.NUMERIC_ROLES:
            table = self._as_numbers(table, role)
        self._table = table
        self._rules = [rule for role in given for rule in rules.rules_for(role)]
        self._rules += rules.rules_between(given)

    def _as_numbers(self, table: Any, role: str) -> Any:
        kind = self._types[role]
        if kind == nw.Duration and role in rules.AGE_ROLES:
            table = nw.from_native(dialects.in_seconds(table.to_native(), role))
            self._types[role] = nw.Float64()
            return table.with_columns(nw.col(role) / SECONDS_IN[self._request.time_unit])
        if not kind.is_numeric():
            named: dict[Any, str] = {nw.Boolean: "boolean", nw.Duration: "timedelta"}
            found = named.get(type(kind), "date" if kind.is_temporal() else "text")
            raise not_numbers(self.names[role], found)
        unit = None if role == "weights" else self._request.input_unit
        if kind.is_integer() and role != "weights" and unit is None:
            return table
        self._types[role] = nw.Float64()
        numbers: Any = nw.col(role).cast(nw.Float64)
        return table.with_columns(converted(numbers, unit, self._request.time_unit))

    def _broken(self, rule: rules.Rule) -> nw.Expr:
        column = nw.col(rule.role)
        if rule.broken is not None:
            broken: nw.Expr = rule.broken({role: nw.col(role) for role in self.names})
            return broken.fill_null(False)
        if self._types[rule.role].is_float():
            return column.is_null() | column.is_nan().fill_null(False)
        return column.is_null()

    def _prepared(self, table: Any) -> Any:
        """With each row's fault, and its ages in steps of `round_to`."""
        fault: Any = nw.lit(0)
        for number, rule in reversed(list(enumerate(self._rules, 1))):
            if rule.problem != "infinite" or not self._types[rule.role].is_integer():
                fault = nw.when(self._broken(rule)).then(nw.lit(number)).otherwise(fault)
        derived = {"fault": fault}
        if "limits" in self.names:
            early = nw.col("durations") < nw.col("limits")
            derived["early"] = early.fill_null(False).cast(nw.Int8)
        if "weights" in self.names:
            derived["fraction"] = nw.col("weights") - nw.col("weights").floor()
        if (step := self._request.round_to) is not None:
            for role in self.names.keys() & rules.AGE_ROLES:
                steps = in_steps(
                    nw.col(role).cast(nw.Float64), step, down=role == "entry", single=self._single
                )
                whole = (steps.floor() if role == "entry" else steps.ceil()).cast(nw.Float64)
                derived[role] = nw.when(steps == inf).then(steps).otherwise(whole)
        return table.with_columns(**derived)

    def ages(self, column: Column) -> Floats:
        ages, step = to_numbers(column).astype(np.float64), self._request.round_to
        return ages if step is None else from_steps(ages, step)

    def _collect(self, table: Any) -> dict[str, Column]:
        engine = dialects.engine_of(self._request.data)
        if engine == "polars":
            result = table.collect(engine="streaming")
        else:
            result = table.collect("pyarrow" if engine == "spark" else "pandas")
        return {
            role: Column(self.names.get(role, role), pick(role, role, result.to_native()).values)
            for role in result.columns
        }

    def refuse_early(self) -> None:
        """A look at the first rows spares the engine a GROUP BY that could not be used."""
        part = nw.from_native(dialects.first_part(self._table.to_native()))
        ages = self._prepared(part.head(MOST_AGES + MOST_AGES // 4)).select("durations").unique()
        self._check_size(int(to_numbers(self._collect(ages.select(nw.len()))["len"])[0]))

    def _check_size(self, size: int) -> None:
        if size > MOST_AGES:
            coarser = "round_to=" if self._request.round_to is None else "a larger round_to="
            raise DataError(
                f"There are more than {MOST_AGES:,} distinct ages (counted by event and group), "
                f"too many to bring back. Build the fitter with {coarser}."
            )

    def count(self, keys: list[str], *, valid_only: bool = False) -> dict[str, Column]:
        table, totals = self._prepared(self._table), [nw.len().alias("rows")]
        if "weights" in self.names:
            totals += [nw.col("weights").sum().alias("weight"), nw.col("fraction").max()]
        if valid_only:
            table = table.filter(nw.col("fault") == 0)
        counted = self._collect(table.group_by(*keys, "fault").agg(*totals).head(MOST_AGES + 1))
        if (size := len(counted["rows"].values)) == 0:
            raise rules.no_rows()
        self._check_size(size)
        return counted

    def valid_part(self, tally: dict[str, Column]) -> dict[str, Column]:
        fault, sizes = to_numbers(tally["fault"]), to_numbers(tally["rows"])
        if not fault.any():
            return tally
        if not self._request.drop_invalid:
            number = int(fault[fault > 0].min())
            found = self.offenders(nw.col("fault") == number, int(sizes[fault == number].sum()))
            rule = self._rules[number - 1]
            raise rule.error(self.names[rule.role], found)
        self.dropped = report_dropped(fault > 0, outcomes_meant(tally, self._request.coding), sizes)
        return {role: _subset(column, fault == 0) for role, column in tally.items()}

    def offenders(self, which: nw.Expr, total: int) -> rules.Offenders:
        table = self._prepared(nw.from_native(dialects.numbered(self._table.to_native(), "place")))
        first = table.filter(which).select("place").sort("place").head(rules.ROWS_SHOWN)
        return rules.Offenders(
            total, [int(place) for place in self._collect(first)["place"].values]
        )
