"""Fitting many simulated samples, and reading each fit."""

import copy
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from kmfit import _progress
from kmfit._counts.stack import count_groups
from kmfit._errors import DataError, warn
from kmfit._estimators.core.curve import Settings
from kmfit._estimators.core.survival import SurvivalCurve
from kmfit._fitters.base import Fitter
from kmfit._simulation.together import Readings, read_together
from kmfit._types import Floats


def read_each(
    fitter: Fitter[Any], data: pd.DataFrame, samples: int, times: Floats, q: Floats
) -> Readings:
    """`data` holds samples of one size, one after another. One that is refused gives NaN."""
    held: Any = copy.copy(fitter)
    held._tail = "hold"
    durations, events, limits = (data[name].to_numpy().reshape(samples, -1) for name in data)
    method, settings = held._method, Settings(held._alpha, "hold")
    as_they_are = (held._start_time, held._round_to, held._tie_tolerance) == (None, None, None)
    if held._counts_suffice and as_they_are and np.isfinite(durations).all():
        codes = np.repeat(np.arange(samples), durations.shape[1])
        stack = count_groups(durations.ravel(), events.ravel() > 0, None, codes, samples, None)
        if (method.name, method.variance) == ("product-limit", "greenwood"):
            return read_together(stack, method.interval, settings.alpha, times, q)
        return _read_in_turn(
            lambda at: held._curve_of(stack.table(at), settings), samples, times, q
        )

    takes_limits = "limits" in inspect.signature(held.fit).parameters

    def fitted(at: int) -> Any:
        known = {"limits": limits[at]} if takes_limits else {}
        return held.fit(durations[at], events[at], **known)._curve

    return _read_in_turn(fitted, samples, times, q)


def _read_in_turn(
    curve_of: Callable[[int], SurvivalCurve], samples: int, times: Floats, q: Floats
) -> Readings:
    survival, quantiles = (np.full((3, samples, len(asked)), np.nan) for asked in (times, q))
    undefined, refusals = np.ones((samples, len(times))), []
    with warnings.catch_warnings(record=True, action="always") as caught:
        for at in _progress.steps(samples, "coverage"):
            try:
                curve = curve_of(at)
            except DataError as error:
                refusals.append(error)
                continue
            values = curve.values_at(times)
            survival[:, at] = values, *curve.limits_at(times)
            undefined[at] = np.isnan(values) | curve.in_tail(times)
            if len(q):
                quantiles[:, at] = curve.quantile_limits(q)
    if len(refusals) == samples:
        raise refusals[0]
    if refusals:
        warn(f"The fitter refused {len(refusals):,} of {samples:,} samples, as in: {refusals[0]}")
    if caught:
        warn(f"The fits gave {len(caught):,} warnings, such as: {caught[0].message}")
    return Readings(survival[0], survival[1:], quantiles[1:], undefined)
