"""Intervals, the regions that can carry mass, and which regions each interval covers."""

import numpy as np

from kmfit._types import Floats, Ints


class Spans:
    """Each distinct observation covers the regions `first` to `stop - 1`, of `size`."""

    def __init__(self, first: Ints, stop: Ints, weights: Floats, size: int) -> None:
        self.first, self.stop, self.weights, self.size = first, stop, weights, size
        self.total = float(weights.sum())
        self._single = np.flatnonzero(stop - first == 1)
        self._only = first[self._single]

    def covered(self, masses: Floats) -> Floats:
        running = np.zeros(self.size + 1)
        masses.cumsum(out=running[1:])
        covered = running.take(self.stop)
        covered -= running.take(self.first)
        # A difference of running sums would lose the digits of one small mass.
        covered[self._single] = masses[self._only]
        return covered

    def at_ends(self, values: Floats) -> tuple[Floats, Floats]:
        opening = np.bincount(self.first, values, self.size + 1)
        closing = np.bincount(self.stop, values, self.size + 1)
        return np.asarray(opening, np.float64), np.asarray(closing, np.float64)

    def derivative(self, covered: Floats) -> Floats:
        """By each mass, over the total weight: 1 wherever the maximum has mass."""
        opening, closing = self.at_ends(self.weights / covered)
        return np.asarray((opening - closing).cumsum()[:-1] / self.total)


class Intervals:
    """The distinct intervals, and their innermost regions: a lower end, then at once an upper.

    An end at `times[i]` has the code 3i if it is a closed lower end, 3i + 1 if it is an upper
    one, and 3i + 2 if it is an open lower one. `starts` and `stops` are the regions' codes.
    """

    def __init__(self, lower: Floats, upper: Floats, weights: Floats) -> None:
        self.times, rank = np.unique(np.append(np.maximum(lower, 0.0), upper), return_inverse=True)
        is_open = (lower != upper) & (lower >= 0)
        opens, closes = 3 * rank[: len(lower)] + 2 * is_open, 3 * rank[len(lower) :] + 1
        self._opens, self._closes, self._weights = _merged(opens, closes, weights)
        ends = np.unique(np.append(self._opens, self._closes))
        inner = np.flatnonzero((ends[:-1] % 3 != 1) & (ends[1:] % 3 == 1))
        self.starts, self.stops = ends[inner], ends[inner + 1]
        self.allows_zero = bool(self.times[0] == 0 and ends[0] == 0)

    def spans(self, points: Floats | Ints) -> Spans:
        """Over these rising codes, each of which stands for a region."""
        first = np.searchsorted(points, self._opens)
        stop = np.searchsorted(points, self._closes, side="right")
        return Spans(*_merged(first, stop, self._weights), len(points))

    def codes(self, time: float) -> tuple[float, float]:
        """Of any time, and of the instant after it."""
        rank = int(np.searchsorted(self.times, time, side="right")) - 1
        return 3 * rank + (1 if self.times[rank] == time else 2.25), 3 * rank + 2.5


def _merged(left: Ints, right: Ints, weights: Floats) -> tuple[Ints, Ints, Floats]:
    base = right.max() + 1
    keys, same = np.unique(left * base + right, return_inverse=True)
    return keys // base, keys % base, np.bincount(same, weights).astype(np.float64)
