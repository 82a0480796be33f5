"""What the table under a plot says, in each of its styles."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from kmfit._errors import DataError, one_of
from kmfit._plotting.drawing import AtRiskCounts
from kmfit._types import Floats

HEADINGS = {
    "at_risk": "At risk",
    "observed": "Events",
    "censored": "Censored",
    "percent": "At risk (%)",
}
MOST_LINES = 40


class Row(NamedTuple):
    """One risk set. `line` is the curve's Line2D, if it has just one."""

    label: str
    status: Callable[[Floats], dict[str, Floats]]
    size: float = np.nan
    is_named: bool = True
    color: Any = None
    line: Any = None

    def counts(self, times: Floats) -> dict[str, Floats]:
        status = self.status(times)
        return {**status, "percent": 100 * status["at_risk"] / self.size}


class Line(NamedTuple):
    """A line of the table. One that names a `row` shows its key; `of` gives the colour."""

    label: str
    cells: Sequence[str] = ()
    of: Row | None = None
    names_row: bool = False
    is_heading: bool = False


class Design(NamedTuple):
    blocks: tuple[str, ...]
    style: str = "rows"
    title: str | None = None
    is_labelled: bool = True

    def lines(self, rows: Sequence[Row], times: Floats) -> list[Line]:
        is_lone = len(rows) == 1 and not rows[0].is_named
        if self.style == "kmunicate":
            title = [Line(self.title, is_heading=True)] if self.title else []
            return title + [line for row in rows for line in _account(row, times, is_lone)]
        counts = [row.counts(times) for row in rows]
        blocks = [(HEADINGS[b], [_written(b, own[b]) for own in counts]) for b in self.blocks]
        if self.style == "compact":
            blocks = [(self._compact_heading(), _bracketed([cells for _, cells in blocks]))]
        if self.title is not None:
            blocks[0] = self.title, blocks[0][1]
        if is_lone:
            return [Line(heading, cells[0], rows[0], is_heading=True) for heading, cells in blocks]
        lines = []
        for heading, cells in blocks:
            lines += [Line(heading, is_heading=True)] if heading else []
            lines += [Line(row.label, own, row, True) for row, own in zip(rows, cells, strict=True)]
        return lines

    def height(self, rows: int) -> int:
        """In lines, with the headings."""
        return 4 * rows if self.style == "kmunicate" else self._blocks_shown * (rows + 1)

    @property
    def _blocks_shown(self) -> int:
        return 1 if self.style == "compact" else len(self.blocks)

    def _compact_heading(self) -> str:
        first, *rest = self.blocks
        inner = ", ".join("%" if block == "percent" else HEADINGS[block].lower() for block in rest)
        return f"{HEADINGS[first]} ({inner})"


def design_for(
    asked: AtRiskCounts, style: str | None, title: str | None, rows: int
) -> Design | None:
    """A style or a title asks for the table too."""
    if asked is None or isinstance(asked, bool | np.bool_):
        asked = ["at_risk"] if asked or style is not None or title is not None else []
    names = [asked] if isinstance(asked, str) else asked
    known = [one_of("at_risk_counts", name, [*HEADINGS, "events"]) for name in names]
    blocks = list(dict.fromkeys("observed" if name == "events" else name for name in known))
    style = one_of("at_risk_style", style or "rows", ("rows", "compact", "kmunicate"))
    if not blocks:
        return None
    if style == "kmunicate" and "percent" in blocks:
        raise ValueError("at_risk_style='kmunicate' has rows of its own, and none for 'percent'.")
    if style == "compact" and len(blocks) == 1:
        blocks = ["at_risk", "censored" if blocks == ["at_risk"] else blocks[0]]
    lines = rows * {"rows": len(blocks), "compact": 1, "kmunicate": 4}[style]
    if lines > MOST_LINES:
        raise DataError(
            f"That table would have {lines} lines, and at most {MOST_LINES} fit under "
            "a plot. Draw fewer groups, or use at_risk_table for the numbers."
        )
    return Design(tuple(blocks), style, title)


def _account(row: Row, times: Floats, is_lone: bool) -> Iterator[Line]:
    """Where everyone is just before each time, so that the lines sum to the group's size."""
    before = row.status(np.nextafter(times, -np.inf))
    parts = {
        "At risk": before["at_risk"],
        "Censored": before["censored"],
        "Events": before["observed"],
    }
    if "competing" in before:
        parts["Other events"] = before["competing"]
    absent = row.size - np.sum(list(parts.values()), axis=0)
    if (absent > 1e-9 * row.size).any():
        parts["Not observed"] = absent.clip(0).round(9)
    if not is_lone:
        yield Line(row.label, of=row, names_row=True, is_heading=True)
    for label, counts in parts.items():
        yield Line(label, _written(label, counts), row)


def _written(block: str, values: Floats) -> list[str]:
    return [f"{v:.0f}" if v % 1 == 0 or block == "percent" else f"{v:.1f}" for v in values]


def _bracketed(blocks: list[list[list[str]]]) -> list[list[str]]:
    return [
        [f"{first} ({', '.join(rest)})" for first, *rest in zip(*row, strict=True)]
        for row in zip(*blocks, strict=True)
    ]
