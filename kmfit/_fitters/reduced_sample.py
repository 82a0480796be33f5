"""The reduced-sample fitter."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from kmfit._counts import table as _counts
from kmfit._errors import warn
from kmfit._estimators.reduced_sample import ReducedSample, pooled, reduced_samples
from kmfit._fitters.base import Fitter
from kmfit._inputs.rows import Margin, Rows
from kmfit._results.results import View, require_same_unit
from kmfit._types import Values


class ReducedSampleFitter(Fitter[ReducedSample]):
    """The reduced-sample estimate of Kaplan and Meier (1958), section 3.

    At each age t: of the items whose limit of observation is t or more, the share that
    outlives t. It is exactly unbiased, but it can rise, and it changes just after a limit
    as well as at a death. Its limits are Wilson's.

    Parameters
    ----------
    alpha, label, tail, round_to, tie_tolerance
        As for `ProductLimitFitter`. The tail starts past the largest limit, even if the
        curve has reached 0.

    Examples
    --------
    >>> from kmfit import ReducedSampleFitter
    >>> from kmfit.datasets import load_table_460
    >>> fit = ReducedSampleFitter().fit("duration", "event", limits="limit", data=load_table_460())
    >>> fit.predict([1, 1.5, 2]).round(4).tolist()
    [0.2545, 0.3, 0.15]
    """

    _default_label = "RS_estimate"

    def fit(
        self,
        durations: Values,
        events: Values = None,
        *,
        limits: Values = None,
        data: Any = None,
        weights: Values = None,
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
        durations, events : array-like or str
        limits : array-like or str, optional
            The age at which each item would have been lost, whether or not it died first;
            it may be infinite. A loss must be at its limit. Without `limits` the curve
            stops at the first loss, with a warning.
        data, weights, label, event_value, time_unit, drop_invalid, event_observed
            As for `ProductLimitFitter.fit`.
        alpha, timeline
            Likewise.

        Returns
        -------
        self

        Examples
        --------
        >>> from kmfit import ReducedSampleFitter
        >>> ReducedSampleFitter().fit([1, 2, 3], [1, 0, 0], limits=[3, 2, 3]).predict(2.5)
        0.5
        """
        return self._fit(locals())

    def _estimate(self, rows: Rows, view: View) -> ReducedSample:
        counts = _counts.count(rows.durations, rows.died, rows.weights)
        limits = rows.margin_of("limits")
        if limits is None:
            first_loss = counts.ages[counts.censored > 0].min(initial=np.inf)
            limits = Margin(np.array([first_loss]), np.array([counts.size]))
            if first_loss < np.inf:
                warn(
                    f"{view.label}: without limits= the reduced sample is known only up to the "
                    f"first loss, at {first_loss:g}, so the curve stops there. Pass limits=, or "
                    "use ProductLimitFitter."
                )
        return ReducedSample(counts, self._settings(view), reduced_samples(counts, *limits))

    def covariance(self, times: Values) -> pd.DataFrame:
        """The covariance matrix of the curve at some ages: Kaplan and Meier's (6l).

        Parameters
        ----------
        times : array-like

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> from kmfit import ReducedSampleFitter
        >>> float(ReducedSampleFitter().fit([1, 2, 3, 4]).covariance([1, 2]).loc[1, 2])
        0.03125
        """
        return self._covariance_frame(self._curve.covariance, times)

    @classmethod
    def pool(cls, fits: Iterable[Self] | Mapping[Any, Self], *, label: str | None = None) -> Self:
        """Combine independent estimates, weighting each by its reduced sample's size.

        Parameters
        ----------
        fits : list or mapping of ReducedSampleFitter
            The first lends its options to the result.
        label : str, optional

        Returns
        -------
        ReducedSampleFitter

        Examples
        --------
        >>> from kmfit import ReducedSampleFitter
        >>> one = ReducedSampleFitter().fit([1, 2], [1, 0], limits=[2, 2])
        >>> two = ReducedSampleFitter().fit([3, 3], [0, 0], limits=[3, 3])
        >>> ReducedSampleFitter.pool([one, two]).predict([2, 3]).tolist()
        [0.75, 1.0]
        """
        members = list(fits.values() if isinstance(fits, Mapping) else fits)
        if not members or not all(isinstance(fit, cls) for fit in members):
            raise TypeError("pool takes one or more fitted ReducedSampleFitters.")
        require_same_unit(fit._view for fit in members)
        curves, first = [fit._curve for fit in members], members[0]
        curve = ReducedSample(
            _counts.merge([curve.counts for curve in curves]),
            curves[0].settings,
            pooled([curve.samples for curve in curves]),
        )
        result = first._relabelled(first._label if label is None else label, curve)
        result._fractional = any(fit._fractional for fit in members)
        return result
