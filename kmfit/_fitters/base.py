"""The way from `fit`'s arguments to a record, shared by every fitter."""

from typing import Annotated, Any, ClassVar, Self, TypedDict, Unpack

import numpy as np

from kmfit._counts import table as _counts
from kmfit._counts.table import Counts
from kmfit._errors import one_of, optional_positive, significance, warn
from kmfit._estimators.core.curve import TAILS, Settings
from kmfit._groups.fitting import Recipe, in_turn, together
from kmfit._groups.grouped_fit import GroupedFit, grouped
from kmfit._inputs.memory.columns import to_times
from kmfit._inputs.options import FitOptions
from kmfit._inputs.read import read_rows
from kmfit._inputs.request import Request, fit_request, group_columns
from kmfit._inputs.rows import Grouping, Rows
from kmfit._options import Option, filled, spelled_out
from kmfit._results import plots
from kmfit._results.cautions import warn_of_gap
from kmfit._results.record import CurveT, Method, Record, View
from kmfit._results.results import Results, holding
from kmfit._types import Values


class FitterOptions(TypedDict, total=False):
    alpha: Annotated[float, Option("float", "Intervals have level 1 - alpha.", 0.05)]
    label: Annotated[
        str | None, Option("str, optional", "Names the results' columns and the plotted curve.")
    ]
    tail: Annotated[
        str,
        Option(
            '{"undefined", "hold", "zero"}',
            "What S is past the last observation, if still above 0: NaN, its last value, or 0.",
            "undefined",
        ),
    ]
    round_to: Annotated[
        float | None,
        Option("float, optional", "Round durations up, and entries down, to multiples of this."),
    ]
    tie_tolerance: Annotated[
        float | None, Option("float, optional", "Merge times this close, as R does with 1.5e-8.")
    ]


class StartOptions(FitterOptions, total=False):
    start_time: Annotated[
        float | None, Option("float, optional", "Condition on survival to this time.")
    ]


class Fitter(Results[CurveT]):
    """A subclass sets `_method`, and writes `_curve_of` or, if it needs the rows, `_estimate`."""

    _method: Method
    _counts_suffice = False  # Whether `_curve_of` is all it takes, so that groups count together.
    _fit_options: ClassVar[type] = FitOptions  # those of `fit`, for `fit_groups` to take too
    _fractional_advice: ClassVar[str] = "The standard errors treat them as counts."

    def __init__(self, options: FitterOptions, start_time: float | None = None) -> None:
        self._alpha = significance(options["alpha"])
        label = options["label"]
        self._label = self._method.default_label if label is None else str(label)
        self._tail = one_of("tail", options["tail"], TAILS)
        self._round_to = optional_positive("round_to", options["round_to"])
        tolerance = options["tie_tolerance"]
        self._tie_tolerance = optional_positive("tie_tolerance", tolerance, or_zero=True)
        self._start_time = optional_positive("start_time", start_time, or_zero=True)

    @property
    def alpha(self) -> float:
        """One minus the level of the intervals."""
        return self._alpha if self._fitted is None else self._fitted.view.alpha

    @property
    def label(self) -> str:
        """The name of the estimate in frames and plots."""
        return self._label if self._fitted is None else self._fitted.view.label

    @spelled_out()
    def fit(self, durations: Values, events: Values = None, **options: Unpack[FitOptions]) -> Self:
        """Estimate the curve, forgetting any earlier fit.

        Parameters
        ----------
        durations : array-like or str
            The time to each event or censoring: numbers or timedeltas.
        events : array-like or str, optional
            True or 1 for an event, False or 0 for the censored. By default all are events.
        **options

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
        return self._fit(durations, events, options)

    def fit_groups(
        self,
        durations: Values,
        events: Values = None,
        *,
        by: Values,
        data: Any = None,
        **options: Any,
    ) -> GroupedFit[Self]:
        """Fit a copy of this fitter to each group.

        Parameters
        ----------
        durations, events, data, **options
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
        whole = filled("fit_groups", self._fit_options, {"data": data, **options})
        return self._fit_groups(*self._prepare(durations, events, whole), by, whole["label"])

    plot = plots.plot
    plot_survival_function = plots.plot_survival_function
    plot_cumulative_density = plots.plot_cumulative_density
    plot_loglogs = plots.plot_loglogs
    plot_follow_up = plots.plot_follow_up

    def _curve_of(self, counts: Counts, settings: Settings) -> CurveT:
        raise NotImplementedError

    def _estimate(self, rows: Rows, view: View) -> CurveT:
        """The curve for validated rows. Whatever it keeps of them, it must copy."""
        return self._curve_of(self._counted(rows, view), self._settings(view))

    def _for_groups(self, rows: Rows) -> Self:
        """An unfitted copy. Subclasses settle here what all the groups must share."""
        return holding(self, None)

    def _prepare(
        self, durations: Values, events: Values, options: FitOptions
    ) -> tuple[Request, View]:
        """What `fit`'s arguments ask to have read, and shown."""
        view = self._view_for(options["label"], options["time_unit"])
        if options["alpha"] is not None:
            view = view._replace(alpha=significance(options["alpha"]))
        if options["timeline"] is not None:
            times = to_times(options["timeline"], view.time_unit, "timeline")
            view = view._replace(timeline=np.unique(times))
        return fit_request(durations, events, options), view

    def _view_for(self, label: str | None, time_unit: str = "days") -> View:
        shown = self._label if label is None else str(label)
        return View(shown, self._alpha, None, time_unit, time_unit != "days")

    def _fit(self, durations: Values, events: Values, options: FitOptions) -> Self:
        self._forget()
        request, view = self._prepare(durations, events, options)
        return self._fit_rows(self._read(request)[0], view)

    def _fit_rows(self, rows: Rows, view: View) -> Self:
        self._fitted = self._record_for(rows, view)
        return self

    def _fit_groups(
        self, request: Request, view: View, by: Values, label: str | None
    ) -> GroupedFit[Self]:
        view = view._replace(prefix="" if label is None else f"{label}: ")
        request.by = group_columns(by, request.data)
        rows, grouping = self._read(request)
        assert grouping is not None
        template = self._for_groups(rows)
        if not template._counts_suffice:
            return grouped(in_turn(rows, grouping, view, template._record_for), template)
        recipe = Recipe(self._method, self._settings(view), self._start_time, template._curve_of)
        return grouped(together(rows, grouping, view, recipe), template)

    def _read(self, request: Request) -> tuple[Rows, Grouping | None]:
        request.round_to, request.tie_tolerance = self._round_to, self._tie_tolerance
        rows, grouping = read_rows(request)
        if rows.origin.fractional:
            self._warn_fractional()
        return rows, grouping

    def _warn_fractional(self) -> None:
        if self._method.variance != "robust":
            warn(f"Some weights are fractional. {self._fractional_advice}")

    def _record_for(self, rows: Rows, view: View) -> Record[CurveT]:
        curve = self._estimate(rows, view)
        lists_all = rows.weights is None and not (self._start_time or self._method.no_risk_sets)
        kept = (
            None if rows.origin.counted else rows.copied(curve.counts.ages if lists_all else None)
        )
        return Record(
            curve, self._method, view.given(rows.origin), rows.origin, self._start_time, kept
        )

    def _settings(self, view: View) -> Settings:
        return Settings(view.alpha, self._tail)

    def _counted(self, rows: Rows, view: View) -> Counts:
        counts = _counts.count(rows.durations, rows.died, rows.weights, rows.margin_of("entry"))
        if self._start_time is not None:
            counts = _counts.from_age(counts, self._start_time)
        warn_of_gap(counts, view.label)
        return counts
