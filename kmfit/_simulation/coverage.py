"""Lee's (1980) experiment: how often an interval covers the truth."""

import copy
import inspect
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from kmfit import _progress
from kmfit._errors import DataError, warn, whole_number
from kmfit._estimators.core.intervals import ratio
from kmfit._fitters.base import Fitter
from kmfit._simulation.samples import Seed, censored_sample, inverse_survival
from kmfit._types import Floats


def coverage(
    fitter: Fitter[Any],
    n: int,
    lifetimes: Any,
    losses: Any = None,
    *,
    survival: Sequence[float] = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1),
    samples: int = 2000,
    random_state: Seed = 0,
) -> pd.DataFrame:
    """Measure a fitter's pointwise intervals on simulated samples.

    The intervals are read with the tail held, whatever the fitter's own rule. One that is
    still undefined, or whose sample the fitter refuses, counts as a miss.

    Parameters
    ----------
    fitter : fitter
        Any fitter, with its options; it is not changed.
    n : int
        The size of each sample.
    lifetimes : distribution
    losses : distribution or float, optional
        The limits of observation.
    survival : list of float
        The true values of S at which to measure.
    samples : int
    random_state : int, Generator or None
        One seed gives every fitter the same samples.

    Returns
    -------
    DataFrame
        By true S: its `time`; `coverage` and its Monte Carlo error, `coverage_error`;
        `mean_lower`, `mean_upper` and `mean_width`; the estimate's `bias` and
        `bias_error`; and the share of estimates that were `undefined` before holding.

    Examples
    --------
    >>> from scipy import stats
    >>> from kmfit import ProductLimitFitter
    >>> from kmfit.simulate import coverage
    >>> fitter = ProductLimitFitter(ci_method="beta-product")
    >>> result = coverage(fitter, 10, stats.expon(), stats.uniform(0, 4), samples=200)
    >>> bool((result.coverage > 0.95).all())
    True
    """
    if not isinstance(fitter, Fitter):
        raise TypeError("fitter must be an instance, such as ProductLimitFitter().")
    levels = np.atleast_1d(np.asarray(survival, dtype=float))
    if not ((levels > 0) & (levels < 1)).all():
        raise ValueError("survival must hold values between 0 and 1.")
    times = inverse_survival(lifetimes)(levels)
    # With a discrete distribution, S at that age can be below the level asked for.
    truth = (getattr(lifetimes, "sf", None) or lifetimes.ccdf)(times)
    truth = np.where(np.isclose(truth, levels, rtol=1e-9), levels, truth)

    total = whole_number("n", n, 1) * whole_number("samples", samples, 2)
    if np.ndim(losses) == 1:
        losses = np.tile(losses, samples)
    data = censored_sample(total, lifetimes, losses, random_state=random_state)
    estimate, lower, upper, undefined = _fit_each(fitter, data, samples, times)
    covered = ((lower <= truth) & (truth <= upper)).mean(axis=0)
    bias = _mean(estimate - truth)
    spread = _mean((estimate - truth - bias) ** 2)
    table = {
        "time": times,
        "coverage": covered,
        "coverage_error": np.sqrt(covered * (1 - covered) / samples),
        "mean_lower": _mean(lower),
        "mean_upper": _mean(upper),
        "mean_width": _mean(upper - lower),
        "bias": bias,
        "bias_error": np.sqrt(ratio(spread, np.isfinite(estimate).sum(axis=0) - 1.0, np.nan)),
        "undefined": undefined.mean(axis=0),
    }
    return pd.DataFrame(table, index=pd.Index(truth, name="survival"))


def _mean(values: Floats) -> Floats:
    return ratio(np.nansum(values, axis=0), np.isfinite(values).sum(axis=0), otherwise=np.nan)


def _fit_each(fitter: Fitter[Any], data: pd.DataFrame, samples: int, times: Floats) -> Floats:
    """Estimates, lower limits, upper limits and "was undefined", each samples by times."""
    held: Any = copy.copy(fitter)
    held._tail = "hold"
    durations, events, limits = (data[name].to_numpy().reshape(samples, -1) for name in data)
    takes_limits = "limits" in inspect.signature(held.fit).parameters
    results = np.full((4, samples, len(times)), np.nan)
    results[3] = 1.0
    refusals = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        for at in _progress.steps(samples, "coverage"):
            try:
                known = {"limits": limits[at]} if takes_limits else {}
                held.fit(durations[at], events[at], **known)
            except DataError as error:
                refusals.append(error)
                continue
            curve = held._curve
            values = curve.values_at(times)
            results[:3, at] = values, *curve.limits_at(times)
            results[3, at] = np.isnan(values) | curve.in_tail(times)
    if len(refusals) == samples:
        raise refusals[0]
    if refusals:
        warn(f"The fitter refused {len(refusals):,} of {samples:,} samples, as in: {refusals[0]}")
    if caught:
        warn(f"The fits gave {len(caught):,} warnings, such as: {caught[0].message}")
    return results
