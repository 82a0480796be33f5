"""The Aalen-Johansen fitter, for competing risks."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from kmfit._counts.table import deaths_by_cause
from kmfit._errors import DataError, listing, one_of
from kmfit._estimators.hazards.aalen_johansen import VARIANCES, AllCauses, Incidence
from kmfit._fitters.counted import LateEntryFitter
from kmfit._inputs.rows import Rows
from kmfit._inputs.tables.event_table import CAUSE_PREFIX
from kmfit._plotting.drawing import Drawing, stacked
from kmfit._results.frames import age_index
from kmfit._results.plots import draw
from kmfit._results.results import View
from kmfit._types import Floats, Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class AalenJohansenFitter(LateEntryFitter[AllCauses]):
    """The cumulative incidence of each of several competing causes.

    `predict`, `cumulative_density_`, `confidence_interval_`, `standard_error_` and `plot`
    describe the incidence of `event_of_interest`. The other members describe survival
    from all causes.

    Parameters
    ----------
    alpha, label, tail, start_time, round_to, tie_tolerance
        As for `ProductLimitFitter`.
    variance : {"greenwood", "aalen"}
        The delta method, as in R's `survfit`; or Aalen's estimate, as in `cmprsk`.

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

    _default_label = "AJ_estimate"
    _competing = True

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        label: str | None = None,
        tail: str = "undefined",
        variance: str = "greenwood",
        start_time: float | None = None,
        round_to: float | None = None,
        tie_tolerance: float | None = None,
    ) -> None:
        super().__init__(
            alpha=alpha,
            label=label,
            tail=tail,
            start_time=start_time,
            round_to=round_to,
            tie_tolerance=tie_tolerance,
        )
        self._variance = one_of("variance", variance, VARIANCES)

    def fit(
        self,
        durations: Values,
        events: Values = None,
        *,
        event_of_interest: Any = None,
        censored_value: Any = None,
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
        """Estimate the incidence of every cause, forgetting any earlier fit.

        Parameters
        ----------
        durations : array-like or str
        events : array-like or str, optional
            The cause of each death, as numbers or text, and 0 for a loss.
        event_of_interest : optional
            The cause that `predict` and its kin describe; needed if there are several.
        censored_value : value or list, optional
            What marks a loss, if not 0.
        event_value : list, optional
            The causes, as another way to say it: every other value is then a loss.
        data, weights, entry, label, time_unit, drop_invalid, event_observed, alpha, timeline
            As for `ProductLimitFitter.fit`.

        Returns
        -------
        self

        Examples
        --------
        >>> from kmfit import AalenJohansenFitter
        >>> AalenJohansenFitter().fit([1, 1, 2, 3], [1, 2, 1, 0], event_of_interest=1).predict(2)
        0.5
        """
        return self._fit(locals())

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
        return self._fit_event_table(
            table, {"label": label, "event_of_interest": event_of_interest}
        )

    def _estimate(self, rows: Rows, view: View) -> AllCauses:
        counts, names = self._counted(rows, view), rows.cause_names
        if view.cause is not None and view.cause not in names:
            raise _unknown_cause(view.cause, names)
        rows = self._from_start(rows)
        causes = rows.extra["cause"]
        deaths = deaths_by_cause(counts, rows.durations, causes, rows.weights, len(names))
        by_cause = dict(zip(names, deaths, strict=True))
        return AllCauses(counts, self._settings(view), by_cause, self._variance)

    def _cause(self, asked: Any) -> Any:
        causes = list(self._curve.deaths)
        cause = self._view.cause if asked is None else asked
        if cause is None and len(causes) > 1:
            raise DataError(
                f"There are several causes ({listing(causes)}). Name one with "
                "fit(..., event_of_interest=), or read them all in cumulative_incidence_."
            )
        if cause is not None and cause not in causes:
            raise _unknown_cause(cause, causes)
        return next(iter(causes), None) if cause is None else cause

    def _incidence(self, asked: Any) -> Incidence:
        curve, cause = self._curve, self._cause(asked)
        return Incidence(curve, 0 * curve.ages) if cause is None else curve.incidences[cause]

    @property
    def _headline(self) -> Incidence:
        return self._incidence(None)

    def _more_counts(self) -> dict[str, Floats]:
        return {f"{CAUSE_PREFIX}{cause}": deaths for cause, deaths in self._curve.deaths.items()}

    @cached_property
    def cumulative_density_(self) -> pd.DataFrame:
        """The incidence of the event of interest, in one column named by the label."""
        return self._on_timeline(self._headline.values_at(self._times()))

    @cached_property
    def cumulative_incidence_(self) -> pd.DataFrame:
        """The chance of having died of each cause by each age; a column for each cause."""
        ages, curves = self._times(), self._curve.incidences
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
        return self._summary_of(self._incidence(cause), "incidence", self._times(times))

    def _cause_drawings(self, ci_show: bool | None) -> list[Drawing]:
        """One for each cause. They share one risk set, so the first alone has a table row."""
        named = self.label != self._default_label
        drawings = [
            self._drawing(curve, ci_show, y_label="Cumulative incidence", label=_cause_label(cause))
            for cause, curve in self._curve.incidences.items()
        ]
        first = replace(drawings[0], status_label=self.label if named else "All")
        return [first, *(replace(drawing, status=None) for drawing in drawings[1:])]

    def _drawings(self, ci_show: bool | None) -> list[Drawing]:
        if self._view.cause is not None or len(self._curve.deaths) < 2:
            curve = self._headline
            drawing = self._drawing(curve, ci_show, y_label="Cumulative incidence")
            # The table's events are those of this cause alone.
            return [replace(drawing, status=replace(curve.counts, observed=curve.deaths).status)]
        prefix = "" if self.label == self._default_label else f"{self.label}: "
        return [replace(d, label=prefix + d.label) for d in self._cause_drawings(ci_show)]

    def _density_drawings(self, ci_show: bool | None) -> list[Drawing]:
        return self._drawings(ci_show)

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
        layers = stacked(self._cause_drawings(False))
        return draw(layers, ax, **{"ci_alpha": 0.6, **options})


def _cause_label(cause: Any) -> str:
    return cause if isinstance(cause, str) else f"cause {cause}"


def _unknown_cause(cause: Any, causes: Any) -> DataError:
    return DataError(f"There is no cause {cause!r}. The causes are: {listing(causes) or 'none'}.")
