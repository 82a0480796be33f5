"""From a grid to typed columns: by the parser where that is safe, or else cell by cell."""

from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import TypeVar

import numpy as np
import pandas as pd

from kmfit._errors import DataError, warn
from kmfit._inputs.files import calendar, layout, numbers
from kmfit._inputs.files.cells import Cells, Conventions, Series, label_column, tidy, typed_column
from kmfit._inputs.files.layout import Grid
from kmfit._inputs.files.options import FileOptions

Proof = TypeVar("Proof")
_EXACT_BELOW = 1e15


def typed_table(
    grid: Grid, wanted: Sequence[str] | None, options: FileOptions, labels: Collection[str]
) -> tuple[pd.DataFrame, Conventions]:
    header = [tidy(name) or f"column_{place}" for place, name in enumerate(grid.header, 1)]
    try:
        places = layout.find_places(header, wanted)
    except DataError as error:
        if grid.header_row <= 1:
            raise
        advice = f"That is row {grid.header_row}; header_row= names another."
        raise DataError(f"{error} {advice}") from None
    as_text = {place for name, place in places.items() if name in labels}
    cells, parsed = _read(grid, set(places.values()), as_text, options)
    cells = layout.without_headings(cells, grid, places.values(), options.drop_invalid)
    conventions = _conventions(grid, set(places.values()), cells.index, options)
    typed = {}
    for name, place in places.items():
        column = cells[place]
        if wanted is None and not tidy(grid.header[place]) and not layout.is_filled(column).any():
            continue
        if place not in parsed:
            column = (label_column if name in labels else typed_column)(column, name, conventions)
        typed[name] = column.array
    table = pd.DataFrame(typed, cells.index, copy=False)
    if grid.assumed_encoding:
        _warn_of_encoding([header[places[name]] for name in typed], table)
    return table, conventions


def _read(
    grid: Grid, places: set[int], as_text: set[int], options: FileOptions
) -> tuple[pd.DataFrame, set[int]]:
    """The cells, and the places of the columns that came as numbers that can be trusted."""
    if grid.delimiter is None:
        return grid.read(places, (), "."), set()
    samples = {place: grid.sampled(place) for place in places - as_text}
    numeric = {at for at, texts in samples.items() if texts and all(map(numbers.is_number, texts))}
    proofs = {place: numbers.evidence(samples[place]) for place in numeric}
    decimal = options.decimal or ("," if {","} in proofs.values() else ".")
    with_commas = {at for row in grid.sample for at, cell in enumerate(row) if "," in cell}
    usual = decimal == "." and grid.delimiter != ";"
    usual &= not any(numbers.evidence(grid.sampled(place)) == {","} for place in with_commas)

    cells, parsed = grid.read(places, numeric, decimal), set()
    for place in numeric:
        values = cells[place].to_numpy()
        settled = options.decimal or usual or proofs[place] == {decimal}
        if values.dtype.kind in ("if" if settled else "i") and not _holds_long_numbers(values):
            parsed.add(place)
            # A blank row, since removed, makes floats of whole numbers.
            if values.dtype.kind == "f" and all(map(str.isdigit, samples[place])):
                with np.errstate(invalid="ignore"):
                    if np.array_equal(integers := values.astype(np.int64), values):
                        cells[place] = integers
    if failed := numeric - parsed:
        again = grid.read(failed, (), decimal)
        for place in failed:
            cells[place] = again[place]
    return cells, parsed


def _holds_long_numbers(values: "np.ndarray[tuple[int], np.dtype[np.float64]]") -> bool:
    """Those may be identifiers, which a float would round."""
    return bool(np.isfinite(values[(values > _EXACT_BELOW) | (values < -_EXACT_BELOW)]).any())


def _conventions(
    grid: Grid, wanted: set[int], rows: "pd.Index[int]", options: FileOptions
) -> Conventions:
    def proved(evidence: Callable[[Collection[str]], set[Proof]]) -> set[Proof]:
        """The sample says which columns to ask, and only a whole column answers."""
        found: set[Proof] = set()
        for place in range(len(grid.header)):
            hinted = evidence(grid.sampled(place))
            if hinted - found or (not hinted and (place in wanted or grid.delimiter is None)):
                column: Series = grid.read([place], (), ".")[place]
                found |= evidence(Cells.of(column.loc[rows], options).written.tolist())
        return found

    def decimal_mark(texts: Collection[str]) -> set[str]:
        listed = grid.delimiter != ";" and numbers.may_be_codes(texts)
        return set() if listed else numbers.evidence(texts)

    marks, orders = cache(lambda: proved(decimal_mark)), cache(lambda: proved(calendar.evidence))
    return Conventions(options, grid.delimiter, marks, orders)


def _warn_of_encoding(names: list[str], table: pd.DataFrame) -> None:
    columns = (column.dropna().unique() for _, column in table.items() if column.dtype.kind == "O")
    texts = (text for column in (names, *columns) for text in column)
    if foreign := next((text for text in texts if not text.isascii()), None):
        warn(
            f"The file is not UTF-8, and was read as Windows-1252. If {foreign!r} looks wrong, "
            "name its code page with encoding=."
        )
