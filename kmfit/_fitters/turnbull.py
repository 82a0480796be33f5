"""The Turnbull fitter, for interval-censored data."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from kmfit._estimators.turnbull.estimate import Turnbull
from kmfit._fitters.likelihood import LikelihoodFitter
from kmfit._inputs.rows import Rows
from kmfit._plotting.drawing import Drawing
from kmfit._results.results import View
from kmfit._types import Values


class TurnbullFitter(LikelihoodFitter[Turnbull]):
    """Turnbull's (1976) estimate from exact, left-, right- and interval-censored rows.

    The likelihood places mass in certain regions but not within them. There the curve is
    undetermined: `predict` gives NaN and `plot` a hatched box. A quantile is the upper end
    of its region, and `mean` spreads each region's mass evenly.

    Parameters
    ----------
    bootstrap : int
        The number of resamples behind the intervals; 0 for none.
    random_state : int, Generator or None
    tolerance : float
        The Kuhn-Tucker residual at which the fit has converged.
    max_iterations : int
    alpha, label, tail, round_to, tie_tolerance
        As for `ProductLimitFitter`. `round_to` widens each interval at both ends.

    Examples
    --------
    >>> from kmfit import TurnbullFitter
    >>> TurnbullFitter().fit_intervals([0, 2], [1, 3]).predict([0.5, 1.5]).tolist()
    [nan, 0.5]
    """

    _default_label = "Turnbull_estimate"

    def __init__(
        self,
        *,
        bootstrap: int = 200,
        random_state: int | np.random.Generator | None = 0,
        tolerance: float = 1e-8,
        max_iterations: int = 10_000,
        alpha: float = 0.05,
        label: str | None = None,
        tail: str = "undefined",
        round_to: float | None = None,
        tie_tolerance: float | None = None,
    ) -> None:
        super().__init__(
            alpha=alpha, label=label, tail=tail, round_to=round_to, tie_tolerance=tie_tolerance
        )
        self._configure(bootstrap, random_state, tolerance, max_iterations)

    def fit_intervals(
        self,
        lower: Values,
        upper: Values,
        *,
        data: Any = None,
        weights: Values = None,
        label: str | None = None,
        time_unit: str = "days",
        drop_invalid: bool = False,
    ) -> Self:
        """Fit from lifetimes known to lie in (lower, upper].

        Parameters
        ----------
        lower, upper : array-like or str
            Equal ends are an exact lifetime. `upper` is infinite for a right-censored
            row. `lower` is 0 for a left-censored one, or -inf to allow a death at age 0.
        data, weights, label, time_unit, drop_invalid
            As for `ProductLimitFitter.fit`.

        Returns
        -------
        self

        Examples
        --------
        >>> from kmfit import TurnbullFitter
        >>> from kmfit.datasets import load_breast_cosmesis
        >>> treated = load_breast_cosmesis().query("treatment == 'radiotherapy'")
        >>> round(TurnbullFitter().fit_intervals("lower", "upper", data=treated).predict(20), 3)
        0.761
        """
        return self._fit(locals())

    def _needs_rows(self, arguments: dict[str, Any]) -> str | None:
        return "fit_intervals" if "upper" in arguments else None

    def _estimate(self, rows: Rows, view: View) -> Turnbull:
        rows = rows.without_zero_weights()
        lower = rows.durations + 0.0
        return Turnbull(
            lower,
            np.where(rows.died, lower, np.inf)
            if "upper" not in rows.extra
            else rows.extra["upper"] + 0.0,
            np.ones(len(lower)) if rows.weights is None else rows.weights,
            self._settings(view),
            self._resampling,
            self._tolerance,
            self._most_iterations,
        )

    def _rank_test_obstacle(self) -> str:
        return "interval-censored data have no risk sets"

    def _survival_drawing(self, ci_show: bool | None) -> Drawing:
        return replace(super()._survival_drawing(ci_show), boxes=self._curve.undetermined())

    @cached_property
    def probability_mass_(self) -> pd.DataFrame:
        """The regions that have mass: `lower`, `upper` and `mass`."""
        lower, upper, before, after = self._curve.regions()
        return pd.DataFrame({"lower": lower, "upper": upper, "mass": before - after})
