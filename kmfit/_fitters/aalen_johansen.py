"""The Aalen-Johansen fitter, for competing risks."""

from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self, Unpack, cast

import numpy as np
import pandas as pd

from kmfit._counts.table import deaths_by_cause
from kmfit._errors import DataError, one_of
from kmfit._estimators.hazards.aalen_johansen import VARIANCES, AllCauses
from kmfit._fitters import counted
from kmfit._fitters.base import Fitter
from kmfit._fitters.options import ClusterOptions, StartOptions
from kmfit._inputs.options import FitOptions
from kmfit._inputs.request import Request
from kmfit._inputs.rows import Rows
from kmfit._options import Option, spelled_out
from kmfit._plotting.drawing import stacked
from kmfit._results.drawings import cause_drawings
from kmfit._results.frames import age_index
from kmfit._results.plots import draw
from kmfit._results.record import Method, View, unknown_cause
from kmfit._types import Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CauseOptions(ClusterOptions, total=False):
    event_of_interest: Annotated[
        Any,
        Option(
            "optional",
            "The cause that `predict` and its kin describe; needed if there are several.",
        ),
    ]


class AalenJohansenFitter(Fitter[AllCauses]):
    """The cumulative incidence of each of several competing causes.

    `predict`, `cumulative_density_`, `confidence_interval_`, `standard_error_` and `plot`
    describe the incidence of `event_of_interest`. The other members describe survival
    from all causes.

    Parameters
    ----------
    alpha, label, tail, start_time, round_to, tie_tolerance
        As for `ProductLimitFitter`.
    variance : {"greenwood", "aalen", "robust"}
        The delta method, as in R's `survfit`; Aalen's estimate, as in `cmprsk`; or the
        infinitesimal jackknife, for sampling weights and clusters.

    Examples
    --------
    >>> from kmfit import AalenJohansenFitter
    >>> AalenJohansenFitter().fit([1, 1, 2, 3], [1, 2, 1, 0]).cumulative_incidence_
    cause        1     2
    timeline
    0.0       0.00  0.00
    1.0       0.25  0.25
    2.0       0.50  0.25
    3.0       0.50  0.25
    """

    _method = Method("Aalen-Johansen", "AJ_estimate", "incidence")
    _fit_options = CauseOptions

    @spelled_out()
    def __init__(self, *, variance: str = "greenwood", **options: Unpack[StartOptions]) -> None:
        super().__init__(options, options["start_time"])
        self._method = self._method._replace(variance=one_of("variance", variance, VARIANCES))

    @spelled_out()
    def fit(
        self, durations: Values, events: Values = None, **options: Unpack[CauseOptions]
    ) -> Self:
        """Estimate the incidence of every cause, forgetting any earlier fit.

        Parameters
        ----------
        durations : array-like or str
        events : array-like or str, optional
            The cause of each event, as numbers or text, and 0 for the censored. If
            `event_value` lists the causes, every other value is censored.
        **options

        Returns
        -------
        self

        Examples
        --------
        >>> from kmfit import AalenJohansenFitter
        >>> AalenJohansenFitter().fit([1, 1, 2, 3], [1, 2, 1, 0], event_of_interest=1).predict(2)
        0.5
        """
        return self._fit(durations, events, options)

    def fit_counts(
        self, table: Any, *, label: str | None = None, event_of_interest: Any = None
    ) -> Self:
        """Fit from a stored `event_table`, with a column `observed_{cause}` for each cause.

        Parameters
        ----------
        table : DataFrame or dict
        label, event_of_interest : optional

        Returns
        -------
        self

        Examples
        --------
        >>> from kmfit import AalenJohansenFitter
        >>> table = AalenJohansenFitter().fit([1, 1, 2, 3], [1, 2, 1, 0]).event_table
        >>> AalenJohansenFitter().fit_counts(table, event_of_interest=2).predict(2)
        0.25
        """
        view = self._view_for(label)._replace(cause=event_of_interest)
        return self._fit_rows(counted.stored_rows(self, table), view)

    def _prepare(
        self, durations: Values, events: Values, options: FitOptions
    ) -> tuple[Request, View]:
        request, view = super()._prepare(durations, events, options)
        own = cast(CauseOptions, options)
        request.coding = request.coding._replace(competing=True)
        return request, view._replace(cause=own["event_of_interest"])

    def _estimate(self, rows: Rows, view: View) -> AllCauses:
        (counts, sample), names = self._with_sample(rows, view), rows.cause_names
        if view.cause is not None and view.cause not in names:
            raise unknown_cause(view.cause, names)
        rows = rows.since(self._start_time)
        causes = rows.extra["cause"]
        deaths = deaths_by_cause(counts, rows.durations, causes, rows.weights, len(names))
        by_cause = dict(zip(names, deaths, strict=True))
        return AllCauses(counts, self._settings(view), by_cause, self._method.variance, sample)

    @cached_property
    def cumulative_density_(self) -> pd.DataFrame:
        """The incidence of the event of interest, in one column named by the label."""
        return self._on_timeline(self._record.headline.values_at(self._record.times()))

    @cached_property
    def cumulative_incidence_(self) -> pd.DataFrame:
        """The chance of having died of each cause by each age; a column for each cause."""
        ages, curves = self._record.times(), self._curve.incidences
        values = np.array([curve.values_at(ages) for curve in curves.values()])
        causes = pd.Index(list(curves), name="cause")
        block = values.reshape(len(curves), len(ages)).T
        return pd.DataFrame(block, age_index(ages), causes, copy=False)

    def incidence_summary(self, times: Values = None, cause: Any = None) -> pd.DataFrame:
        """One cause's incidence, with its error and log-log limits.

        Parameters
        ----------
        times : float or array-like, optional
            By default, the whole timeline.
        cause : optional
            By default, the event of interest.

        Returns
        -------
        DataFrame
            `incidence`, `std_error`, `lower` and `upper`.

        Examples
        --------
        >>> from kmfit import AalenJohansenFitter
        >>> fit = AalenJohansenFitter().fit([1, 1, 2, 3], [1, 2, 1, 0])
        >>> fit.incidence_summary([2], cause=1).round(4)
                  incidence  std_error   lower   upper
        timeline
        2.0             0.5       0.25  0.0578  0.8449
        """
        return self._summary_of(
            self._record.incidence(cause), "incidence", self._record.times(times)
        )

    def plot_stacked(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the causes' incidences on top of each other; the space above is survival.

        Parameters
        ----------
        ax : Axes, optional
        **options
            As for `plot`, except `ci_show`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> from kmfit import AalenJohansenFitter
        >>> ax = AalenJohansenFitter().fit([1, 1, 2, 3], [1, 2, 1, 0]).plot_stacked()
        """
        if not self._curve.deaths:
            raise DataError("There are no deaths, and so no causes to stack.")
        layers = stacked(cause_drawings(self._record, False))
        return draw(layers, ax, **{"ci_alpha": 0.6, **options})
