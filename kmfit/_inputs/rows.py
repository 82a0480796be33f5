"""The validated rows that every fitter starts from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kmfit._types import Array, Bools, Floats, Ints


class Margin(NamedTuple):
    """Entry ages or limits with their weights, no longer paired with durations."""

    ages: Array
    weights: Floats | None = None


@dataclass(frozen=True)
class Rows:
    """Arrays of one length. They may be the caller's own: see `copied`.

    When `counted`, an engine or a table has already merged equal rows into weights,
    and entry ages or limits come apart from the durations, in `margin`.
    """

    durations: Array
    died: Bools
    weights: Floats | None = None
    entry: Array | None = None
    limits: Array | None = None
    upper: Array | None = None
    in_progress: Bools | None = None
    cluster: Array | None = None
    causes: Ints | None = None
    cause_names: tuple[Any, ...] = ()
    labels: "pd.Index[Any] | None" = None
    margin: Margin | None = None
    counted: bool = False
    fractional: bool = False
    timedeltas: bool = False

    def margin_of(self, ages: Array | None) -> Margin | None:
        return self.margin if ages is None else Margin(ages, self.weights)

    def _arrays(self) -> dict[str, Any]:
        return {name: held for name, held in vars(self).items() if isinstance(held, np.ndarray)}

    def copied(self, ages: Floats) -> "Rows":
        """Rows that are safe to keep after `fit` returns. `ages` are those of their table."""
        arrays = self._arrays()
        # Whole days fit in a quarter of the space, which is also quicker to fill.
        small = self.weights is None and len(ages) <= ages[-1] + 1 <= 2**16 and not (ages % 1).any()
        durations = arrays.pop("durations").astype(np.uint16 if small else np.float64)
        copies = {name: held.copy() for name, held in arrays.items()}
        return Rows(**{**vars(self), **copies, "durations": durations})

    def without_zero_weights(self) -> "Rows":
        return self if self.weights is None else self.take(self.weights > 0)

    def take(self, which: Array | slice) -> "Rows":
        taken = {name: held[which] for name, held in self._arrays().items()}
        if self.labels is not None:
            taken["labels"] = self.labels[which]
        return Rows(**{**vars(self), **taken})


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
