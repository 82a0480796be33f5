"""The Nelson-Aalen fitter."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from kmfit._counts.table import Counts
from kmfit._errors import DataError, positive
from kmfit._estimators.core.curve import Settings
from kmfit._estimators.hazards.nelson_aalen import HazardSurvival
from kmfit._estimators.hazards.smoothing import default_bandwidth, smoothed_hazard
from kmfit._fitters import counted
from kmfit._fitters.base import Fitter, StartOptions
from kmfit._inputs.options import EntryOptions
from kmfit._options import spelled_out
from kmfit._results.frames import age_index, frame
from kmfit._results.record import Method
from kmfit._types import Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class NelsonAalenFitter(Fitter[HazardSurvival]):
    """The Nelson-Aalen estimate of the cumulative hazard H, the sum of d/n.

    `predict`, `confidence_interval_`, `standard_error_` and `plot` describe H. The other
    members describe the survival function exp(-H).

    Parameters
    ----------
    alpha, label, tail, start_time, round_to, tie_tolerance
        As for `ProductLimitFitter`.

    Examples
    --------
    >>> from kmfit import NelsonAalenFitter
    >>> NelsonAalenFitter().fit([1, 2, 3, 4], [1, 0, 1, 0]).predict(3)
    0.75
    """

    _method = Method("Nelson-Aalen", "NA_estimate", "hazard", variance="aalen")
    _counts_suffice = True
    _fit_options = EntryOptions
    fit = counted.fit
    fit_counts = counted.fit_counts

    @spelled_out()
    def __init__(self, **options: Unpack[StartOptions]) -> None:
        super().__init__(options, options["start_time"])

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
            2 deaths^(1/5), which is only a place to start.
        times : array-like, optional
            By default, 201 ages evenly spread over the follow-up.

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
