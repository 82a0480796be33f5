"""The robust (infinitesimal jackknife) variance of the product limit.

Row i, of weight w, changes log S(t) in proportion to

    U_i(t) = w sum over ages j <= t of (Y_ij h_j - D_ij) / (n_j - d_j),

where Y marks being at risk, D dying, and h = d/n. The variance is the sum over clusters
of their summed U, squared. Nothing here builds a rows-by-ages matrix.
"""

import numpy as np

from kmfit._counts.table import Counts, Exposure
from kmfit._estimators.core.intervals import ratio
from kmfit._types import Bools, Floats, Ints


class Influence:
    def __init__(
        self, counts: Counts, exposure: Exposure, died: Bools, weights: Floats, cluster: Ints
    ) -> None:
        # Places shift by one, so that "before the first age" indexes a leading zero.
        self._first, self._last = exposure.before + 1, exposure.last + 1
        self._died, self._weights, self._cluster = died, weights, cluster
        self._per_death = np.append(0.0, ratio(np.ones_like(counts.ages), counts.survivors))
        self._per_exposure = self._per_death * np.append(0, ratio(counts.observed, counts.at_risk))

    def _by_cluster(self, loadings: Floats) -> Floats:
        """Each cluster's influence on the sum of loading times log factor."""
        loadings = np.append(0.0, loadings)
        exposed = (loadings * self._per_exposure).cumsum()
        dying = (loadings * self._per_death)[self._last] * self._died
        by_row = self._weights * (exposed[self._last] - exposed[self._first] - dying)
        return np.bincount(self._cluster, by_row).astype(np.float64)

    def variance_of(self, loadings: Floats) -> float:
        return float((self._by_cluster(loadings) ** 2).sum())

    def covariance_with(self, place: int) -> Floats:
        """Cov(log S at `place`, log S at each age)."""
        size = len(self._per_death)
        pull = self._by_cluster((np.arange(size - 1) <= place) * 1.0)[self._cluster] * self._weights
        leaving = np.bincount(self._last, pull, size) - np.bincount(self._first, pull, size)
        exposed = leaving[::-1].cumsum()[::-1] * self._per_exposure
        dying = np.bincount(self._last, pull * self._died, size) * self._per_death
        covariance: Floats = (exposed - dying).cumsum()[1:]
        return covariance

    def relative_variance(self) -> Floats:
        """Var(log S) at every age.

        Between its entries and exits a cluster's U is a + b G(t), with G Greenwood's
        sum. So running totals of a^2, ab and b^2 over the clusters are enough.
        """
        greenwood = self._per_exposure.cumsum()
        weights, size = self._weights, len(greenwood)
        on_exit = greenwood[self._last] - self._died * self._per_death[self._last]
        place = np.concatenate([self._first, self._last])
        cluster = np.tile(self._cluster, 2)
        order = np.argsort(cluster * size + place, kind="stable")
        place, cluster = place[order], cluster[order]
        step_a = np.concatenate([-weights * greenwood[self._first], weights * on_exit])[order]
        step_b = np.concatenate([weights, -weights])[order]
        starts = np.searchsorted(cluster, cluster)
        a, b = (_running_within(step, starts) for step in (step_a, step_b))
        old_a, old_b = a - step_a, b - step_b

        def total(change: Floats) -> Floats:
            return np.bincount(place, change, size).astype(np.float64)

        # The b's end at zero. Summing them from the right keeps the error small in the
        # tail, where G is large.
        def remaining(change: Floats) -> Floats:
            return -np.append(total(change)[:0:-1].cumsum()[::-1], 0.0)

        variance = (
            total(a * a - old_a * old_a).cumsum()
            + 2 * greenwood * remaining(a * b - old_a * old_b)
            + greenwood**2 * remaining(b * b - old_b * old_b)
        )
        return np.asarray(np.maximum(variance[1:], 0.0))


def _running_within(steps: Floats, starts: Ints) -> Floats:
    running = steps.cumsum()
    return np.asarray(running - (running - steps)[starts])
