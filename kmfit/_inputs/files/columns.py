"""From a grid to typed columns: by the parser where that is safe, or else cell by cell."""

from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import TypeVar

import numpy as np
import pandas as pd

from kmfit._errors import DataError, warn
from kmfit._inputs.files import calendar, layout, numbers
from kmfit._inputs.files.cells import Cells, Conventions, Series, label_column, tidy, typed_column
from kmfit._inputs.files.layout import Grid, Parsing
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
    """The cells, and the places of the columns that the parser has typed beyond doubt."""
    if grid.delimiter is None:
        return grid.read(Parsing(places)), set()
    samples = {at: texts for at in places - as_text if (texts := grid.sampled(at))}
    numeric = {at for at, texts in samples.items() if all(map(numbers.is_number, texts))}
    dates = {at for at, texts in samples.items() if calendar.are_iso(texts)}
    proofs = {place: numbers.evidence(samples[place]) for place in numeric}
    decimal = options.decimal or ("," if set().union(*proofs.values()) == {","} else ".")
    with_commas = {at for row in grid.sample for at, cell in enumerate(row) if "," in cell}
    usual = decimal == "." and grid.delimiter != ";"
    usual &= not any(numbers.evidence(grid.sampled(place)) == {","} for place in with_commas)

    cells = grid.read(Parsing(places, numeric, decimal, dates))
    checked = {place: _checked_dates(cells[place]) for place in dates}
    for place in numeric:
        settled = bool(options.decimal) or usual or proofs[place] == {decimal}
        checked[place] = _checked_numbers(cells[place], samples[place], settled)
    failed = {place for place, column in checked.items() if column is None}
    again = grid.read(Parsing(failed)) if failed else cells
    columns = {place: (again if place in failed else cells)[place] for place in places}
    columns |= {place: column for place, column in checked.items() if column is not None}
    return pd.DataFrame(columns, copy=False), checked.keys() - failed


def _checked_numbers(column: Series, sample: list[str], mark_is_settled: bool) -> "Series | None":
    values = column.to_numpy()
    if values.dtype.kind not in ("if" if mark_is_settled else "i"):
        return None
    if np.isfinite(values[np.abs(values) > _EXACT_BELOW]).any():  # identifiers, perhaps
        return None
    # A blank row, since removed, makes floats of whole numbers.
    if values.dtype.kind == "f" and all(map(str.isdigit, sample)) and (column % 1 == 0).all():
        return column.astype(np.int64)
    return column


def _checked_dates(column: Series) -> "Series | None":
    if column.dtype.kind != "M":
        return None
    zone = column.dt.tz and "UTC"
    # pandas reads "now" and "today" as this very microsecond, whatever the format.
    now, day = pd.Timestamp.now(zone), pd.Timedelta(days=1)
    if (column[column.between(now - day, now + day)].dt.microsecond > 0).any():
        return None
    return (column.dt.tz_convert(zone) if zone else column).dt.as_unit("us")


def _conventions(
    grid: Grid, wanted: set[int], rows: "pd.Index[int]", options: FileOptions
) -> Conventions:
    def proved(evidence: Callable[[Collection[str]], set[Proof]]) -> set[Proof]:
        """The sample says which columns to ask, and only a whole column answers."""
        found: set[Proof] = set()
        for place in range(len(grid.header)):
            hinted = evidence(grid.sampled(place))
            if hinted - found or (not hinted and (place in wanted or grid.delimiter is None)):
                column: Series = grid.read(Parsing([place]))[place]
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
