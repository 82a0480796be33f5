"""The way from `fit`'s arguments to a curve, shared by every fitter."""

import copy
import inspect
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from kmfit import _progress
from kmfit._errors import one_of, optional_positive, significance, warn
from kmfit._estimators.core.curve import TAILS, Settings
from kmfit._inputs.events import Coding
from kmfit._inputs.memory.columns import is_scalar, to_times
from kmfit._inputs.read import read_rows
from kmfit._inputs.request import Request
from kmfit._inputs.rows import Grouping, Rows, split
from kmfit._plotting.drawing import group_label
from kmfit._results.plots import Plots
from kmfit._results.results import CurveT, View
from kmfit._types import Array, Values

if TYPE_CHECKING:
    from kmfit._groups.grouped_fit import GroupedFit

_OPTIONAL_COLUMNS = ("events", "weights", "entry", "limits", "in_progress", "cluster")


class Fitter(Plots[CurveT], ABC):
    """What every fitter shares.

    Parameters
    ----------
    alpha : float
        Intervals have level 1 - alpha.
    label : str, optional
        Names the columns of the results, and the curve in a plot.
    tail : {"undefined", "hold", "zero"}
        What S is past the last observation, if still above 0: NaN, its last value, or 0.
    round_to : float, optional
        Round durations up, and entry ages down, to multiples of this before counting.
    tie_tolerance : float, optional
        Merge ages this close, as R does with 1.5e-8. By default only equal ages tie.
    """

    _default_label: ClassVar[str]
    _competing: ClassVar[bool] = False
    _fractional_advice: ClassVar[str] = "The standard errors treat them as counts."
    _fractional = False

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        label: str | None = None,
        tail: str = "undefined",
        round_to: float | None = None,
        tie_tolerance: float | None = None,
    ) -> None:
        self._alpha = significance(alpha)
        self._label = self._default_label if label is None else str(label)
        self._tail = one_of("tail", tail, TAILS)
        self._round_to = optional_positive("round_to", round_to)
        self._tie_tolerance = optional_positive("tie_tolerance", tie_tolerance, or_zero=True)

    @property
    def alpha(self) -> float:
        """One minus the level of the intervals."""
        return self._alpha if self._fitted is None else self._view.alpha

    @property
    def label(self) -> str:
        """The name of the estimate in frames and plots."""
        return self._label if self._fitted is None else self._view.label

    @abstractmethod
    def _estimate(self, rows: Rows, view: View) -> CurveT:
        """The curve for validated rows. Whatever it keeps of them, it must copy."""

    def fit(
        self,
        durations: Values,
        events: Values = None,
        *,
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
        durations : array-like or str
            The age of each item at death or loss: numbers or timedeltas.
        events : array-like or str, optional
            True or 1 for a death, False or 0 for a loss. By default all are deaths.
        data : DataFrame, dict or engine table, optional
            Where to find the columns that strings name.
        weights : array-like or str, optional
            Counts: a weight of 3 equals three rows.
        label, alpha : optional
            Replace the constructor's, for this fit.
        event_value : value or list, optional
            What marks a death, when `events` is coded some other way.
        time_unit : {"seconds", "minutes", "hours", "days", "weeks", "months", "years"}
            The unit that timedeltas are measured in.
        drop_invalid : bool
            Leave out missing, negative and infinite rows, with a warning.
        event_observed : optional
            lifelines' name for `events`.
        timeline : array-like, optional
            The ages that the frames show. It changes no result.

        Returns
        -------
        self

        Raises
        ------
        DataError
            For bad data; it names the column, the rows and the way out.

        Examples
        --------
        >>> from kmfit import JackknifeLogitFitter
        >>> JackknifeLogitFitter().fit([1, 2, 3, 6, 7], [1, 0, 1, 0, 1]).median_survival_time_
        7.0
        """
        return self._fit(locals())

    def fit_groups(
        self, durations: Values, events: Values = None, *, by: Values, **options: Any
    ) -> "GroupedFit[Self]":
        """Fit a copy of this fitter to each group.

        Parameters
        ----------
        durations, events, **options
            As for `fit`. Each fit is labelled by its group.
        by : str, array-like, or a list of either
            The column or columns that make the groups.

        Returns
        -------
        GroupedFit

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> from kmfit.datasets import load_six_mp
        >>> trial = load_six_mp()
        >>> arms = ProductLimitFitter().fit_groups("duration", "event", data=trial, by="arm")
        >>> arms["placebo"].median_survival_time_
        8.0
        """
        from kmfit._groups.grouped_fit import grouped

        bound = inspect.signature(self.fit).bind(durations, events, **options)
        bound.apply_defaults()
        arguments = bound.arguments
        rows, grouping, view = self._read(arguments, by=_group_columns(by, arguments["data"]))
        assert grouping is not None
        template = self._for_groups(rows)
        prefix = "" if arguments["label"] is None else f"{view.label}: "
        fits = {}
        progress = _progress.steps(len(grouping.keys), "groups")
        for _, (key, part) in zip(progress, split(rows, grouping), strict=False):
            fits[key] = fitter = copy.copy(template)
            try:
                fitter._fit_rows(part, view._replace(label=prefix + group_label(key)))
            except ValueError as error:
                raise type(error)(f"Group {key!r}: {error}") from None
        return grouped(fits, grouping.names, grouping.levels)

    def _for_groups(self, rows: Rows) -> Self:
        """An unfitted copy. Subclasses settle here what all the groups must share."""
        template = copy.copy(self)
        template._forget()
        return template

    def _fit(self, arguments: dict[str, Any]) -> Self:
        """`arguments` are those of `fit`, by name."""
        self._forget()
        rows, _, view = self._read(arguments)
        return self._fit_rows(rows, view)

    def _fit_rows(self, rows: Rows, view: View) -> Self:
        self._fitted = self._estimate(rows, view), view
        self._fractional = rows.origin.fractional
        return self

    def _read(
        self, arguments: dict[str, Any], by: list[Values] | None = None
    ) -> tuple[Rows, Grouping | None, View]:
        request = Request(
            columns=_columns(arguments),
            data=arguments["data"],
            by=by or [],
            coding=Coding(
                arguments.get("event_value"), self._competing, arguments.get("censored_value")
            ),
            time_unit=arguments["time_unit"],
            drop_invalid=arguments["drop_invalid"],
            round_to=self._round_to,
            tie_tolerance=self._tie_tolerance,
            needs_rows=self._needs_rows(arguments),
        )
        rows, grouping = read_rows(request)
        if rows.origin.fractional:
            self._warn_fractional()
        return rows, grouping, self._view_for(arguments, rows.origin.timedeltas)

    def _needs_rows(self, arguments: dict[str, Any]) -> str | None:
        """What, in this call, an engine's counts could not serve."""
        return None

    def _warn_fractional(self) -> None:
        warn(f"Some weights are fractional. {self._fractional_advice}")

    def _view_for(self, arguments: dict[str, Any], timedeltas: bool = False) -> View:
        label, alpha, timeline = (arguments.get(name) for name in ("label", "alpha", "timeline"))
        unit = arguments.get("time_unit", "days")
        return View(
            label=self._label if label is None else str(label),
            alpha=self._alpha if alpha is None else significance(alpha),
            timeline=None if timeline is None else np.unique(to_times(timeline, unit, "timeline")),
            time_unit=unit,
            unit_known=timedeltas or unit != "days",
            cause=arguments.get("event_of_interest"),
        )

    def _rank_test_obstacle(self) -> str | None:
        """Why this fit's table of counts cannot go into a rank test, if it cannot."""
        if self._fractional:
            return "it has fractional weights, and the test has no robust form"
        return None

    def _cluster_ids(self) -> Array | None:
        return None

    def _settings(self, view: View) -> Settings:
        return Settings(view.alpha, self._tail)

    def _relabelled(self, label: str, curve: CurveT | None = None) -> Self:
        """A copy of this fit under another label, and perhaps around another curve."""
        derived = copy.copy(self)
        derived._drop_frames()
        derived._fitted = curve or self._curve, self._view._replace(label=label)
        return derived


def _columns(arguments: dict[str, Any]) -> dict[str, Values]:
    if arguments.get("event_observed") is not None:
        if arguments["events"] is not None:
            raise TypeError("Pass events or event_observed, not both: they are the same thing.")
        arguments = {**arguments, "events": arguments["event_observed"]}
    required = ("durations",) if "durations" in arguments else ("lower", "upper")
    given = [name for name in _OPTIONAL_COLUMNS if arguments.get(name) is not None]
    return {name: arguments[name] for name in (*required, *given)}


def _group_columns(by: Values, data: Any) -> list[Values]:
    """A list is several columns if it holds names or arrays; otherwise it is one column."""
    if by is None or (isinstance(by, list | tuple) and not by):
        raise TypeError("by= must give at least one column to group by.")
    if isinstance(by, list | tuple):
        names = data is not None and isinstance(by[0], str)
        if names or not (is_scalar(by[0]) or isinstance(by[0], tuple)):
            return list(by)
    return [by]
