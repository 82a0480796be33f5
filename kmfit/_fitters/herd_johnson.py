"""The mean-rank (Herd-Johnson) fitter."""

from kmfit._errors import one_of
from kmfit._estimators.lee.mean_rank import MeanRank, average_at_risk
from kmfit._fitters.counted import LateEntryFitter
from kmfit._inputs.rows import Rows
from kmfit._results.results import View


class HerdJohnsonFitter(LateEntryFitter[MeanRank]):
    """The mean-rank estimate, the product of N/(N + 1) over the failures.

    It is equations (8) and (9) of Lee (1980). It estimates S at the ages of failure, and
    never reaches 0. Its limits come from the beta distribution with its mean and variance.

    Parameters
    ----------
    at_risk : {"current", "average"}
        N is the number at risk at the failure, or its average over the time since the
        previous one. Further failures at the same age take the number then left.
    alpha, label, tail, start_time, round_to, tie_tolerance
        As for `ProductLimitFitter`.

    Examples
    --------
    >>> from kmfit import HerdJohnsonFitter
    >>> HerdJohnsonFitter().fit([1, 2, 3, 6, 7], [1, 0, 1, 0, 1]).predict(7)
    0.3125
    """

    _default_label = "HJ_estimate"

    def __init__(
        self,
        *,
        at_risk: str = "current",
        alpha: float = 0.05,
        label: str | None = None,
        tail: str = "undefined",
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
        self._averaged = one_of("at_risk", at_risk, ("current", "average")) == "average"

    def _estimate(self, rows: Rows, view: View) -> MeanRank:
        counts = self._counted(rows, view)
        at_risk = counts.at_risk
        if self._averaged:
            at_risk = average_at_risk(counts, self._first_watched(counts))
        return MeanRank(counts, self._settings(view), at_risk)
