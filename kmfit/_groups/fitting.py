"""The two ways from grouped rows to records: all together, or each group in turn."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kmfit import _progress
from kmfit._comparisons.members import Members, StackedRecords
from kmfit._counts import stack as stacks
from kmfit._counts.table import Counts, from_age
from kmfit._errors import warning_log
from kmfit._estimators.core.curve import Settings
from kmfit._estimators.core.survival import SurvivalCurve
from kmfit._inputs.rows import Grouping, Origin, Rows, Split
from kmfit._results.cautions import warn_of_gap, warn_of_thin_start
from kmfit._results.record import Method, Record, View


@contextmanager
def naming(key: Any) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise type(error)(f"Group {key!r}: {error}") from None


def in_turn(
    rows: Rows, grouping: Grouping, view: View, record_for: Callable[[Rows, View], Record[Any]]
) -> Members:
    """A group whose weights are all 0 has no rows, and is left out."""
    records, split = {}, Split(rows, grouping)
    for code in _progress.steps(len(grouping.keys), "groups"):
        key, part = grouping.keys[code], split.part(code)
        if part.weights is None or part.weights.any():
            with naming(key):
                records[key] = record_for(part, view.of_group(key))
    return Members(list(records), grouping.names, grouping.levels, list(records.values()))


class Recipe(NamedTuple):
    """How a fitter makes a record from nothing but a table of counts."""

    method: Method
    settings: Settings
    start_time: float | None
    curve_of: Callable[[Counts, Settings], SurvivalCurve]


@dataclass(frozen=True)
class _Maker:
    recipe: Recipe
    view: View
    origin: Origin
    keys: list[Any]
    codes: list[int]
    split: Split | None
    warnings: Sequence[str]

    def __call__(self, place: int, counts: Counts) -> Record[Any]:
        method, settings, start_time, curve_of = self.recipe
        rows = None if self.split is None else partial(self.split.part, self.codes[place])
        view = self.view.of_group(self.keys[place])
        curve = curve_of(counts, settings)
        return Record(curve, method, view, self.origin, start_time, rows, self.warnings)


def together(rows: Rows, grouping: Grouping, view: View, recipe: Recipe) -> Members:
    entries = None
    if (margin := rows.margin_of("entry")) is not None:
        own = grouping.margin_codes
        entries = stacks.Entries(*margin, grouping.codes if own is None else own)
    stack = stacks.count_groups(
        rows.durations, rows.died, rows.weights, grouping.codes, len(grouping.keys), entries
    )
    codes = np.flatnonzero(stack.sizes).tolist()
    keys = grouping.keys if stack.sizes.all() else [grouping.keys[code] for code in codes]
    stack = stacks.without_empty(stack)
    listed = stack.ages if len(stack.ages) < len(rows.died) / 4 else None
    split = None if rows.origin.counted else Split(rows.copied(listed), grouping)
    if recipe.start_time is not None:
        for place in np.flatnonzero(
            stack.ages[stack.segments.ends - 1] < recipe.start_time
        ).tolist():
            with naming(keys[place]):
                from_age(stack.table(place), recipe.start_time)  # which says what is wrong
        stack = stacks.from_age(stack, recipe.start_time)
    for place in stack.with_gaps().tolist():
        warn_of_gap(stack.table(place), view.of_group(keys[place]).label)
    if recipe.start_time is None and stack.late is not None:
        warn_of_thin_start(stack, lambda place: view.of_group(keys[place]).label)
    maker = _Maker(recipe, view.given(rows.origin), rows.origin, keys, codes, split, warning_log())
    return Members(keys, grouping.names, grouping.levels, StackedRecords(stack, maker))
