"""Saying what `drop_invalid` left out, and what that does to the estimate."""

import numpy as np

from kmfit._errors import DataError, warn
from kmfit._inputs.events import CENSORED, EVENT
from kmfit._inputs.rows import Dropped
from kmfit._types import Array, Bools


def report_dropped(invalid: Bools, meant: Array, sizes: Array | None = None) -> Dropped:
    """`meant` is each row's outcome, and `sizes` how many rows each stands for."""

    def size(which: Bools) -> int:
        return int(np.count_nonzero(which) if sizes is None else sizes[which].sum())

    rows, events, censored = invalid, meant == EVENT, meant == CENSORED
    dropped = Dropped(
        size(rows), size(rows & events), size(rows & censored), size(rows) + size(~rows)
    )
    if dropped.rows == dropped.total:
        raise DataError(
            f"All {dropped.total:,} rows are invalid. Fit without drop_invalid to see why."
        )
    effect = ""
    if 0 < dropped.censored == size(censored):
        effect = (
            " That is every censored row, so the curve describes only those who had the event, "
            "and survival comes out too low. Give each the time to its last follow-up."
        )
    elif 0 < dropped.events == size(events):
        effect = " That is every event, so survival comes out as 1. Give each event its time."
    warn(f"Dropped {dropped}.{effect}")
    return dropped
