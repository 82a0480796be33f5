"""The robust (infinitesimal jackknife) variance of the product limit.

Row i, of weight w, changes log S(t) in proportion to

    U_i(t) = w sum over ages j <= t of (Y_ij h_j - D_ij) / (n_j - d_j),

where Y marks being at risk, D dying, and h = d/n. The variance is the sum over clusters
of their summed U, squared. Nothing here builds a rows-by-ages matrix.
"""

import numpy as np

from kmfit._counts.segments import Segments
from kmfit._counts.sorting import order_of
from kmfit._counts.table import Counts, Exposure, tail_sums
from kmfit._estimators.core.intervals import ratio
from kmfit._types import Bools, Floats, Ints

Line = tuple[Floats, Floats]


class Influence:
    def __init__(
        self, counts: Counts, exposure: Exposure, died: Bools, weights: Floats, cluster: Ints | None
    ) -> None:
        """Without `cluster`, each row is its own."""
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
        return (
            by_row
            if self._cluster is None
            else np.bincount(self._cluster, by_row).astype(np.float64)
        )

    def variance_of(self, loadings: Floats) -> float:
        return float((self._by_cluster(loadings) ** 2).sum())

    def covariance_with(self, place: int) -> Floats:
        """Cov(log S at `place`, log S at each age)."""
        size = len(self._per_death)
        pull = self._by_cluster((np.arange(size - 1) <= place) * 1.0)
        pull = (pull if self._cluster is None else pull[self._cluster]) * self._weights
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
        changes = np.zeros((3, len(greenwood)))  # of the totals of a^2, ab and b^2, by place
        for place, (old_a, old_b), (a, b) in self._steps(greenwood):
            for total, change in zip(
                changes,
                (a * a - old_a * old_a, a * b - old_a * old_b, b * b - old_b * old_b),
                strict=True,
            ):
                total += np.bincount(place, change, len(total))
        # The b's end at zero. Summing them from the right keeps the error small in the
        # tail, where G is large.
        ab, bb = (-np.append(tail_sums(change[1:]), 0.0) for change in changes[1:])
        variance = changes[0].cumsum() + greenwood * (2 * ab + greenwood * bb)
        return np.asarray(np.maximum(variance[1:], 0.0))

    def _steps(self, greenwood: Floats) -> list[tuple[Ints, Line, Line]]:
        """The places where some cluster's (a, b) changes, with its values before and after."""
        weights, late = self._weights, np.flatnonzero(self._first)
        entering = -weights[late] * greenwood[self._first[late]]
        leaving = weights * np.where(
            self._died, (greenwood - self._per_death)[self._last], greenwood[self._last]
        )
        if self._cluster is None:
            a: Floats = np.zeros(len(weights))
            a[late] = entering
            nothing = np.zeros(len(late))
            return [
                (self._first[late], (nothing, nothing), (entering, weights[late])),
                (self._last, (a, weights), (a + leaving, np.zeros(len(a)))),
            ]
        place = np.concatenate([self._first[late], self._last])
        cluster = np.concatenate([self._cluster[late], self._cluster])
        order = order_of(cluster * len(greenwood) + place)
        step_a = np.concatenate([entering, leaving])[order]
        step_b = np.concatenate([weights[late], -weights])[order]
        clusters = Segments(np.bincount(cluster))
        a, old_b = clusters.cumsum(step_a), -clusters.tail_sums(step_b)
        old_a, b = clusters.preceding(a, 0.0), clusters.following(old_b)
        return [(place[order], (old_a, old_b), (a, b))]
