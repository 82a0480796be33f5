"""Methods that some fitters take as their own: `fit` with late entry, and `fit_counts`."""

from functools import partial
from typing import Any, TypeVar, Unpack

import numpy as np

from kmfit._counts import table as _counts
from kmfit._errors import DataError
from kmfit._fitters.base import Fitter
from kmfit._fitters.options import SubjectOptions
from kmfit._inputs.coarsen import merge_near_ties
from kmfit._inputs.rows import Rows
from kmfit._inputs.tables.event_table import read_event_table
from kmfit._inputs.tables.table import Table
from kmfit._options import spelled_out
from kmfit._types import Values

FitterT = TypeVar("FitterT", bound=Fitter[Any])


@spelled_out()
def fit(
    self: FitterT, durations: Values, events: Values = None, **options: Unpack[SubjectOptions]
) -> FitterT:
    """Estimate the curve, forgetting any earlier fit.

    Parameters
    ----------
    durations, events : array-like or str
        As for `ProductLimitFitter.fit`.
    **options

    Returns
    -------
    self

    Examples
    --------
    >>> from kmfit import HerdJohnsonFitter
    >>> HerdJohnsonFitter().fit([2, 3, 4, 5], [1, 1, 0, 1], entry=[0, 0, 0, 2]).predict(2)
    0.75
    """
    return self._fit(durations, events, options)


def fit_counts(self: FitterT, table: Any, *, label: str | None = None) -> FitterT:
    """Fit from counts by age, such as a stored `event_table`.

    Parameters
    ----------
    table : DataFrame or dict
        `event_at` (the index or a column), `observed`, `censored` and, with late
        entry, `entrance`. Repeated ages add up, so concatenated tables merge.
    label : str, optional

    Returns
    -------
    self

    Examples
    --------
    >>> from kmfit import ProductLimitFitter
    >>> table = {"event_at": [1, 2], "observed": [820, 15], "censored": [250, 15]}
    >>> round(ProductLimitFitter().fit_counts(table).predict(2), 5)
    0.12727
    """
    return self._fit_rows(stored_rows(self, table), self._view_for(label))


def stored_rows(fitter: Fitter[Any], source: Any) -> Rows:
    fitter._forget()
    table = Table(source, ("event_at", "observed", "censored"))
    rows = read_event_table(table, fitter._round_to, causes=fitter._method.estimand == "incidence")
    if fitter._tie_tolerance is not None:
        rows = merge_near_ties(rows, fitter._tie_tolerance)
    if rows.origin.fractional:
        fitter._warn_fractional()
    _check_at_risk(table)
    return rows


def _check_at_risk(table: Table) -> None:
    """`at_risk` is redundant, so it must agree; it does not add up over merged tables."""
    ages, stated = table.numbers("event_at"), table.optional("at_risk")
    if stated is None or len(np.unique(ages)) < len(ages):
        return
    observed, censored = table.numbers("observed"), table.numbers("censored")
    entrance = table.optional("entrance")
    if (moved := table.optional("transferred", gaps=True)) is not None:
        censored = censored + np.nan_to_num(moved)
    implied = _counts.from_table(ages, observed, censored, entrance).at_risk_at(ages)
    # lifelines counts those who enter at an age among those at risk there.
    entering = 0 if entrance is None else entrance * (ages > 0)
    agrees = partial(np.isclose, stated, rtol=1e-9, atol=1e-9)
    if agrees(implied).all() or agrees(implied + entering).all():
        return
    if agrees(implied - table.numbers("censored")).all():
        raise DataError(
            "In this table the losses leave before the deaths, as in a reverse curve. "
            "Pass the original event_table, and call reverse() on its fit."
        )
    table.refuse(
        ~np.asarray(agrees(implied)),
        "at_risk",
        "at odds with the deaths, losses and entries",
        "List every loss, and every late entry under 'entrance'. Those still alive at the end "
        "belong in the last row's 'censored'.",
    )
