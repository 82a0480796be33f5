"""How a text file is cut into cells, as its first lines show."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

from kmfit._inputs.files.calendar import is_date
from kmfit._inputs.files.layout import Row, folded, holds_values

_DELIMITERS = "\t;|,"  # On a tie the comma loses, since it may be a decimal mark.
_NAMED = {"\\t": "\t", "tab": "\t", "space": " "}


def split(lines: list[str], delimiter: str) -> "csv._reader":  # type: ignore[name-defined]
    if delimiter == " ":  # Any run of spaces and tabs.
        lines = [
            line.replace("\t", " ").strip().replace("# ", "#", line[0] == "#") + "\n"
            for line in lines
        ]
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def find_delimiter(lines: list[str], given: str | None, wanted: Sequence[str] | None) -> str:
    """The one that cuts the most lines into the same number of cells."""
    if given:
        if len(delimiter := _NAMED.get(given, given)) != 1:
            raise ValueError(f"delimiter={given!r} must be one character.")
        return delimiter
    lines = [line for line in lines if line.strip()]
    lines = [line for line in lines if not line.startswith("#")] if _has_comments(lines) else lines
    scores = {delimiter: _agreement(lines, delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=lambda delimiter: scores[delimiter])
    # Spaces stand in many a cell, so they count only if the other mark is no header's.
    first = [line for line in lines[:5] if best in line and scores[best]]
    named = first == lines[:5] or any(not re.search(r"\d", line) for line in first)
    if not named and _agreement(lines, " ") > scores[best] and not _is_one_column(lines, wanted):
        return " "
    return best


def _has_comments(lines: list[str]) -> bool:
    return sum(line.startswith("#") for line in lines[:2]) == 2 and not lines[-1].startswith("#")


def _agreement(lines: list[str], delimiter: str) -> int:
    try:
        holding = delimiter == " " or any(delimiter in line for line in lines)
        rows = [row for row in split(lines, delimiter) if any(row)] if holding else []
    except csv.Error:
        return 0
    if not rows:
        return 0
    width, count = Counter(map(len, rows)).most_common(1)[0]
    # Decimal commas in a single column leave no header that is as wide as the rows.
    named = len(rows[0]) > 1 or any(len(row) > 1 and not holds_values(row) for row in rows)
    return count if width > 1 and named else 0


def _is_one_column(lines: list[str], wanted: Sequence[str] | None) -> bool:
    """Spaces also stand within one name, date or number."""
    if wanted and set(map(folded, wanted)) & set(map(folded, lines)):
        return True
    if all(
        is_date(text) or re.fullmatch(r"[\d.,]+ [+*]", text) for text in map(str.strip, lines[1:])
    ):
        return True
    return not any(map(holds_values, split(lines, " ")))


def has_row_names(header: Row, rows: list[Row], delimiter: str, first_line: str) -> bool:
    """R's write.table starts each row with a name, and gives those no heading."""
    rows = [row for row in rows if any(row)]
    if {len(row) for row in rows} != {len(header) + 1} or not any(row[-1] for row in rows):
        return False
    # Otherwise it may be a decimal comma, a delimiter within a value, or a last column unnamed.
    names = [row[0] for row in rows]
    if first_line.startswith('"'):
        return len(set(names)) == len(names) and (delimiter != "," or "".join(names).isdigit())
    counted = names == [str(number + 1) for number in range(len(names))]
    return counted and delimiter in " \t" and len(header) > 1
