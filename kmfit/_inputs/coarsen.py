"""Making ages coarser on request: `round_to` and `tie_tolerance`."""

from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from kmfit._inputs.rows import Extra, Margin, Rows
from kmfit._inputs.rules import refuse
from kmfit._types import Array, Floats

# Keeps 0.3 at three steps of 0.1, though the quotient may come out a hair off.
_SLACK = 1e-12
_SINGLE_SLACK = 1e-7  # for ages that were stored as float32
_OTHER_AGES: tuple[Extra, ...] = ("entry", "limits", "upper")


def in_steps(ages: Any, step: float, *, down: bool, single: bool = False) -> Any:
    """Ages (an array or an engine's expression) in steps, ready for ceil or floor."""
    slack = _SINGLE_SLACK if single else _SLACK
    return ages * ((1 + slack if down else 1 - slack) / step)


def from_steps(steps: Array, step: float) -> Floats:
    """Multiples of the step, as one would type them: 0.3, not 0.30000000000000004."""
    decimals = -int(Decimal(repr(step)).as_tuple().exponent)
    ages: Floats = steps * step
    return np.round(ages, decimals) if 0 < decimals < 12 else ages


def round_ages(ages: Array, step: float, *, down: bool = False, single: bool = False) -> Floats:
    return from_steps(
        (np.floor if down else np.ceil)(in_steps(ages, step, down=down, single=single)), step
    )


def _age_columns(rows: Rows) -> dict[str, Array]:
    others: dict[str, Array] = {r: rows.extra[r] for r in _OTHER_AGES if r in rows.extra}
    return {"durations": rows.durations, **others}


def _with_ages(rows: Rows, ages: Mapping[str, Array]) -> Rows:
    others = {role: ages[role] for role in _OTHER_AGES if role in ages}
    return replace(rows.with_extra(others), durations=ages["durations"])


def round_rows(rows: Rows, step: float, *, single: bool = False) -> Rows:
    """Round outward: an entry or an interval's lower end down, everything else up."""
    rounded: dict[str, Any] = {
        name: round_ages(ages, step, down=name == "entry", single=single)
        for name, ages in _age_columns(rows).items()
    }
    if (upper := rows.extra.get("upper")) is not None:
        lower = round_ages(rows.durations, step, down=True, single=single)
        rounded["durations"] = np.where(rows.durations == upper, rounded["upper"], lower)
    return _checked(_with_ages(rows, rounded), "round_to")


def merge_near_ties(rows: Rows, tolerance: float) -> Rows:
    """Move each run of near-ties to its first age.

    As in R's `aeqSurv`, neighbours tie when their gap is within the tolerance, either
    absolutely or relative to the mean of the distinct ages.
    """
    columns = _age_columns(rows)
    real = slice(None) if rows.weights is None else rows.weights > 0
    seen = {name: np.unique(values[real]).astype(np.float64) for name, values in columns.items()}
    # Limits were never observed, so they have no say in the scale.
    scale = np.unique(np.concatenate([held for name, held in seen.items() if name != "limits"]))
    scale = scale[np.isfinite(scale)]
    reach = tolerance * max(1.0, float(scale.mean()) if len(scale) else 0.0)
    if (starts := seen.pop("entry", rows.margin and rows.margin.ages)) is not None:
        seen["margin"] = starts[starts > 0]  # Entry 0 is birth, and no age to merge.
    ages = np.unique(np.concatenate(list(seen.values())))
    firsts = ages[np.append(True, np.diff(ages) > reach)]

    def merged(values: Array) -> Floats:
        place = np.searchsorted(firsts, values, side="right") - 1
        return np.where(place < 0, values, firsts[place])

    rows = _with_ages(rows, {name: merged(values) for name, values in columns.items()})
    if rows.margin is not None:
        rows = replace(rows, margin=Margin(merged(rows.margin.ages), rows.margin.weights))
    return _checked(rows, "tie_tolerance")


def coarsened(rows: Rows, round_to: float | None, tie_tolerance: float | None) -> Rows:
    rows = rows if round_to is None else round_rows(rows, round_to)
    return rows if tie_tolerance is None else merge_near_ties(rows, tie_tolerance)


def _checked(rows: Rows, option: str) -> Rows:
    if (entry := rows.extra.get("entry")) is not None:
        refuse(
            (entry >= rows.durations) & (entry > 0),
            rows.labels,
            "entry",
            f"tied with the duration by {option}",
            f"Use a smaller {option}.",
        )
    return rows
