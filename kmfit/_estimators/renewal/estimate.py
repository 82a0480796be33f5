"""The lifetime distribution from windows on renewal processes: Vardi (1982)."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kmfit._counts import table as _counts
from kmfit._errors import DataError
from kmfit._estimators.core.curve import Settings
from kmfit._estimators.core.survival import Estimate
from kmfit._estimators.likelihood.bootstrap import BootstrapCurve, Replicate, Resampling, redraw
from kmfit._estimators.renewal.maximum import MOST_ITERATIONS, Masses, Method, W, X, Y, Z, maximise
from kmfit._types import Bools, Floats, Ints


class Lifetimes(NamedTuple):
    """`values` are the paper's: for Z and W, the censored duration plus one step."""

    durations: Floats
    values: Floats
    kinds: Ints
    weights: Floats | None
    windows: Ints | None


def _last_seen(xyzw: Floats) -> int:
    """The place of the largest X, Y or Z value."""
    return int(np.flatnonzero(xyzw[[X, Y, Z]].any(axis=0))[-1])


class Renewal(BootstrapCurve):
    def __init__(
        self, lifetimes: Lifetimes, settings: Settings, method: Method, resampling: Resampling
    ) -> None:
        self.method, self._windows = method, lifetimes.windows
        self.t, self._cells = _support(lifetimes, method.step)
        self.xyzw = self._table(lifetimes.weights)
        if not self.xyzw[[X, Y]].any():
            raise DataError(
                "No failure was observed, so nothing can be estimated but that lifetimes are "
                "long. Watch more units, or for longer."
            )
        spans_it = method.step == 0 and self.xyzw[W, -1] > 0
        if method.longest < self.t[-1] or (method.longest == self.t[-1] and spans_it):
            raise DataError(
                f"max_lifetime={method.longest:g} is too short for the data, which reach "
                f"{self.t[-1]:g}. Raise it, or leave it out."
            )
        self.masses = masses = maximise(self.t, self.xyzw, method)
        self.solution = masses.solution
        self.is_ordinary = not self.xyzw[[Y, W]].any()
        self.last_seen = last = _last_seen(self.xyzw)
        self.end_included = not masses.reach_past(last)

        counts = _counts.count(lifetimes.durations, lifetimes.kinds <= Y, lifetimes.weights)
        places = self._places(self.xyzw, masses)
        ages = _counts.union([counts.ages, places[(masses.at_values > 0) & np.isfinite(places)]])
        if not self.end_included:
            ages = np.append(ages[ages < self.t[last]], self.t[last])
        super().__init__(counts, settings, ages, resampling)
        if self._windows is None:
            del self._cells

    def _table(self, weights: Floats | None) -> Floats:
        cells = np.bincount(self._cells, weights, 4 * len(self.t))
        return cells.reshape(-1, 4).T.astype(np.float64)

    def _places(self, xyzw: Floats, masses: Masses) -> Floats:
        """Where each value's mass lies; infinite where it is only known to lie beyond.

        So a resample's curve holds its value from where it is undefined.
        """
        places, last = self.t.copy(), _last_seen(xyzw)
        if masses.reach_past(last):
            places[places >= self.t[last]] = np.inf
        elif self.is_ordinary and not xyzw[X, last]:
            places[last:] = np.inf
        if not self.end_included:
            places[places >= self.t[self.last_seen]] = np.inf
        return places

    def _survival(self, xyzw: Floats, masses: Masses) -> Floats:
        return self._share_beyond(self._places(xyzw, masses), masses.at_values, masses.at_longest)

    @cached_property
    def values(self) -> Floats:
        return self._survival(self.xyzw, self.masses)

    def _mean_from(self, masses: Masses, first: int = 0) -> float:
        return float(self.t[first:] @ masses.at_values[first:]) + masses.mean_at_longest

    @property
    def unplaced(self) -> bool:
        """Whether this is a product limit that ends on a loss."""
        return self.is_ordinary and not self.complete

    @property
    def mean_lifetime(self) -> float:
        if not self.is_ordinary:
            return self._mean_from(self.masses)
        if self.unplaced and self.settings.tail != "zero":
            return np.nan
        return float(self._area(self.values, float(self.ages[-1])))

    @property
    def tail(self) -> tuple[float, float]:
        """The probability, and the part of the mean, from the largest X, Y or Z value on."""
        probability = float(self.masses.at_values[self.last_seen :].sum()) + self.masses.at_longest
        if not self.unplaced:
            return probability, self._mean_from(self.masses, self.last_seen)
        end = float(self.ages[-1]) if self.settings.tail == "zero" else np.nan
        return probability, probability * end

    def located_masses(self) -> tuple[Floats, Floats]:
        """The distinct values with their masses, and M's if it is finite."""
        t, masses = self.t, self.masses.at_values
        if self.unplaced:
            t, masses = t[:-1], masses[:-1]
        elif self.xyzw[W].any() and t[-1] < self.method.longest < np.inf:
            t, masses = np.append(t, self.method.longest), np.append(masses, self.masses.at_longest)
        distinct, place = np.unique(t, return_inverse=True)
        return distinct, np.bincount(place, masses).astype(np.float64)

    def mean(self, limit: float | None) -> Estimate:
        if limit is not None or self.is_ordinary:
            return super().mean(limit)
        return self._estimate(self.mean_lifetime, self._replicates[1])

    def _replicate(self, generator: np.random.Generator) -> Replicate:
        if self._windows is not None:
            number = int(self._windows.max()) + 1
            drawn = np.bincount(generator.integers(number, size=number), minlength=number)
            xyzw = self._table(drawn[self._windows].astype(np.float64))
        else:
            xyzw = np.empty_like(self.xyzw)
            for kinds in ([X, Z], [Y, W]):
                xyzw[kinds] = redraw(self.xyzw[kinds].ravel(), generator).reshape(2, -1)
        if not xyzw[[X, Y]].any():
            return Replicate(np.ones(len(self.ages)), self.method.longest)
        method = self.method
        if method.solver == "rt":  # The same maximum, far sooner.
            method = method._replace(solver="newton", most_iterations=MOST_ITERATIONS["newton"])
        masses = maximise(self.t, xyzw, method)
        converged = masses.solution.convergence.converged
        return Replicate(self._survival(xyzw, masses), self._mean_from(masses), converged)


def _support(lifetimes: Lifetimes, step: float) -> tuple[Floats, Ints]:
    """The table's values, and each lifetime's cell in it.

    In continuous time a Z or W lies just after its age, so it does not share a point with
    an X or Y at that age.
    """
    t = np.unique(lifetimes.values)
    place = np.searchsorted(t, lifetimes.values)
    if step == 0:
        doubled = 2 * place + (lifetimes.kinds >= Z)
        used: Bools = np.bincount(doubled, minlength=2 * len(t)) > 0
        t, place = np.repeat(t, 2)[used], (used.cumsum() - 1)[doubled]
    return t, 4 * place + lifetimes.kinds
