"""Reading a whole file as a DataFrame."""

from collections.abc import Collection, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from kmfit._errors import one_of, whole_number
from kmfit._inputs.files import stored
from kmfit._inputs.files.cells import Conventions, Series
from kmfit._inputs.files.columns import typed_table
from kmfit._inputs.files.options import FileOptions, lowered
from kmfit._inputs.files.sheets import read_sheet
from kmfit._inputs.files.sources import Source, unpacked
from kmfit._inputs.files.text import read_text
from kmfit._inputs.memory.columns import check_column, is_scalar
from kmfit._inputs.missing import is_missing_mark


class Contents(NamedTuple):
    """`table` is indexed by row number. `conventions` may read the source again when asked."""

    table: pd.DataFrame
    conventions: Conventions
    value_labels: stored.ValueLabels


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
    last_row: int | None = None,
    na_values: Any = None,
    not_missing: str | Sequence[str] | None = None,
    labels: str | Sequence[str] | None = None,
    drop_invalid: bool = False,
) -> pd.DataFrame:
    """Read a text, Excel, Parquet, Stata, SPSS or SAS file, as people really save them.

    A title above the header, blank rows and stray spaces are passed over. Numbers, dates
    and yes/no values are recognised in their usual spellings. Values such as "6+" stay
    text, for `parse_lifetimes`.

    Parameters
    ----------
    path : str or path
        A local file, which may be compressed. Its kind is told from its content.
    columns : list of str, optional
        Read only these, in whatever letter case the file has them, under the names given.
    sheet : str, optional
        Needed when several sheets hold data.
    encoding : str, optional
        By default UTF-8 or UTF-16; failing those Windows-1252, with a warning.
    delimiter : str, optional
        By default a comma, semicolon, tab, bar or run of spaces, whichever fits.
    decimal : {".", ","}, optional
        Needed when nothing in the file settles a value such as 1,234.
    dayfirst : bool, optional
        Needed when nothing in the file settles a date such as 03/04/2020.
    header_row : int, optional
        The row that names the columns, counted from 1. With 0 they are named "1", "2", ...
    last_row : int, optional
        The last row of data. By default the file's last, less any total.
    na_values : value or list, optional
        Marks for missing, besides the usual ones such as NA.
    not_missing : str or list of str, optional
        Usual marks that are labels in this file, such as a region NA.
    labels : str or list of str, optional
        Columns that name groups, and keep their spelling: 007 does not become 7.
    drop_invalid : bool
        Leave out a repeated header and rows of units, with a warning that names them.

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
    dialect = (sheet, encoding, delimiter, decimal, dayfirst, header_row, last_row)
    options = FileOptions(*dialect, _texts(na_values), _texts(not_missing), drop_invalid)
    wanted = None if columns is None else _texts(columns)
    with unpacked(Path(path).expanduser()) as source:
        table, _, value_labels = read_numbered(source, wanted, options, _texts(labels))
    for name, known in value_labels.items():
        # A number with a label or two, such as 999 for unknown, stays a number.
        if table[name].dropna().isin(list(known)).all():
            table[name] = stored.labelled(table[name], known)
    table.index = pd.RangeIndex(len(table))
    return table


def _texts(values: Any) -> list[str]:
    return [] if values is None else list(map(str, [values] if is_scalar(values) else values))


def read_numbered(
    source: Source, wanted: Sequence[str] | None, options: FileOptions, labels: Collection[str]
) -> Contents:
    """The columns in `labels` name groups, and keep the spelling that they have in the file."""
    if options.decimal is not None:
        one_of("decimal", options.decimal, (".", ","))
    for name, least in (("header_row", 0), ("last_row", 1)):
        if getattr(options, name) is not None:
            whole_number(f"{name}=", getattr(options, name), least)
    if options.sheet is not None and source.kind != "spreadsheet":
        raise ValueError("sheet= is for spreadsheets, and this file is not one.")
    conventions = Conventions(options)
    value_labels: stored.ValueLabels = {}
    if source.kind in ("text", "spreadsheet"):
        grid = (read_text if source.kind == "text" else read_sheet)(source.path, options, wanted)
        table, conventions = typed_table(grid, wanted, options, labels)
    else:
        table, value_labels = stored.read_stored(source, wanted, options.encoding)
        table.index += 1
        table = table.drop(index=table.index[options.last_row or len(table) :])
    for name in list(table.columns) if options.na_values else ():
        table[name] = _without(options.na_values, table[name])
    for name in labels:
        check_column(name, list(table))
        if name in value_labels:
            table[name] = stored.labelled(table[name], value_labels.pop(name))
    return Contents(table, conventions, value_labels)


def _without(marks: Sequence[str], column: Series) -> Series:
    """The user's marks among typed values, where -99 is also -99.0."""
    if column.dtype.kind in "iuf":
        return column.mask(column.isin(pd.to_numeric(pd.Series(marks), errors="coerce")))
    found = [value for value in column.unique() if is_missing_mark(value, lowered(marks))]
    return column.mask(column.isin(found))
