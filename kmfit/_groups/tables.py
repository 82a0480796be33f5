"""The tables that sum up a `GroupedFit`."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from kmfit._comparisons import contrasts
from kmfit._errors import listing
from kmfit._estimators.product_limit.average import average
from kmfit._groups.base import FitterT
from kmfit._groups.readings import GroupReadings
from kmfit._results.causes import headed, meant_cause
from kmfit._results.frames import age_index, as_counts, frame
from kmfit._types import Values


class GroupTables(GroupReadings[FitterT]):
    @cached_property
    def survival_function_(self) -> pd.DataFrame:
        """A column for each group, at every time of any; NaN where a curve is undefined."""
        ages = self._shared_times(None)
        values = np.array([record.curve.values_at(ages) for record in self._members.records])
        return pd.DataFrame(values.T, age_index(ages), self._members.labels(), copy=False)

    def summary(self, times: Values = None, *, cause: Any = None) -> pd.DataFrame:
        """Every group's `summary`, in long form.

        Parameters
        ----------
        times : float or array-like, optional
            By default, each group's own timeline.
        cause : optional
            Among competing risks: "all", or a cause for its `incidence_summary`.

        Returns
        -------
        DataFrame
            The group columns, then `timeline`, `at_risk`, `survival`, `std_error`,
            `lower` and `upper`.

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> groups = ProductLimitFitter().fit_groups([1, 3, 2, 4], by=["a", "a", "b", "b"])
        >>> groups.summary([1]).iloc[:, :4]
          group  timeline  at_risk  survival
        0     a       1.0        2       0.5
        1     b       1.0        2       1.0
        """
        if (meant := meant_cause(self._members.first, cause, "summary")) is not None:
            return self.incidence_summary(times, meant)
        shared = None if times is None else self._shared_times(times)
        if shared is not None and (together := self._members.together) is not None:
            lengths = [len(shared)] * len(self)
            rows = np.vstack([np.tile(shared, len(self)), together.summary(shared).reshape(5, -1)])
        else:
            blocks = []
            for record in self._members.records:
                curve, ages = record.curve, record.times() if shared is None else shared
                blocks.append(np.vstack([ages, curve.counts.at_risk_at(ages), curve.summary(ages)]))
            rows, lengths = np.hstack(blocks), [block.shape[1] for block in blocks]
        names = ("timeline", "at_risk", "survival", "std_error", "lower", "upper")
        table = frame(rows, pd.RangeIndex(rows.shape[1]), *names)
        table["at_risk"] = as_counts(rows[1])
        return headed(self._long(table, lengths), self._members.first)

    def overview(self, *, cause: Any = None) -> pd.DataFrame:
        """A row for each group.

        Parameters
        ----------
        cause : optional
            Among competing risks: "all", or a cause. That gives its own events and the median
            of its incidence, and the other events in a last column, `competing`.

        Returns
        -------
        DataFrame
            `n`, `observed`, `censored`, and the `median` with its limits `median_lower`
            and `median_upper`; `inf` is "not reached".

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> from kmfit.datasets import load_six_mp
        >>> trial = load_six_mp()
        >>> ProductLimitFitter().fit_groups("duration", "event", data=trial, by="arm").overview()
                  n  observed  censored  median  median_lower  median_upper
        arm
        6-MP     21         9        12    23.0          13.0           inf
        placebo  21        21         0     8.0           4.0          11.0
        """
        members, stack, half = self._members, self._members.stack, np.array([0.5])
        observed, more = stack.segments.sums(stack.observed), {}
        if (meant := meant_cause(members.first, cause, "overview")) is None:
            medians = members.quantile_limits(half)[:, :, 0]
        else:
            curves = self._incidences(meant)
            own = np.array([curve.deaths.sum() for curve in curves])
            observed, more = own, {"competing": as_counts(observed - own)}
            medians = np.hstack([curve.quantile_limits(half) for curve in curves])
        sizes = map(as_counts, (stack.sizes, observed, stack.segments.sums(stack.censored)))
        names = ("n", "observed", "censored", "median", "median_lower", "median_upper")
        columns = dict(zip(names, [*sizes, *medians], strict=True)) | more
        return headed(pd.DataFrame(columns, members.labels()), members.first, meant)

    def average(
        self, limits: Mapping[Any, float] | None = None, times: Values = None
    ) -> pd.DataFrame:
        """The groups' curves averaged, with their initial sizes as weights.

        This is Kaplan and Meier's check on dependence (section 3.2). The average is
        undefined wherever a group that still has weight is.

        Parameters
        ----------
        limits : dict, optional
            Each group's limit of observation, past which it has no weight.
        times : float or array-like, optional
            By default, every time of any group.

        Returns
        -------
        DataFrame
            `survival`, `std_error`, and log-log limits `lower` and `upper`.

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> from kmfit.datasets import load_table_460
        >>> data = load_table_460()
        >>> cohorts = ProductLimitFitter().fit_groups("duration", "event", data=data, by="limit")
        >>> cohorts.average(limits={1: 1, 2: 2})["survival"].round(4).tolist()
        [1.0, 0.2545, 0.15]
        """
        contrasts.require_independent(self._members)
        ends = [np.inf] * len(self)
        if limits is not None:
            if set(limits.keys()) != set(self):
                raise ValueError(f"limits= must map each of {listing(self)} to its limit.")
            ends = [record.time(limits[key], "limits") for key, record in self._members.items()]
        ages = self._shared_times(times)
        rows = average([record.curve for record in self._members.records], ends, ages)
        return frame(rows, age_index(ages), "survival", "std_error", "lower", "upper")
