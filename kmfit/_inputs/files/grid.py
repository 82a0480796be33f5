"""From a text file or a spreadsheet to a grid of cells under a header."""

import codecs
import csv
import io
import re
import zipfile
from collections import Counter
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from kmfit._errors import DataError, listing, warn

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DELIMITERS = "\t;|,"  # On a tie the comma loses, since it may be a decimal mark.
_LINES_SAMPLED = 200
_UNSPLITTABLE = "The file cannot be split into cells. Is a quotation mark left open?"
_ERROR_CELL = re.compile(rb'<c r="(\w+)"[^>]* t="e"[^>]*>(?:<f[^<]*(?:</f>)?)?<v>(#(?!N/A)[^<]+)')
_VALUE_LIKE = re.compile(r"[-+]?[\d.,]*\d[\d.,:/ T-]*[+*]?|NA|N/A|NaN")


class Grid(NamedTuple):
    """`cells` is indexed by row number in the file, from 1."""

    header: list[str]
    cells: pd.DataFrame
    delimiter: str | None = None
    assumed_encoding: str | None = None


def require(module: str, package: str, what: str) -> None:
    if find_spec(module) is None:
        raise ImportError(
            f"Reading {what} needs {package}: pip install {package}, or install kmfit with "
            "its 'files' extra."
        )


def _decode(raw: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and the encoding if it had to be assumed."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if marked is None and max(even, odd) > len(raw[:2000]) / 4:
        marked = "utf-16-le" if odd > even else "utf-16-be"
    for name in [encoding or marked] if encoding or marked else ["utf-8", "cp1252"]:
        try:
            text = raw.decode(str(name))
        except LookupError:
            raise ValueError(f"encoding={name!r} is not known. Try 'utf-8' or 'cp1252'.") from None
        except UnicodeDecodeError as error:
            if name == "utf-8" and _mostly_utf8(raw):
                line = raw.count(b"\n", 0, error.start) + 1
                raise DataError(
                    f"The file is UTF-8, but line {line} has a byte that is not. Correct that "
                    "line, or name another code page with encoding=."
                ) from None
            continue
        if "\0" not in text:
            assumed = name if name == "cp1252" and encoding is None else None
            return text.lstrip("\ufeff").rstrip("\x1a"), assumed
    raise DataError(
        f"The file is not {encoding or marked or 'UTF-8 or Windows-1252'} text, nor Excel or "
        "Parquet. If it is text, name its code page with encoding=."
    )


def _mostly_utf8(raw: bytes) -> bool:
    text = raw.decode("utf-8", errors="replace")
    damaged = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", errors="ignore")) - damaged >= damaged


def _sample(text: str, delimiter: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text[:1_000_000]), delimiter=delimiter, skipinitialspace=True)
    try:
        return list(islice(reader, _LINES_SAMPLED))
    except csv.Error:
        return []


def _find_delimiter(text: str) -> str:
    """The one that cuts the most lines into the same number of fields."""

    def agreement(delimiter: str) -> int:
        rows = [row for row in _sample(text, delimiter) if "".join(row).strip()]
        if not rows:
            return 0
        width, lines = Counter(map(len, rows)).most_common(1)[0]
        # Decimal commas in a single column leave no header that is as wide as the rows.
        named = any(len(row) > 1 and not _holds_values(row) for row in rows) or len(rows[0]) > 1
        return lines if width > 1 and named else 0

    return max(_DELIMITERS, key=agreement)


def _holds_values(row: list[str]) -> bool:
    return any(_VALUE_LIKE.fullmatch(cell.strip()) for cell in row)


def _find_header(rows: list[list[str]], header_row: int | None) -> int:
    """The place of the fullest row of names above the values. What is above it is a title."""
    if header_row is not None:
        if not 1 <= header_row <= len(rows):
            raise ValueError(f"header_row must be a row number from 1 to {len(rows)}.")
        return header_row - 1
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if max(filled, default=0) == 2 and len(rows[0]) == 2 and not rows[0][0] and rows[0][1]:
        filled[0] = 2  # pandas and R leave the column of row labels unnamed.
    if not any(filled):
        raise DataError("The file is empty.")
    full = [place for place, count in enumerate(filled) if 2 * count > max(filled)]
    names = [place for place in full if not _holds_values(rows[place])]
    # A title can hold a date or a number too, but it is then shorter than the header below it.
    titles = [p for p in full if names and p < names[0] and filled[p] < filled[names[0]]]
    values = [place for place in full if place not in (*names, *titles)]
    above = [place for place in names if not values or place < values[0]]
    if above:
        return max(reversed(above) if values else above, key=lambda place: filled[place])
    if all(_VALUE_LIKE.fullmatch(cell.strip()) for cell in rows[full[0]] if cell.strip()):
        raise DataError("The file has no header. Add a first row that names the columns.")
    return full[0]


def read_text(
    path: Path, encoding: str | None, delimiter: str | None, header_row: int | None
) -> Grid:
    text, assumed = _decode(path.read_bytes(), encoding)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own hint
        text, delimiter = text[declared.end() - 1 :], delimiter or declared[1]
    delimiter = "\t" if delimiter in ("\\t", "tab") else delimiter or _find_delimiter(text)
    if len(delimiter) != 1:
        raise ValueError(f"delimiter={delimiter!r} must be one character.")
    rows = _sample(text, delimiter)
    if not rows and text:
        raise DataError(_UNSPLITTABLE)
    place = _find_header(rows, header_row)
    width = max(map(len, rows))
    try:
        cells = pd.read_csv(
            io.StringIO(delimiter * width + "\n" + text),  # This first line fixes the width.
            sep=delimiter,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).iloc[place + 2 :]
    except pd.errors.ParserError as error:
        if line := re.search(r"in line (\d+)", str(error)):
            raise _too_wide(int(line[1]) - 1, delimiter) from None
        raise DataError(_UNSPLITTABLE) from None
    extra = cells.iloc[:, len(rows[place]) :].fillna("").apply(lambda cell: cell.str.strip() != "")
    if (spilled := extra.any(axis=1)).any():
        raise _too_wide(int(spilled.idxmax()), delimiter)
    if '"' in text and len(cells) + place + 1 < text.rstrip("\n").count("\n") + 1:
        joined = cells.apply(
            lambda cell: cell.str.contains(f"\n.*{re.escape(delimiter)}", na=False)
        )
        if (swallowing := joined.any(axis=1)).any():
            warn(
                f"A quoted value in row {swallowing.idxmax()} runs over lines that look like "
                "rows. If they are, a quotation mark was left open."
            )
    return Grid(rows[place], cells.iloc[:, : len(rows[place])], delimiter, assumed)


def _too_wide(row: int, delimiter: str) -> DataError:
    return DataError(
        f"Row {row} has more cells than the header. Put quotes around any value that holds "
        f"{delimiter!r}, or name the right delimiter= or header_row=."
    )


def _warn_of_error_cells(path: Path) -> None:
    """calamine reads #VALUE! and its kin as empty cells, and an empty end date is a survivor."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as book:
        for name in book.namelist():
            if name.startswith("xl/worksheets/") and (found := _ERROR_CELL.search(book.read(name))):
                cell, error = (part.decode() for part in found.groups())
                warn(f"Cells with errors, such as {error} in {cell}, were read as empty.")
                return


def read_sheet(path: Path, sheet: str | None, header_row: int | None) -> Grid:
    require("python_calamine", "python-calamine", "spreadsheets")
    from python_calamine import CalamineError

    options: dict[str, Any] = {"header": None, "dtype": object, "na_filter": False}
    try:
        with path.open("rb") as file, pd.ExcelFile(file, engine="calamine") as book:
            names = book.sheet_names
            if sheet is not None and sheet not in names:
                raise DataError(f"There is no sheet {sheet!r}. The sheets are {listing(names)}.")
            sheets = {
                name: pd.read_excel(book, name, **options) for name in ([sheet] if sheet else names)
            }
    except CalamineError as error:
        raise DataError(f"The file cannot be read as a spreadsheet: {error}.") from None
    _warn_of_error_cells(path)
    used = {name: cells for name, cells in sheets.items() if cells.size}
    if len(used) > 1:
        raise DataError(f"Several sheets hold data: {listing(used)}. Choose one with sheet=.")
    cells = next(iter(used.values()), pd.DataFrame()).fillna("")
    rows = [list(map(str, row)) for row in cells.head(_LINES_SAMPLED).to_numpy()]
    place = _find_header(rows, header_row)
    return Grid(rows[place], cells.set_axis(cells.index + 1).iloc[place + 1 :])
