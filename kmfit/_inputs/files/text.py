"""Delimited text. pandas parses it; a quick look at the bytes says how much it must parse."""

import csv
import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from kmfit._errors import DataError, warn
from kmfit._inputs.files import dialect, layout
from kmfit._inputs.files.encodings import BLOCK, Opener, as_utf8, blocks
from kmfit._inputs.files.layout import Grid, Parsing, Row
from kmfit._inputs.files.options import FileOptions

_UNSPLITTABLE = "The file cannot be split into cells. Is a quotation mark left open?"


def read_text(path: Path, options: FileOptions, wanted: Sequence[str] | None) -> Grid:
    opener, assumed = as_utf8(path, options.encoding)
    if not (options.delimiter or "").isascii():  # pandas' fast parser takes a single byte.
        with opener() as file:
            raw = file.read().replace(str(options.delimiter).encode(), b"\x1f")
        opener, options = partial(io.BytesIO, raw), options._replace(delimiter="\x1f")
    with opener() as file:
        start = islice(file, options.header_row or 0)
        head = [*start, *file.readlines(BLOCK)[: layout.ROWS_SAMPLED]]
        if len(head) < 10:  # Its lines are very long.
            head += islice(file, 10)
    lines, given = [line.decode("utf-8-sig") for line in head], options.delimiter
    if declared := re.fullmatch(r'"?sep=(.)"?\r?\n', "".join(lines[:1])):  # Excel's own hint
        lines[0], given = "\n", given or declared[1]
    delimiter = dialect.find_delimiter(lines, given, wanted)
    reader = dialect.split(lines, delimiter)
    try:
        numbered = [(row, reader.line_num) for row in reader]
    except csv.Error:
        raise DataError(_UNSPLITTABLE) from None
    rows = [row for row, _ in numbered]
    header, number = layout.split_header(rows, options.header_row, wanted)
    if delimiter == " ":  # numpy.savetxt writes its header as a comment.
        header = [header[0].removeprefix("#"), *header[1:]] if header else header
    skipped = numbered[number - 1][1] if number else int(bool(declared))
    number, sample = number or skipped, rows[number or skipped : options.last_row]
    if dialect.has_row_names(header, sample, delimiter, "".join(lines[skipped : skipped + 1])):
        header = ["", *header]
    body = _Body(opener, sum(map(len, head[:skipped])), number, delimiter, header, sample, options)
    body.survey()
    return Grid(header, number, sample, body.read, delimiter, assumed)


def _has_blank_row(block: bytes, delimiter: bytes) -> bool:
    idle, lines = b' \t\r"\xc2\xa0' + delimiter, b"\n" + block
    characters = np.frombuffer(lines, np.uint8)
    # Most blocks are cleared by how their lines start, several times faster than by the pattern.
    starts = characters[1:][np.flatnonzero(characters[:-1] == ord("\n"))].tobytes()
    doubtful = len(starts.translate(None, idle + b"\n")) < len(starts)
    return doubtful and bool(re.search(b"\n[" + re.escape(idle) + b"]*\n", lines))


@dataclass
class _Body:
    """The rows under the header. They are `regular` if each is one full line of data."""

    opener: Opener
    offset: int
    header_row: int
    delimiter: str
    header: Row
    sample: list[Row]
    options: FileOptions
    regular: bool = True
    lines: int = 0
    open_quote: bool = False  # at the end of some line

    def _open(self) -> IO[bytes]:
        file = self.opener()
        file.seek(self.offset)
        return file

    def survey(self) -> None:
        """pandas checks no row's width when it reads only some columns, so that is done here."""
        mark, last = self.delimiter.encode(), b""
        others = bytes(set(range(256)) - set(mark + b'"\n'))
        shape = mark * (len(self.header) - 1) + b"\n"
        self.regular = self.delimiter != " "
        with self._open() as file:
            for block in blocks(file):
                if len(block) < BLOCK or not block.endswith(b"\n"):
                    block = block.rstrip(b"\r\n") + b"\n"
                bones = block.translate(None, others)
                if b'"' in bones:
                    bones = re.sub(rb'"[^"\n]*"', b"", bones.replace(b'""', b""))
                    self.open_quote |= b'"' in bones
                count = bones.count(b"\n")
                self.regular &= bones == shape * count and not _has_blank_row(block, mark)
                self.lines, last = self.lines + count, block
        if self.options.last_row is None:
            self._look_at_end(last[last.rfind(b"\n", 0, -1) + 1 :].decode())

    def _look_at_end(self, line: str) -> None:
        if re.match(rf"(?i)\W*(?:{layout.SUMMARY})\b", line):
            self.regular = False
            return
        if self.regular or line.count('"') % 2:
            return
        (cells,), width = dialect.split([line], self.delimiter), len(self.header)
        others = [row for row in self.sample[: self.lines - 1] if any(row)]
        # Some programs leave out the empty cells at the end of every row.
        if any(cells) and len(cells) < width <= min(map(len, others), default=0):
            warn(
                f"The last line has {len(cells)} of {width} cells, so the file may be cut off. "
                "The others were read as missing. Say where the data end with last_row=."
            )

    def read(self, parsing: Parsing) -> pd.DataFrame:
        most = self.options.last_row and max(self.options.last_row - self.header_row, 0)
        if self.regular:
            cased = (str, str.upper, str.title)
            marks = ["NaN", *(case(mark) for mark in self.options.marks for case in cased)]
            rows = self.lines if most is None else min(most, self.lines)
            return self._parse(parsing, len(self.header), marks, rows, usecols=[*parsing.places])
        width = max(map(len, [self.header, *self.sample])) + 1
        # In pieces, pandas would not check the first row of each. A row of NA is not blank.
        cells = self._parse(parsing, width, [""], most, low_memory=False)
        for place in range(len(self.header), width):
            if (spilled := layout.is_filled(cells[place])).any():
                raise self._too_wide(cells.index[spilled][0])
        cells = cells.iloc[:, : len(self.header)].copy(deep=False)
        if self.delimiter == " " and not layout.is_filled(cells.iloc[:, -1]).all():
            self._refuse_short_rows(len(cells))
        if most is None and self.open_quote:
            self._warn_of_swallowed_rows(cells)
        cells = layout.without_blank_rows(cells)
        return layout.without_totals(cells) if most is None else cells

    def _parse(
        self, parsing: Parsing, width: int, marks: list[str], rows: int | None, **more: Any
    ) -> pd.DataFrame:
        texts = set(parsing.places) - {*parsing.numeric, *parsing.iso_dates}
        more |= {
            "dtype": dict.fromkeys(map(str, texts), object),
            "na_values": {
                str(at): marks for at in more.get("usecols", range(width)) if at not in texts
            },
            "parse_dates": list(map(str, parsing.iso_dates)),
        }
        try:
            # pandas warns of a column of mixed types, which is then read again as text.
            with self._open() as file, warnings.catch_warnings(action="ignore"):
                cells: pd.DataFrame = pd.read_csv(
                    file,
                    sep=r"\s+" if self.delimiter == " " else self.delimiter,
                    names=[str(place) for place in range(width)],
                    decimal=parsing.decimal,
                    nrows=rows,
                    keep_default_na=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    **more,
                )
        except pd.errors.ParserError as error:
            if "out of memory" in str(error):
                raise MemoryError from None
            if line := re.search(r"in line (\d+)", str(error)):
                raise self._too_wide(int(line[1]) + self.header_row) from None
            raise DataError(_UNSPLITTABLE) from None
        cells.columns = cells.columns.astype(int)
        cells.index = pd.RangeIndex(len(cells)) + self.header_row + 1
        return cells

    def _too_wide(self, row: int) -> DataError:
        return DataError(
            f"Row {row} has more cells than the header. Put quotes around any value that holds "
            f"{self.delimiter!r}, or name the right delimiter= or header_row=."
        )

    def _refuse_short_rows(self, rows: int) -> None:
        with io.TextIOWrapper(self._open(), "utf-8") as file:
            widths = pd.Series(map(len, islice(dialect.split(list(file), " "), rows)))
        if (short := widths.between(1, len(self.header) - 1)).any():
            raise DataError(
                f"Row {short.argmax() + self.header_row + 1} has fewer cells than the header, "
                "and spaces do not show which is missing. Write NA for it, or if the data end "
                "above it, say so with last_row=."
            )

    def _warn_of_swallowed_rows(self, cells: pd.DataFrame) -> None:
        pattern = f"\n.*{re.escape(self.delimiter)}"
        for _, column in cells.items():
            if column.dtype.kind == "O" and (found := column.map(str).str.contains(pattern)).any():
                warn(
                    f"A quoted value in row {found.idxmax()} runs over lines that look like rows. "
                    "If they are, a quotation mark was left open. If not, say where the data end "
                    "with last_row=."
                )
                return
