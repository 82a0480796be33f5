"""Reading back an `event_table`. Users store these, so every release must read them all."""

from typing import Any

import numpy as np

from kmfit._errors import DataError
from kmfit._inputs import rules
from kmfit._inputs.coarsen import round_ages
from kmfit._inputs.rows import Extra, Margin, Origin, Rows
from kmfit._inputs.tables.table import Table
from kmfit._types import Array, Floats

CAUSE_PREFIX = "observed_"


def read_event_table(table: Table, round_to: float | None, *, causes: bool = False) -> Rows:
    """A weighted row for each cell of the table."""
    ages, observed, censored = (table.numbers(n) for n in ("event_at", "observed", "censored"))
    if not (observed + censored).any() and "transferred" not in table.names:
        raise rules.no_rows()
    if (removed := table.optional("removed")) is not None:
        wrong = ~np.isclose(removed, observed + censored, rtol=1e-9, atol=0)
        table.refuse(wrong, "removed", "not observed plus censored")
    by_cause = _deaths_by_cause(table, observed) if causes else {1: observed}
    moved = table.optional("transferred", gaps=True)
    cells = [censored, *by_cause.values(), *([] if moved is None else [np.nan_to_num(moved)])]
    weights, kind = np.concatenate(cells), np.repeat(np.arange(len(cells)), table.size)
    is_move = kind > len(by_cause)
    extra: dict[Extra, Array] = {"cause": kind * ~is_move} if causes else {}
    if moved is not None:
        extra["moved"] = is_move
    if (returned := table.optional("returned", gaps=True)) is not None:
        extra["returning"] = np.pad(np.nan_to_num(returned), (0, len(kind) - table.size))
        too_many = np.nan_to_num(returned) > table.numbers("entrance") * (1 + 1e-9)
        table.refuse(too_many, "returned", "above the entrance")
    if is_marked(table, "repeated"):
        extra["repeated"] = np.ones(len(kind), bool)
    margin = entries_of(table)
    if round_to is not None:
        ages = round_ages(ages, round_to)
        if margin is not None:
            margin = Margin(round_ages(margin.ages, round_to, down=True), margin.weights)
    return Rows(
        durations=np.tile(ages, len(cells)),
        died=(kind > 0) & ~is_move,
        weights=weights,
        extra=extra,
        cause_names=tuple(by_cause) if causes else (),
        margin=margin,
        origin=Origin(counted=True, fractional=bool((weights % 1).any())),
    )


def is_marked(table: Table, name: str) -> bool:
    marks = table.optional(name, gaps=True)
    return marks is not None and bool((marks >= 1).any())  # Tables may have been added up.


def entries_of(table: Table) -> Margin | None:
    entrance = table.optional("entrance")
    if entrance is None:
        return None
    ages, moved = table.numbers("event_at"), table.optional("transferred", gaps=True)
    leaving = table.numbers("observed").sum() + table.numbers("censored").sum()
    leaving += 0 if moved is None else np.nansum(moved)
    if not np.isclose(entrance.sum(), leaving, rtol=1e-9, atol=0):
        raise DataError(
            f"column 'entrance' adds up to {entrance.sum():.12g}, but the events and censored to "
            f"{leaving:.12g}. Pass the whole table, with its row for time 0."
        )
    return Margin(ages[entrance > 0], entrance[entrance > 0])


def _deaths_by_cause(table: Table, observed: Floats) -> dict[Any, Floats]:
    columns = [name for name in table.names if str(name).startswith(CAUSE_PREFIX)]
    if not columns:
        return {1: observed} if observed.any() else {}
    texts = [name.removeprefix(CAUSE_PREFIX) for name in columns]
    numbered = all(text.removeprefix("-").isdecimal() and str(int(text)) == text for text in texts)
    # Concatenation leaves gaps where one of the tables never saw a cause.
    deaths = [np.nan_to_num(table.numbers(name, gaps=True)) for name in columns]
    wrong = ~np.isclose(np.sum(deaths, axis=0), observed, rtol=1e-9, atol=0)
    table.refuse(wrong, "observed", "not the sum over the causes")
    return dict(zip([int(text) if numbered else text for text in texts], deaths, strict=True))
