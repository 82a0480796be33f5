"""What a figure of several groups says about them together."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Annotated, Any

import numpy as np

from kmfit._comparisons.members import Members
from kmfit._comparisons.result import TestResult, p_text
from kmfit._errors import plain
from kmfit._options import Option
from kmfit._plotting.drawing import group_label
from kmfit._plotting.options import PlotOptions

NOTES = ("show_p_value", "show_hazard_ratio")


class GroupPlotOptions(PlotOptions, total=False):
    show_p_value: Annotated[
        bool | str | TestResult,
        Option(
            "bool, TestResult or str",
            "Write the p-value of the log-rank test (Gray's, for each incidence drawn), "
            "or of the test given, or this text. With no events there is none.",
            False,
        ),
    ]
    show_hazard_ratio: Annotated[
        bool | TestResult,
        Option(
            "bool or TestResult",
            "Write each group's hazard ratio to the first, or those of a result of `hazard_ratio`.",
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


def testable(members: Members, cause: Any) -> list[Any]:
    """The causes that are drawn and have events to compare. None stands for the only event."""
    records = members.records
    if len(records) < 2 or not any(record.counts.observed.any() for record in records):
        return []
    if members.first.method.estimand != "incidence":
        return [None]
    cause = members.first.view.cause if cause is None else cause
    seen = [c for record in records for c, held in record.all_causes.deaths.items() if held.any()]
    if cause == "all":
        return [cause]
    return [one for one in dict.fromkeys(seen) if cause is None or one == cause]


def note_lines(
    ratios: Sequence[TestResult],
    tests: Sequence[TestResult | str],
    members: Members,
    names: Mapping[str, str],
) -> list[str]:
    """`names` are those under which the groups are shown."""
    lines = [line for result in ratios for line in _ratio_lines(result, members, names)]
    for test in tests:
        if isinstance(test, str):
            lines.append(test)
        elif not np.isnan(test.p_value):
            name = _renamed(test.name, members, names)
            lines.append(f"{name}: " * bool(name) + p_text(test.p_value))
    return lines


def _renamed(name: str, members: Members, names: Mapping[str, str]) -> str:
    """A test's name, with the group that it mentions called as in the legend."""
    for key, place in product(members.keys, (" against {},", " hazard in {})")):
        if (old := place.format(plain(key))) in name:
            return name.replace(old, place.format(names.get(group_label(key), key)), 1)
    return name


def _ratio_lines(result: TestResult, members: Members, names: Mapping[str, str]) -> list[str]:
    if "hazard_ratio" not in result.table:
        raise TypeError("show_hazard_ratio= takes True, or a result of `hazard_ratio`.")
    # The handling of ties and the test belong in the methods, and there is no p-value here.
    heading = re.sub(r", \w+ ties, .*", "", _renamed(result.name, members, names))
    if ", cause " in heading:  # It is not the ratio of the incidences that are drawn.
        heading = heading.replace("Hazard ratio", "Cause-specific hazard ratio", 1)
    lines = [f"{heading} ({100 * (1 - members.first.view.alpha):g}% CI)"]
    for key, row in result.table.iterrows():
        ratio, lower, upper = (_figure(row[name]) for name in ("hazard_ratio", "lower", "upper"))
        label = group_label(key)
        lines.append(f"{names.get(label, label)}: {ratio} ({lower} to {upper})")
    return lines


def _figure(ratio: float) -> str:
    if not np.isfinite(ratio):
        return "\N{INFINITY}" if ratio > 0 else "NE"
    return f"{ratio:.2g}" if ratio < 0.1 else f"{ratio:.2f}" if ratio < 10 else f"{ratio:.1f}"
