"""The validated rows that every fitter starts from."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from kmfit._types import Array, Bools, Floats, Ints

# What only some fitters read. "cause" numbers each event by its place in `cause_names`, from 1.
Extra = Literal["entry", "limits", "upper", "in_progress", "cluster", "id", "cause"]


class Margin(NamedTuple):
    """Entry times or limits with their weights, no longer paired with durations."""

    ages: Array
    weights: Floats | None = None


class Origin(NamedTuple):
    """What a fit remembers of how its rows were read."""

    counted: bool = False  # An engine or a table had merged equal rows into weights.
    fractional: bool = False  # Some weight was not a whole number.
    timedeltas: bool = False  # The durations came with a unit.


@dataclass(frozen=True)
class Rows:
    """Arrays of one length. They may be the caller's own: see `copied`.

    In counted rows, entry times or limits come apart from the durations, in `margin`.
    """

    durations: Array
    died: Bools
    weights: Floats | None = None
    extra: Mapping[Extra, Array] = field(default_factory=dict)
    cause_names: tuple[Any, ...] = ()
    labels: "pd.Index[Any] | None" = None
    margin: Margin | None = None
    origin: Origin = field(default_factory=Origin)

    def margin_of(self, role: Extra) -> Margin | None:
        return Margin(self.extra[role], self.weights) if role in self.extra else self.margin

    def with_extra(self, columns: Mapping[Extra, Array]) -> "Rows":
        return replace(self, extra={**self.extra, **columns})

    def _mapped(self, change: Callable[[Array], Array], durations: Array, labels: Any) -> "Rows":
        return Rows(
            durations,
            change(self.died),
            None if self.weights is None else change(self.weights),
            {role: change(held) for role, held in self.extra.items()},
            self.cause_names,
            labels,
            self.margin,
            self.origin,
        )

    def copied(self, ages: Floats | None = None) -> "Rows":
        """Rows that are safe to keep after `fit` returns. `ages` list every duration, if known."""
        # Whole days fit in a quarter of the space, which is also quicker to fill.
        small = ages is not None and _are_small_and_whole(ages)
        durations = self.durations.astype(np.uint16 if small else np.float64)
        return self._mapped(np.copy, durations, self.labels)

    def without_zero_weights(self) -> "Rows":
        return self if self.weights is None else self.take(self.weights > 0)

    def since(self, start_time: float | None) -> "Rows":
        return self.take(self.durations >= start_time) if start_time else self

    def take(self, which: Array | slice) -> "Rows":
        labels = None if self.labels is None else self.labels[which]
        return self._mapped(lambda held: held[which], self.durations[which], labels)


def _are_small_and_whole(ages: Floats) -> bool:
    return bool(ages[-1] % 1 == 0 and ages.max() < 2**16 and (ages == np.floor(ages)).all())


class Grouping(NamedTuple):
    """`codes` places each row in `keys`; `margin_codes` does so for the margin's rows."""

    names: tuple[str, ...]
    levels: list[list[Any]]  # each column's values, in order
    keys: list[Any]
    codes: Ints
    margin_codes: Ints | None = None


def grouping_of(names: tuple[str, ...], coded: list[tuple[Ints, list[Any]]]) -> Grouping:
    """Combine the codes and values of one or more columns into those of their groups."""
    codes, keys = coded[0]
    if len(coded) > 1:
        keys = [(key,) for key in keys]
    for inner_codes, values in coded[1:]:
        codes, present = pd.factorize(codes * len(values) + inner_codes, sort=True)
        keys = [(*keys[code // len(values)], values[code % len(values)]) for code in present]
    return Grouping(names, [values for _, values in coded], keys, codes)


def split(rows: Rows, grouping: Grouping) -> Iterator[tuple[Any, Rows]]:
    """Each group's key and rows. A group whose weights are all 0 has no rows."""
    size = len(grouping.keys)
    # A stable sort of 16-bit codes is a radix sort.
    codes = grouping.codes.astype(np.uint16) if size <= 2**16 else grouping.codes
    order = np.argsort(codes, kind="stable")
    if rows.labels is None:
        rows = replace(rows, labels=pd.RangeIndex(len(order)))
    rows = rows.take(order)
    ends = np.bincount(grouping.codes, minlength=size).cumsum().tolist()
    margins = _split_margin(rows.margin, grouping)
    for code, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
        part = rows.take(slice(start, end))
        if margins:
            part = replace(part, margin=margins[code])
        if part.weights is None or part.weights.any():
            yield grouping.keys[code], part


def _split_margin(margin: Margin | None, grouping: Grouping) -> list[Margin]:
    if margin is None or margin.weights is None or grouping.margin_codes is None:
        return []
    order = np.argsort(grouping.margin_codes, kind="stable")
    ends = np.bincount(grouping.margin_codes, minlength=len(grouping.keys)).cumsum()
    return [Margin(margin.ages[at], margin.weights[at]) for at in np.split(order, ends[:-1])]
