"""Reading a whole file as a DataFrame."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from kmfit._errors import DataError, one_of, warn
from kmfit._inputs.files.cells import Cells, Conventions, label_column, tidy, typed_column
from kmfit._inputs.files.grid import Grid, read_sheet, read_text, require
from kmfit._inputs.memory.columns import check_column

_SPREADSHEET_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class FileOptions(NamedTuple):
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    header_row: int | None = None


def read_table(
    path: str | PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel or Parquet file, as people really save them.

    A title above the header, blank rows and stray spaces are passed over. Numbers, dates
    and yes/no values are recognised in their usual spellings. Values such as "6+" stay
    text, for `parse_lifetimes`.

    Parameters
    ----------
    path : str or path
        A local file. Its kind is told from its content.
    columns : list of str, optional
        Read only these, in whatever letter case the file has them, under the names given.
    sheet : str, optional
        Needed when several sheets hold data.
    encoding : str, optional
        By default UTF-8 or UTF-16; failing those Windows-1252, with a warning.
    delimiter : str, optional
        By default a comma, semicolon, tab or bar, whichever fits.
    decimal : {".", ","}, optional
        Needed when nothing in the file settles a value such as 1,234.
    dayfirst : bool, optional
        Needed when nothing in the file settles a date such as 03/04/2020.
    header_row : int, optional
        The row that names the columns, counted from 1.

    Returns
    -------
    DataFrame

    Raises
    ------
    DataError
        If the file is ambiguous or broken. The message names the option that settles it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from kmfit import read_table
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("My trial\\n\\nweeks;relapsed\\n6,5;Yes\\n9;NO\\n")
    ...     read_table(path)
       weeks  relapsed
    0    6.5      True
    1    9.0     False
    """
    options = FileOptions(sheet, encoding, delimiter, decimal, dayfirst, header_row)
    return read_numbered(Path(path), columns, options)[0].reset_index(drop=True)


def read_numbered(
    path: Path, columns: Sequence[str] | None, options: FileOptions, labels: Sequence[str] = ()
) -> tuple[pd.DataFrame, Conventions]:
    """The table, indexed by its row numbers in the file, and the file's conventions.

    The columns in `labels` name groups, and keep the spelling that they have in the file.
    """
    if options.decimal is not None:
        one_of("decimal", options.decimal, (".", ","))
    wanted = [columns] if isinstance(columns, str) else columns
    with path.expanduser().open("rb") as file:
        start, path = file.read(4), path.expanduser()
    if options.sheet is not None and start not in _SPREADSHEET_STARTS:
        raise ValueError("sheet= is for spreadsheets, and this file is not one.")
    if start == b"PAR1":
        return _read_parquet(path, wanted), Conventions.of([], None, options.dayfirst, False)
    if start in _SPREADSHEET_STARTS:
        grid = read_sheet(path, options.sheet, options.header_row)
    else:
        grid = read_text(path, options.encoding, options.delimiter, options.header_row)
    return _typed_table(grid, wanted, options, labels)


def _places(header: list[str], wanted: Sequence[str] | None) -> dict[str, int]:
    """Where each wanted column is. An exact match wins over one in another letter case."""
    places = {}
    for name in header if wanted is None else wanted:
        alike = [known for known in header if _folded(known) == _folded(name)]
        match = name if name in header or len(set(alike)) != 1 else alike[0]
        check_column(match, header)
        places[name] = header.index(match)
    return places


def _folded(name: str) -> str:
    return " ".join(tidy(name).replace("_", " ").casefold().split())


def _read_parquet(path: Path, wanted: Sequence[str] | None) -> pd.DataFrame:
    require("pyarrow", "pyarrow", "Parquet")
    from pyarrow import ArrowException, parquet

    try:
        header = parquet.read_schema(path).names
        named = [name for name in header if not name.startswith("__index_level_")]
        places = _places(header, named if wanted is None else wanted)
        stored = parquet.read_table(path, columns=[header[at] for at in set(places.values())])
    except ArrowException as error:
        raise DataError(f"The file cannot be read as Parquet: {error}") from None
    table: pd.DataFrame = stored.to_pandas(ignore_metadata=True, date_as_object=False)
    table = pd.DataFrame({name: table[header[place]] for name, place in places.items()})
    return table.set_axis(table.index + 1)


def _typed_table(
    grid: Grid, wanted: Sequence[str] | None, options: FileOptions, labels: Sequence[str]
) -> tuple[pd.DataFrame, Conventions]:
    named = [
        (tidy(name), Cells.of(column))
        for name, (_, column) in zip(grid.header, grid.cells.items(), strict=True)
    ]
    used = [
        (name or f"column_{place}", cells)
        for place, (name, cells) in enumerate(named, 1)
        if name or cells.filled.any()
    ]
    header, columns = [name for name, _ in used], [cells for _, cells in used]
    filled = np.any([cells.filled for cells in columns], axis=0)
    conventions = Conventions.of(columns, options.decimal, options.dayfirst, grid.delimiter == ";")
    typed, foreign = {}, []
    try:
        places = _places(header, wanted)
    except DataError as error:
        if grid.cells.empty or (row := grid.cells.index[0] - 1) == 1:
            raise
        raise DataError(f"{error} That is row {row}; header_row= names another.") from None
    for name, place in places.items():
        cells = columns[place]
        convert = label_column if name in labels else typed_column
        typed[name] = convert(cells._replace(codes=cells.codes[filled]), name, conventions)
        if grid.assumed_encoding:
            foreign += [text for text in (header[place], *cells.texts) if not text.isascii()]
    if foreign:
        warn(
            f"The file is not UTF-8, and was read as Windows-1252. If {foreign[0]!r} looks "
            "wrong, name its code page with encoding=."
        )
    return pd.DataFrame(typed).set_axis(grid.cells.index[filled]), conventions
