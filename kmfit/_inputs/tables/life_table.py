"""Reading a table of counts by interval, such as a stored `life_table_`."""

from typing import Any

import numpy as np

from kmfit._errors import DataError
from kmfit._inputs import rules
from kmfit._inputs.tables.table import Table
from kmfit._types import Floats


def read_life_table(source: Any, mean_ages_for: str | None) -> tuple[Floats, ...]:
    """Edges, deaths, losses, losses at the end, and the mean ages of death and of loss.

    Repeated intervals add up. `mean_ages_for` names the method, if it needs the mean ages.
    """
    table = Table(source, ("start", "end", "observed", "censored"))
    start, end = table.numbers("start"), table.numbers("end", may_be_infinite=True)
    table.refuse(end <= start, "end", "not after its start")
    spans, place = np.unique(np.column_stack([start, end]), axis=0, return_inverse=True)
    place = place.ravel()
    if len(apart := np.flatnonzero(spans[1:, 0] != spans[:-1, 1])):
        (a, b), (c, d) = spans[apart[0] : apart[0] + 2]
        raise DataError(
            f"The intervals {a:g} to {b:g} and {c:g} to {d:g} do not meet. Each must start "
            "where the last ends; give an empty one a row of zeros."
        )

    def total(values: Floats) -> Floats:
        return np.bincount(place, values).astype(np.float64)

    def mean_age(name: str, counts: Floats) -> Floats:
        ages = table.optional(name, gaps=True)
        ages = np.full(table.size, np.nan) if ages is None else ages
        advice = "Measure it from the start of the interval."
        table.refuse(ages > (end - start) * (1 + 1e-9), name, "longer than its interval", advice)
        if mean_ages_for is not None:
            advice = f"method={mean_ages_for!r} needs it: supply it, or use 'adjusted'."
            table.refuse(np.isnan(ages) & (counts > 0) & np.isfinite(end), name, "missing", advice)
        weight = total(counts)
        return total(np.where(counts > 0, ages, 0) * counts) / np.where(weight > 0, weight, np.nan)

    observed, censored = table.numbers("observed"), table.numbers("censored")
    at_end = table.optional("censored_at_end")
    at_end = np.zeros(table.size) if at_end is None else at_end
    leaving = total(observed + censored + at_end)
    if not leaving.any():
        raise rules.no_rows()
    if (entering := table.optional("entering")) is not None:
        table.refuse(
            ~np.isclose(total(entering), leaving[::-1].cumsum()[::-1], rtol=1e-9, atol=0)[place],
            "entering",
            "at odds with the events and censored",
            "Put those who outlive the last interval in its 'censored_at_end'.",
        )
    return (
        np.append(spans[:, 0], spans[-1, 1]),
        *map(total, (observed, censored, at_end)),
        mean_age("mean_death_age", observed),
        mean_age("mean_loss_age", censored),
    )
