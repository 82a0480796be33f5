"""The base of the fitters that need nothing but the table of counts."""

from functools import partial
from typing import Any, Self

import numpy as np

from kmfit._counts import table as _counts
from kmfit._counts.table import Counts
from kmfit._errors import DataError, optional_positive, warn
from kmfit._estimators.core.curve import Curve
from kmfit._fitters.base import Fitter
from kmfit._inputs.coarsen import merge_near_ties
from kmfit._inputs.rows import Rows
from kmfit._inputs.tables.event_table import read_event_table
from kmfit._inputs.tables.table import Table
from kmfit._plotting.drawing import Drawing
from kmfit._results.results import CurveT, View
from kmfit._types import Values


class CountsFitter(Fitter[CurveT]):
    def fit_counts(self, table: Any, *, label: str | None = None) -> Self:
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
        return self._fit_event_table(table, {"label": label})

    def _fit_event_table(self, source: Any, arguments: dict[str, Any]) -> Self:
        self._forget()
        table = Table(source, ("event_at", "observed", "censored"))
        rows = read_event_table(table, self._round_to, causes=self._competing)
        if self._tie_tolerance is not None:
            rows = merge_near_ties(rows, self._tie_tolerance)
        if rows.origin.fractional:
            self._warn_fractional()
        self._check_at_risk(table)
        return self._fit_rows(rows, self._view_for(arguments))

    @staticmethod
    def _check_at_risk(table: Table) -> None:
        """`at_risk` is redundant, so it must agree; it does not add up over merged tables."""
        ages, stated = table.numbers("event_at"), table.optional("at_risk")
        if stated is None or len(np.unique(ages)) < len(ages):
            return
        observed, censored = table.numbers("observed"), table.numbers("censored")
        entrance = table.optional("entrance")
        implied = _counts.from_table(ages, observed, censored, entrance).at_risk_at(ages)
        # lifelines counts those who enter at an age among those at risk there.
        entering = 0 if entrance is None else entrance * (ages > 0)
        agrees = partial(np.isclose, stated, rtol=1e-9, atol=1e-9)
        if agrees(implied).all() or agrees(implied + entering).all():
            return
        if agrees(implied - censored).all():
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


class LateEntryFitter(CountsFitter[CurveT]):
    def __init__(
        self,
        *,
        alpha: float = 0.05,
        label: str | None = None,
        tail: str = "undefined",
        start_time: float | None = None,
        round_to: float | None = None,
        tie_tolerance: float | None = None,
    ) -> None:
        super().__init__(
            alpha=alpha, label=label, tail=tail, round_to=round_to, tie_tolerance=tie_tolerance
        )
        self._start_time = optional_positive("start_time", start_time, or_zero=True)

    def fit(
        self,
        durations: Values,
        events: Values = None,
        *,
        data: Any = None,
        weights: Values = None,
        entry: Values = None,
        label: str | None = None,
        event_value: Any = None,
        time_unit: str = "days",
        drop_invalid: bool = False,
        event_observed: Values = None,
        alpha: float | None = None,
        timeline: Values = None,
    ) -> Self:
        """Estimate the curve, forgetting any earlier fit.

        Parameters
        ----------
        durations, events, data, weights, label, event_value, time_unit, drop_invalid
            As for `ProductLimitFitter.fit`.
        event_observed, alpha, timeline
            Likewise.
        entry : array-like or str, optional
            The age at which each item came under observation.

        Returns
        -------
        self

        Examples
        --------
        >>> from kmfit import NelsonAalenFitter
        >>> NelsonAalenFitter().fit([2, 3, 4], [1, 1, 0], entry=[0, 0, 2]).predict(2)
        0.5
        """
        return self._fit(locals())

    def _first_watched(self, counts: Counts) -> float:
        """The first age at which anyone is under observation."""
        first = 0 if counts.late is None else np.argmax(counts.entrance > 0)
        return max(float(counts.ages[first]), self._start_time or 0.0)

    def _drawing(self, curve: Curve, ci_show: bool | None, **described: Any) -> Drawing:
        drawing = super()._drawing(curve, ci_show, **described)
        start = self._first_watched(curve.counts)
        return drawing.from_age(start) if start > 0 else drawing

    def _from_start(self, rows: Rows) -> Rows:
        return rows.take(rows.durations >= self._start_time) if self._start_time else rows

    def _counted(self, rows: Rows, view: View) -> Counts:
        counts = _counts.count(rows.durations, rows.died, rows.weights, rows.margin_of("entry"))
        if self._start_time is not None:
            counts = _counts.from_age(counts, self._start_time)
        if (gap := _counts.last_gap(counts)) is not None:
            warn(
                f"{view.label}: nobody is left at risk at age {gap[0]:g}, before later entries, so "
                f"the curve is not determined across that gap. Build the fitter with "
                f"start_time={gap[1]:g} to condition on survival to that age."
            )
        return counts
