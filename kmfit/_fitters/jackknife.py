"""The jackknife-logit fitter."""

import numpy as np
import pandas as pd

from kmfit._counts import table as _counts
from kmfit._errors import DataError, optional_positive
from kmfit._estimators.lee.jackknife import JackknifeLogit
from kmfit._fitters.counted import CountsFitter
from kmfit._inputs.rows import Rows
from kmfit._results.pseudo import LeftOutRows
from kmfit._results.results import View
from kmfit._types import Values


class JackknifeLogitFitter(CountsFitter[JackknifeLogit]):
    """Lee's (1980) jackknife of the logit of the product limit, with Student-t limits.

    The estimate need not be monotone, and is shown as it is. Its limits have zero width
    before the first death.

    Parameters
    ----------
    correction : float, optional
        The c of log((S + c)/(1 - S + c)). By default 1/(2N), and 1/(2(N - 1)) with one
        item left out. Lee's printed example uses 0.05 throughout.
    alpha, label, tail, round_to, tie_tolerance
        As for `ProductLimitFitter`.

    Examples
    --------
    >>> from kmfit import JackknifeLogitFitter
    >>> fit = JackknifeLogitFitter(correction=0.05).fit([1, 2, 3, 6, 7], [1, 0, 1, 0, 1])
    >>> fit.predict([1, 3]).round(3).tolist()
    [0.646, 0.517]
    """

    _default_label = "jackknife_estimate"
    _rows: Rows | None = None

    def __init__(
        self,
        *,
        correction: float | None = None,
        alpha: float = 0.05,
        label: str | None = None,
        tail: str = "undefined",
        round_to: float | None = None,
        tie_tolerance: float | None = None,
    ) -> None:
        super().__init__(
            alpha=alpha, label=label, tail=tail, round_to=round_to, tie_tolerance=tie_tolerance
        )
        self._correction = optional_positive("correction", correction)

    def _warn_fractional(self) -> None:
        raise DataError("The jackknife leaves out one item at a time: use whole-number weights.")

    def _forget(self) -> None:
        super()._forget()
        self._rows = None

    def _estimate(self, rows: Rows, view: View) -> JackknifeLogit:
        counts = _counts.count(rows.durations, rows.died, rows.weights, rows.margin)
        if counts.late is not None:
            raise DataError("The jackknife assumes no late entry: use ProductLimitFitter.")
        if counts.size < 2:
            raise DataError("The jackknife needs at least two items: use ProductLimitFitter.")
        self._rows = (
            None
            if rows.origin.counted
            else rows.copied(counts.ages if rows.weights is None else None)
        )
        return JackknifeLogit(counts, self._settings(view), self._correction)

    def logit_pseudo_values(self, times: Values) -> pd.DataFrame:
        """Lee's Z: the pseudo-values on the logit scale.

        Parameters
        ----------
        times : float or array-like

        Returns
        -------
        DataFrame
            A row for each input row, with its index, and a column for each time. NaN past
            a last loss, unless the tail is held.

        Examples
        --------
        >>> from kmfit import JackknifeLogitFitter
        >>> fit = JackknifeLogitFitter().fit([1, 2, 3, 6, 7], [1, 0, 1, 0, 1])
        >>> fit.logit_pseudo_values(3)[3].round(4).tolist()
        [-1.63, 0.5561, -2.8331, 2.178, 2.178]
        """
        curve, ages = self._curve, self._times(times)
        rows = LeftOutRows(curve, self._rows)
        return rows.by_time(ages, lambda at: curve.pseudo_values(at, rows.changes(at)), np.nan)
