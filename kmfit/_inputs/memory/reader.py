"""Reading and validating rows that are held in memory."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from kmfit._inputs import rules
from kmfit._inputs.coarsen import round_rows
from kmfit._inputs.events import Locate, Outcomes, distinct, read_flags, read_outcomes
from kmfit._inputs.memory.columns import (
    Column,
    holds_timedeltas,
    is_single,
    pick,
    shared_labels,
    to_numbers,
)
from kmfit._inputs.request import FLAG_ADVICE, Request
from kmfit._inputs.rows import Extra, Grouping, Origin, Rows, grouping_of
from kmfit._types import Array, Bools

_AS_GIVEN: tuple[Extra, ...] = ("entry", "limits", "upper", "cluster", "id")


def read_in_memory(request: Request) -> tuple[Rows, Grouping | None]:
    given = request.given()
    columns = {
        role: pick(argument, "by" if role.startswith("by_") else role, request.data)
        for role, argument in given.items()
    }
    labels = shared_labels(list(columns.values()))
    first = next(iter(columns.values()))
    if len(first.values) == 0:
        raise rules.no_rows()
    for role, column in columns.items():
        if role in rules.NUMERIC_ROLES:
            unit = request.time_unit if role in rules.AGE_ROLES else None
            columns[role] = Column(column.name, to_numbers(column, unit))

    # Coding the groups first shows whether any is missing, which spares a pass over text.
    coded = {role: distinct(columns[role]) for role in request.group_roles()}
    unchecked = {r: c for r, c in columns.items() if r not in coded or coded[r][0].min() < 0}
    if (invalid := _invalid_rows(unchecked, labels, request.drop_invalid)) is not None:
        rules.warn_dropped(int(invalid.sum()), len(invalid))
        labels = (pd.RangeIndex(len(invalid)) if labels is None else labels)[~invalid]
        columns = {role: Column(c.name, c.values[~invalid]) for role, c in columns.items()}
        coded = {role: distinct(columns[role]) for role in coded}

    origin = Origin(timedeltas=holds_timedeltas(first))
    rows = assemble(
        columns, request, lambda role: lambda mask: rules.offenders(mask, labels), origin, labels
    )
    limits = rows.extra.get("limits")
    if limits is not None and (early := ~rows.died & (rows.durations < limits)).any():
        raise rules.early_losses(columns["limits"].name, rules.offenders(early, labels))
    if request.round_to is not None:
        rows = round_rows(rows, request.round_to, single=is_single(first))
    if not request.by:
        return rows, None
    return rows, grouping_of(request.group_names(), list(coded.values()))


def assemble(
    columns: dict[str, Column],
    request: Request,
    locator: Callable[[str], Locate],
    origin: Origin,
    labels: "pd.Index[Any] | None" = None,
) -> Rows:
    """Decode valid columns. `locator(role)` gives the `Locate` for that column."""
    durations = np.asarray(columns["lower" if "lower" in columns else "durations"].values)
    extra = {role: np.asarray(columns[role].values) for role in _AS_GIVEN if role in columns}
    weights = None
    if "weights" in columns:
        given = np.asarray(columns["weights"].values)
        if not given.any():
            raise rules.no_rows()
        if given.dtype.kind == "f" and not origin.counted:
            origin = origin._replace(fractional=bool((given != np.floor(given)).any()))
        weights = given.astype(np.float64, copy=False)
    if "in_progress" in columns:
        locate = locator("in_progress")
        extra["in_progress"] = read_flags(columns["in_progress"], locate, FLAG_ADVICE)
    if "events" in columns:
        died, causes, names = read_outcomes(columns["events"], request.coding, locator("events"))
    else:
        died, causes, names = _all_observed(len(durations), request)
    if causes is not None:
        extra["cause"] = causes
    return Rows(durations, died, weights, extra, names, labels, origin=origin)


def _all_observed(size: int, request: Request) -> Outcomes:
    if request.coding.event_value is not None or request.coding.censored_value is not None:
        raise TypeError("event_value= and censored_value= describe events, which was not passed.")
    if request.coding.competing:
        return Outcomes(np.ones(size, bool), np.ones(size, np.int8), (1,))
    return Outcomes(np.ones(size, bool))


def _invalid_rows(columns: dict[str, Column], labels: Any, drop: bool) -> Bools | None:
    values = {role: column.values for role, column in columns.items()}
    invalid = None
    for rule in _rules_to_try(values):
        mask = pd.isna(values[rule.role]) if rule.broken is None else rule.broken(values)
        mask = np.asarray(mask)
        if not mask.any():
            continue
        if not drop:
            raise rule.error(columns[rule.role].name, rules.offenders(mask, labels))
        invalid = mask if invalid is None else invalid | mask
    return invalid


def _rules_to_try(values: dict[str, Any]) -> Iterator[rules.Rule]:
    for role, held in values.items():
        if not _plainly_valid(role, held):
            yield from rules.rules_for(role)
    yield from rules.rules_between(values)


def _plainly_valid(role: str, values: Array) -> bool:
    """A quick test that spares good data the masks. NaN fails both comparisons."""
    if role in rules.NUMERIC_ROLES:
        return bool(values.min() >= 0 and values.max() < np.inf)
    return isinstance(values, np.ndarray) and values.dtype.kind in "biu"
