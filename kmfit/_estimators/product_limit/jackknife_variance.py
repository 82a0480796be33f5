"""The product limit with its delete-one variance and Student's t: Lee (1980).

With c the change in an estimate when one of N subjects is left out, the variance is
(N - 1)/N times the sum of squares of c about its mean. Those who have left by a time keep
their relative change for ever, so running sums give the whole curve.
"""

from functools import cached_property

import numpy as np

from kmfit._counts.table import Counts
from kmfit._errors import DataError
from kmfit._estimators.core import intervals
from kmfit._estimators.core.curve import Settings
from kmfit._estimators.core.survival import Estimate
from kmfit._estimators.product_limit.estimate import ProductLimit
from kmfit._estimators.product_limit.leave_one_out import LeaveOneOut
from kmfit._types import Floats, Ints


class JackknifedProductLimit(ProductLimit):
    def __init__(self, counts: Counts, settings: Settings, ci_method: str = "log-log") -> None:
        if counts.late is not None or counts.moved is not None or not counts.whole:
            raise DataError(
                "variance='jackknife' leaves out one subject at a time, and takes no late entry, "
                "change of group or fractional weights. Use variance='robust'."
            )
        if counts.size < 2:
            raise DataError("variance='jackknife' needs two subjects. Use variance='greenwood'.")
        super().__init__(counts, settings, ci_method)

    @property
    def is_greenwood(self) -> bool:
        return False

    @property
    def critical(self) -> float:
        return intervals.student_quantile(self.settings.alpha, self.counts.size - 1)

    @cached_property
    def _without(self) -> LeaveOneOut:
        return LeaveOneOut(self.counts)

    @cached_property
    def _sums(self) -> tuple[Floats, Floats, Floats]:
        """By time: the sums of e and of e^2 over those who have left, and of c over all."""
        counts, without = self.counts, self._without
        censored = without.staying[:-1] if counts.losses_first else without.staying[1:]
        left, left_squared = (
            (counts.observed * without.dying[1:] ** k + counts.censored * censored**k).cumsum()
            for k in (1, 2)
        )
        total = self.values * (left + counts.at_risk_after * without.staying[1:])
        return left, left_squared, np.where(self.values == 0, without.lone_value, total)

    def _covariance_of(self, earlier: Ints, later: Ints) -> Floats:
        (left, left_squared, total), survival = self._sums, self.values
        products = survival[later] * left_squared[earlier]
        rest = total[later] - survival[later] * left[earlier]
        products += self._without.staying[earlier + 1] * rest
        products = np.where(survival[earlier] > 0, survival[earlier] * products, total[later] ** 2)
        return self._about_the_mean(products, total[earlier], total[later])

    def _about_the_mean(self, products: Floats, first: Floats, second: Floats) -> Floats:
        size = self.counts.size
        return (products - first * second / size) * (size - 1) / size

    @cached_property
    def errors(self) -> Floats:
        places = np.arange(len(self.ages))
        return np.asarray(np.sqrt(np.maximum(self._covariance_of(places, places), 0.0)))

    @cached_property
    def relative_variance(self) -> Floats:
        return intervals.ratio(self.errors, self.values) ** 2

    def covariance(self, times: Floats) -> Floats:
        # An error of 0 or NaN that the rule for the tail gives must show here too.
        shown = np.sign(self.errors_at(times))
        places = np.maximum(self.counts.position(times), 0)
        earlier, later = np.minimum.outer(places, places), np.maximum.outer(places, places)
        return np.asarray(self._covariance_of(earlier, later) * np.outer(shown, shown))

    def mean(self, limit: float | None) -> Estimate:
        counts, horizon = self.counts, self.horizon(limit)
        reach = horizon if limit is None or self.settings.tail == "zero" else limit
        places = np.arange(len(self.ages))
        last = np.append(places, places - counts.losses_first)
        had_event = np.arange(len(last)) < len(places)
        changes = self._without.area_changes(last, had_event, self.widths(reach))
        number = np.append(counts.observed, counts.censored)
        total = number @ changes
        variance = self._about_the_mean(number @ changes**2, total, total)
        error = float(np.sqrt(np.maximum(variance, 0.0)))
        value = float(self.areas(horizon)[0])
        return Estimate(value, error, value - self.critical * error, value + self.critical * error)
