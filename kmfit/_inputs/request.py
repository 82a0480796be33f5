"""What a call to `fit` asks to have read."""

from dataclasses import dataclass, field
from typing import Any

from kmfit._inputs.events import Coding
from kmfit._types import Values

FLAG_ADVICE = "Use True for a lifetime that was already in progress, and False otherwise."


@dataclass(frozen=True)
class Request:
    """`columns` maps each role given ("durations", "events", "entry", ...) to its argument."""

    columns: dict[str, Values]
    data: Any = None
    by: list[Values] = field(default_factory=list)
    coding: Coding = field(default_factory=Coding)
    time_unit: str = "days"
    drop_invalid: bool = False
    round_to: float | None = None
    tie_tolerance: float | None = None
    needs_rows: str | None = None  # what, if anything, an engine's counts could not serve

    def group_roles(self) -> dict[str, Values]:
        return {f"by_{place}": argument for place, argument in enumerate(self.by)}

    def group_names(self) -> tuple[str, ...]:
        names = [by if isinstance(by, str) else getattr(by, "name", None) for by in self.by]
        numbered = len(names) > 1
        filled = tuple(
            name if isinstance(name, str) and name else f"group_{place}" if numbered else "group"
            for place, name in enumerate(names, 1)
        )
        if len(set(filled)) < len(filled):
            raise ValueError(f"by= names a column twice: {filled}. Give each column once.")
        return filled
