"""Which values mean a death, which a loss, and of what cause."""

import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kmfit._errors import DataError, listing, plain, warn
from kmfit._inputs.memory.columns import Column, is_scalar
from kmfit._inputs.rows import compacted
from kmfit._inputs.rules import Offenders, bad_rows
from kmfit._types import Bools, Ints

# Finds the rows that a mask over the column stands for.
Locate = Callable[[Bools], Offenders]
MOST_CAUSES = 100


class Coding(NamedTuple):
    event_value: Any = None
    competing: bool = False
    censored_value: Any = None


class Outcomes(NamedTuple):
    """`causes` numbers each death by its place in `cause_names`, from 1; a loss is 0."""

    died: Bools
    causes: Ints | None = None
    cause_names: tuple[Any, ...] = ()


def distinct(column: Column) -> tuple[Ints, list[Any]]:
    """A code for each row, and the values coded: in categorical order, or else sorted."""
    values: Any = column.values
    if isinstance(values, np.ndarray) and values.dtype.kind == "i" and len(values):
        codes, numbers = compacted(values)
        return codes, numbers.tolist()
    if isinstance(values.dtype, pd.CategoricalDtype) and len(values) and not values.hasnans:
        codes, used = compacted(values.cat.codes.to_numpy())
        return codes, [plain(value) for value in values.cat.categories[used]]
    if isinstance(values.dtype, pd.ArrowDtype) and hasattr(values.dtype.pyarrow_dtype, "ordered"):
        values = values.astype(object)
    try:
        codes, found = pd.factorize(values, sort=True)
    except TypeError as error:
        raise DataError(f"{column.name} mixes values that cannot be sorted: {error}.") from None
    return codes, [plain(value) for value in pd.Index(found)]


def read_outcomes(column: Column, coding: Coding, locate: Locate) -> Outcomes:
    if coding.competing:
        return _read_causes(column, coding)
    if coding.event_value is None:
        advice = "Say which value or values mean the event with event_value=."
        return Outcomes(read_flags(column, locate, advice))
    codes, found = distinct(column)
    return Outcomes(_matches(column.name, found, coding.event_value)[codes])


def read_flags(column: Column, locate: Locate, advice: str) -> Bools:
    values = column.values
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        flags = values.astype(bool, copy=False)
        if flags is values or np.count_nonzero(values == 1) == np.count_nonzero(flags):
            return flags
    codes, found = distinct(column)
    other = np.array([value not in (0, 1) for value in found])
    if other.any():
        advice = f"The values found are {listing(found)}. {advice}"
        raise bad_rows(column.name, "neither 0/1 nor a boolean", locate(other[codes]), advice)
    return np.array([value == 1 for value in found])[codes]


def spelling(value: Any) -> str:
    """What is left of a value without its letter case, width and closing punctuation."""
    return unicodedata.normalize("NFKC", str(value)).casefold().strip().rstrip(".,;!")


def _matches(name: str, found: list[Any], wanted: Any, option: str = "event_value") -> Bools:
    wanted = [wanted] if is_scalar(wanted) else list(wanted)
    matched = np.array([value in wanted for value in found])
    if any(isinstance(v, str) and not v.strip() and v not in wanted for v in found):
        raise DataError(f"{name} has blank values. Fill them in, or make them missing (None).")
    spellings = set(map(spelling, wanted))
    near = [v for v in found if v not in wanted and spelling(v) in spellings]
    if near:
        raise DataError(
            f"{name} holds {listing(near)}, which is nearly {option}={listing(wanted)} but not "
            f"equal to it. Correct one of them, or list every spelling in {option}=."
        )
    if not matched.any():
        message = f"{name} never holds {option}={listing(wanted)}; it holds {listing(found)}."
        # With a single value it may simply be a sample without events.
        if option == "event_value" and len(found) > 1:
            raise DataError(f"{message} Pass one of those.")
        warn(message)
    return matched


def _read_causes(column: Column, coding: Coding) -> Outcomes:
    codes, found = distinct(column)
    if coding.event_value is not None and coding.censored_value is not None:
        raise TypeError("Pass event_value= (the causes) or censored_value= (the losses), not both.")
    if coding.event_value is not None:
        is_cause = _matches(column.name, found, coding.event_value)
    elif coding.censored_value is not None:
        is_cause = ~_matches(column.name, found, coding.censored_value, "censored_value")
    elif 0 not in found and any(isinstance(value, str) for value in found):
        raise DataError(
            f"{column.name} holds {listing(found)}. Say which marks a loss with censored_value=, "
            "or list the causes in event_value=."
        )
    else:
        is_cause = np.array([value != 0 for value in found])
    names = tuple(_cause_name(value) for value, keep in zip(found, is_cause, strict=True) if keep)
    if len(names) > MOST_CAUSES:
        raise DataError(
            f"{column.name} holds {len(names):,} causes ({listing(names, 4)}); the most is "
            f"{MOST_CAUSES}. Are the durations and the events swapped?"
        )
    causes = (np.cumsum(is_cause) * is_cause).astype(np.int8)[codes]
    return Outcomes(causes > 0, causes, names)


def _cause_name(value: Any) -> Any:
    # Cause 1 stays 1 when missing values, or a reader, have made the column float.
    return int(value) if isinstance(value, bool | float) and value % 1 == 0 else value
