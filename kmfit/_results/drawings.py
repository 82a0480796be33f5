"""From the record of a fit to what the plotting layer draws."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kmfit._counts.table import Counts
from kmfit._estimators.core.curve import Curve
from kmfit._estimators.core.survival import SurvivalCurve
from kmfit._estimators.hazards.aalen_johansen import Incidence
from kmfit._estimators.renewal.estimate import Renewal
from kmfit._estimators.turnbull.estimate import Turnbull
from kmfit._plotting.drawing import Drawing, Marks, complement
from kmfit._results.causes import cause_name, has_several_causes
from kmfit._results.record import Record
from kmfit._types import Floats


def x_label(record: Record[Any]) -> str:
    return f"Time ({record.view.time_unit})" if record.view.unit_known else "Time"


def _drawing(record: Record[Any], curve: Curve, ci_show: bool | None, y_label: str) -> Drawing:
    counts = record.counts
    lost = counts.censored > 0
    ages = counts.ages[lost]
    heights = curve.values[lost] if curve.ages is counts.ages else curve.values_at(ages)
    # A band that takes refits is drawn only on request.
    is_cheap = record.method.interval != "bootstrap"
    drawing = Drawing(
        label=record.view.label,
        outline=curve.outline(is_cheap if ci_show is None else ci_show),
        is_steps=curve.is_steps,
        losses=Marks(ages, heights),
        x_label=x_label(record),
        y_label=y_label,
        status=counts.status,
        size=counts.size,
        is_named=record.is_labelled,
        level=1 - record.view.alpha,
    )
    return drawing.from_age(record.start) if record.start > 0 else drawing


def survival_drawing(record: Record[Any], ci_show: bool | None) -> Drawing:
    curve = record.curve
    y_label = "Probability of follow-up" if record.counts.losses_first else "Survival probability"
    drawing = replace(_drawing(record, curve, ci_show, y_label), median=record.median)
    if drawing.outline.band is not None or record.method.interval != "bootstrap":
        drawing = replace(drawing, median_limits=partial(_median_limits, curve))
    if isinstance(curve, Turnbull):
        return replace(drawing, boxes=curve.undetermined())
    if isinstance(curve, Renewal) and not curve.is_ordinary:
        # A lifetime in progress is cut off at an unknown time, so there is nowhere to mark it.
        return replace(drawing, losses=Marks(np.empty(0), np.empty(0)))
    return drawing


def _median_limits(curve: SurvivalCurve) -> tuple[float, float]:
    _, lower, upper = curve.quantile_limits(np.array([0.5]))[:, 0]
    return lower, upper


def cause_drawings(record: Record[Any], ci_show: bool | None) -> list[Drawing]:
    """One for each cause. They share one risk set, so the first alone has a table row."""
    drawings = [
        replace(
            _incidence_drawing(record, curve, ci_show),
            label=cause_name(cause),
            cause=cause_name(cause),
        )
        for cause, curve in record.all_causes.incidences.items()
    ]
    first = replace(drawings[0], status_label=record.view.label if record.is_labelled else "All")
    return [first, *(replace(drawing, status=None) for drawing in drawings[1:])]


def _incidence_drawing(record: Record[Any], curve: Incidence, ci_show: bool | None) -> Drawing:
    drawing = _drawing(record, curve, ci_show, "Cumulative incidence")
    x, y, _ = drawing.outline
    reached = np.flatnonzero(y >= 0.5 - 1e-12)
    return replace(drawing, median=x[reached[0]] if len(reached) else np.inf)


def _status_by_cause(counts: Counts, events: Floats, times: Floats) -> dict[str, Floats]:
    """The table's events are those of one cause alone."""
    own = replace(counts, observed=events).status(times)
    if np.array_equal(events, counts.observed):
        return own
    return {**own, "competing": counts.status(times)["observed"] - own["observed"]}


def _incidence_drawings(record: Record[Any], ci_show: bool | None) -> list[Drawing]:
    if record.view.cause is not None or len(record.all_causes.deaths) < 2:
        curve = record.incidence()
        status = partial(_status_by_cause, curve.counts, curve.deaths)
        drawing = replace(_incidence_drawing(record, curve, ci_show), status=status)
        if has_several_causes(record):
            drawing = replace(drawing, subject=f"Incidence of {cause_name(record.view.cause)}")
        return [drawing]
    prefix = f"{record.view.label}: " if record.is_labelled else ""
    return [replace(d, label=prefix + d.label) for d in cause_drawings(record, ci_show)]


def density_drawings(record: Record[Any], ci_show: bool | None) -> list[Drawing]:
    if record.method.estimand == "incidence":
        return _incidence_drawings(record, ci_show)
    return [complement(survival_drawing(record, ci_show))]


def headline_drawings(record: Record[Any], ci_show: bool | None) -> list[Drawing]:
    """Of what the fit estimates."""
    if record.method.estimand == "incidence":
        return _incidence_drawings(record, ci_show)
    if record.method.estimand == "hazard":
        repeats = record.rows is not None and "repeated" in record.rows.extra
        y_label = "Mean number of events" if repeats else "Cumulative hazard"
        drawing = _drawing(record, record.headline, ci_show, y_label)
        return [replace(drawing, is_probability=False)]
    return [survival_drawing(record, ci_show)]
