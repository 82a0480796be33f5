"""The Nelson-Aalen fitter."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
import pandas as pd

from kmfit._counts.table import Counts
from kmfit._errors import DataError, one_of, positive
from kmfit._estimators.core.curve import Settings
from kmfit._estimators.hazards.nelson_aalen import HazardSurvival, MeanCount
from kmfit._estimators.hazards.smoothing import default_bandwidth, smoothed_hazard
from kmfit._fitters import counted
from kmfit._fitters.base import Fitter
from kmfit._fitters.options import ClusterOptions, StartOptions
from kmfit._inputs.rows import Rows
from kmfit._options import spelled_out
from kmfit._results.frames import age_index, frame
from kmfit._results.record import Method, View
from kmfit._types import Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class NelsonAalenFitter(Fitter[HazardSurvival]):
    """The Nelson-Aalen estimate of the cumulative hazard H, the sum of d/n.

    `predict`, `confidence_interval_`, `standard_error_` and `plot` describe H. The other
    members describe the survival function exp(-H).

    Parameters
    ----------
    variance : {"aalen", "robust"}
        The sum of d/n^2; or the infinitesimal jackknife, for sampling weights, clusters and
        repeated events.
    alpha, label, tail, start_time, round_to, tie_tolerance
        As for `ProductLimitFitter`.

    Examples
    --------
    >>> from kmfit import NelsonAalenFitter
    >>> NelsonAalenFitter().fit([1, 2, 3, 4], [1, 0, 1, 0]).predict(3)
    0.75
    """

    _method = Method("Nelson-Aalen", "NA_estimate", "hazard", variance="aalen")
    _fit_options = ClusterOptions
    fit_counts = counted.fit_counts
    fit_group_counts = counted.fit_group_counts

    @spelled_out()
    def __init__(self, *, variance: str = "aalen", **options: Unpack[StartOptions]) -> None:
        super().__init__(options, options["start_time"])
        self._method = self._method._replace(
            variance=one_of("variance", variance, ("aalen", "robust"))
        )
        self._counts_suffice = variance != "robust"

    @spelled_out()
    def fit(
        self, durations: Values, events: Values = None, **options: Unpack[ClusterOptions]
    ) -> Self:
        """Estimate the cumulative hazard, forgetting any earlier fit.

        With `id` and repeated events, it is the mean number of events for a subject.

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
        >>> from kmfit import NelsonAalenFitter
        >>> visits = {"id": [1, 1, 1, 2], "entry": [0, 1, 3, 0]}
        >>> fitter = NelsonAalenFitter(variance="robust")
        >>> fitter.fit([1, 3, 5, 5], [1, 1, 0, 0], **visits).predict(5)
        1.0
        """
        return self._fit(durations, events, options)

    def _estimate(self, rows: Rows, view: View) -> HazardSurvival:
        counts, sample = self._with_sample(rows, view)
        kind = MeanCount if "repeated" in rows.extra else HazardSurvival
        return kind(counts, self._settings(view), sample)

    def _curve_of(self, counts: Counts, settings: Settings) -> HazardSurvival:
        return HazardSurvival(counts, settings)

    @cached_property
    def cumulative_hazard_(self) -> pd.DataFrame:
        """H(t), in one column named by the label."""
        return self._on_timeline(self._record.headline.values_at(self._record.times()))

    def plot_cumulative_hazard(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """lifelines' name for `plot`.

        Parameters
        ----------
        ax, **options
            As for `plot`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> from kmfit import NelsonAalenFitter
        >>> NelsonAalenFitter().fit([1, 2, 3]).plot_cumulative_hazard().get_ylabel()
        'Cumulative hazard'
        """
        return self.plot(ax, **options)

    def smoothed_hazard(self, bandwidth: float | None = None, times: Values = None) -> pd.DataFrame:
        """The hazard rate, by an Epanechnikov kernel with boundary correction.

        Parameters
        ----------
        bandwidth : float, optional
            The kernel's half-width. By default, the span of follow-up over
            2 events^(1/5), which is only a place to start.
        times : array-like, optional
            By default, 201 times evenly spread over the follow-up.

        Returns
        -------
        DataFrame
            One column, named by the label. NaN outside the follow-up.

        Examples
        --------
        >>> from kmfit import NelsonAalenFitter
        >>> fit = NelsonAalenFitter().fit(range(1, 101))
        >>> round(float(fit.smoothed_hazard(bandwidth=10, times=[51]).iloc[0, 0]), 2)
        0.02
        """
        counts = self._curve.counts
        start, end = self._record.start, float(counts.ages[-1])
        if end <= start:
            raise DataError("The follow-up has no length, so there is no hazard rate to smooth.")
        if bandwidth is None:
            bandwidth = default_bandwidth(end - start, float(counts.observed.sum()))
        width = positive("bandwidth", self._record.time(bandwidth, "bandwidth"))
        ages = np.linspace(start, end, 201) if times is None else self._record.times(times)
        rates = smoothed_hazard(counts.ages, self._curve.hazard.increments, ages, width, start, end)
        return frame(rates, age_index(ages), self.label)
