"""The time step of renewal data, and the paper's table of them."""

from typing import Any

import numpy as np

from kmfit._errors import DataError, listing
from kmfit._inputs import rules
from kmfit._inputs.coarsen import from_steps
from kmfit._inputs.rows import Origin, Rows
from kmfit._inputs.tables.table import Table
from kmfit._types import Array, Floats


def step_for(resolution: float | None, ages: Array) -> float:
    """None is "auto": 1 for whole numbers, and otherwise 0, for continuous time."""
    return float((ages == np.floor(ages)).all()) if resolution is None else resolution


def on_grid(ages: Array, step: float, plus: Array | int = 0) -> Floats:
    """Ages as exact multiples of the step, after adding `plus` steps."""
    if step == 0:
        return ages.astype(np.float64)
    steps = np.round(ages / step)
    if (off := np.abs(ages / step - steps) > 1e-6).any():
        raise DataError(
            f"With resolution={step:g} every time must be a multiple of it, but "
            f"{listing(ages[off], 3)} are not. Use resolution='continuous', or round them."
        )
    return from_steps(steps + plus, step)


def read_paper_table(source: Any, resolution: float | None) -> Rows:
    """Rows with censored durations in this package's convention."""
    table = Table(source, ("t", "x", "y", "z", "w"))
    t, xyzw = table.numbers("t"), np.array([table.numbers(name) for name in "xyzw"])
    if not xyzw.any():
        raise rules.no_rows()
    step = step_for(resolution, t)
    advice = "For z and w, t means 'at least t': the censored duration plus one step."
    table.refuse((t < step) & xyzw[2:].any(axis=0), "t", "less than one step", advice)
    kind, row = xyzw.nonzero()
    return Rows(
        durations=on_grid(t[row], step, np.where(kind >= 2, -1, 0)),
        died=kind < 2,
        weights=xyzw[kind, row],
        extra={"in_progress": kind % 2 == 1},
        origin=Origin(counted=True, fractional=bool((xyzw % 1).any())),
    )
