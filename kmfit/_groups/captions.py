"""What a figure of several groups says about them together."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from kmfit._comparisons.members import Members
from kmfit._comparisons.result import TestResult, p_text
from kmfit._options import Option
from kmfit._plotting.options import PlotOptions

NOTES = ("show_p_value",)


class GroupPlotOptions(PlotOptions, total=False):
    show_p_value: Annotated[
        bool | str | TestResult,
        Option(
            "bool, TestResult or str",
            "Write the p-value of the log-rank test (Gray's, for the incidence of one cause), "
            "or of the test given, or this text. With no events there is none.",
            False,
        ),
    ]


def are_bare(values: Iterable[Any]) -> bool:
    """Whether values mean nothing without their column's name: numbers, or yes and no."""
    return all(
        not isinstance(value, str)
        or not any(character.isalpha() for character in value)
        or value.lower() in ("yes", "no", "y", "n", "true", "false")
        for value in values
    )


def legend_title(members: Members) -> str | None:
    is_known = members.names != ("group",) and members.first.view.prefix == ""
    return (
        ", ".join(map(str, members.names))
        if is_known and any(map(are_bare, members.levels))
        else None
    )


def note_lines(test: Any, ratios: Any, members: Members, names: Mapping[str, str]) -> list[str]:
    lines = []
    if isinstance(test, TestResult):
        lines.append(p_text(test.p_value))
    elif test:
        lines.append(test)
    return lines
