"""Products of independent beta variables, matched by their first two moments.

They give the beta-product limits of Fay, Brittain and Proschan (2013), and are also the
distribution behind the mean-rank estimate.
"""

from typing import NamedTuple

import numpy as np

from kmfit._counts.table import Counts
from kmfit._estimators.core.intervals import beta_quantile, ratio
from kmfit._types import Floats


class Moments(NamedTuple):
    """The mean, and log(E[W^2] / E[W]^2), which keeps a small variance exact."""

    mean: Floats
    log_spread: Floats

    def times(self, other: "Moments") -> "Moments":
        return Moments(self.mean * other.mean, self.log_spread + other.log_spread)

    def accumulated(self) -> "Moments":
        return Moments(self.mean.cumprod(), self.log_spread.cumsum())

    def quantile(self, probability: float) -> Floats:
        return beta_quantile(self.mean, np.expm1(self.log_spread), probability)


def ranked_deaths(at_risk: Floats, deaths: Floats) -> Moments:
    """Beta(n - d + 1, d): the share that outlives the first d deaths among n."""
    left = at_risk - deaths + 1
    return Moments(left / (at_risk + 1), np.log1p(ratio(deaths, left * (at_risk + 2))))


def beta_product_limits(counts: Counts, still_at_risk: Floats, alpha: float) -> Floats:
    """The upper limit takes the deaths seen; the lower one supposes one more at once."""
    seen = ranked_deaths(counts.at_risk, counts.observed).accumulated()
    one_more = ranked_deaths(still_at_risk, np.ones_like(still_at_risk))
    return np.array([seen.times(one_more).quantile(alpha / 2), seen.quantile(1 - alpha / 2)])
