"""The Nelson-Aalen cumulative hazard H, the sum of d/n, and the survival exp(-H)."""

from functools import cached_property

import numpy as np

from kmfit._estimators.core.curve import Curve
from kmfit._estimators.core.intervals import normal_quantile, ratio
from kmfit._estimators.core.survival import ProductCurve
from kmfit._types import Floats


class CumulativeHazard(Curve):
    before_zero = 0.0
    zero_tail = np.inf
    complete = False

    @property
    def increments(self) -> Floats:
        return ratio(self.counts.observed, self.counts.at_risk)

    @property
    def variance_terms(self) -> Floats:
        """Aalen's d / n^2."""
        return ratio(self.counts.observed, self.counts.at_risk**2)

    @cached_property
    def values(self) -> Floats:
        return self.increments.cumsum()

    @cached_property
    def errors(self) -> Floats:
        return np.asarray(np.sqrt(self.variance_terms.cumsum()))

    @cached_property
    def limits(self) -> Floats:
        """Symmetric in log H."""
        with np.errstate(over="ignore"):
            factor = np.exp(normal_quantile(self.settings.alpha) * ratio(self.errors, self.values))
        return np.array([self.values / factor, self.values * factor])


class HazardSurvival(ProductCurve):
    complete = False

    @cached_property
    def hazard(self) -> CumulativeHazard:
        return CumulativeHazard(self.counts, self.settings)

    @cached_property
    def values(self) -> Floats:
        return np.exp(-self.hazard.values)

    @property
    def variance_terms(self) -> Floats:
        return self.hazard.variance_terms

    @cached_property
    def limits(self) -> Floats:
        return np.exp(-self.hazard.limits[::-1])
