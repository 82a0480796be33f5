"""The ways to deal the groups' labels out again among the units of each stratum."""

import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from kmfit import _progress
from kmfit._types import Floats, Ints

_BATCH_CELLS = 1 << 16
_EQUAL = 1e-9  # Statistics this close differ by rounding alone.


class Distribution(NamedTuple):
    """A statistic as observed, and under relabellings, of which the observed is one."""

    observed: float
    values: Floats
    exact: bool

    @property
    def p_value(self) -> float:
        margin = _EQUAL * max(1.0, abs(self.observed)) if np.isfinite(self.observed) else 0.0
        return float(np.mean(self.values >= self.observed - margin))

    def critical(self, alpha: float) -> float:
        """The value that a statistic must exceed for its p-value to be at most `alpha`."""
        allowed = math.floor(alpha * len(self.values) + _EQUAL)
        return float(np.sort(self.values)[-allowed - 1]) if allowed else np.inf


def distribution(
    statistic: Callable[[Ints], Floats],
    labels: Ints,
    strata: Ints,
    cost: int,
    permutations: int,
    generator: np.random.Generator,
) -> Distribution:
    """`statistic` takes relabellings by units, and works on `cost` numbers for each.

    Relabellings for which it is NaN would have given no test, and are left out.
    """
    order = np.lexsort((labels, strata))
    back, dealt, strata = np.argsort(order), labels[order], strata[order]
    every = _Enumeration.of(dealt, strata, permutations)
    total = permutations if every is None else every.count
    batch = max(_BATCH_CELLS // cost, 1)
    observed = statistic(labels[np.newaxis])
    values = [observed] if every is None else []
    for step in _progress.steps(-(-total // batch), "permutations"):
        numbers = np.arange(step * batch, min((step + 1) * batch, total))
        drawn = every.at(numbers) if every else _shuffled(dealt, strata, len(numbers), generator)
        values.append(statistic(drawn[:, back]))
    found = np.concatenate(values)
    return Distribution(float(observed[0]), found[~np.isnan(found)], every is not None)


def _shuffled(labels: Ints, strata: Ints, count: int, generator: np.random.Generator) -> Ints:
    if strata[0] == strata[-1]:
        return generator.permuted(np.tile(labels, (count, 1)), axis=1)
    return labels[np.argsort(2 * strata + generator.random((count, len(labels))), axis=1)]


class _Enumeration(NamedTuple):
    """Every unit has its stratum's commonest label, until the others are put in their places."""

    background: Ints
    others: list[Ints]
    places: list[Ints]  # for each stratum that has a choice, its arrangements by `others`
    count: int  # type: ignore[assignment]

    @classmethod
    def of(cls, labels: Ints, strata: Ints, most: int) -> "_Enumeration | None":
        """For labels sorted within sorted strata. None if there are more than `most`."""
        starts = np.flatnonzero(np.diff(strata, prepend=-1))
        ends = np.append(starts[1:], len(strata))
        mixed = labels[starts] != labels[ends - 1]
        background, others, places, count = labels.copy(), [], [], 1
        for start, end in zip(starts[mixed].tolist(), ends[mixed].tolist(), strict=True):
            own = labels[start:end]
            sizes = np.bincount(own).tolist()
            ways = math.lgamma(len(own) + 1) - sum(math.lgamma(size + 1) for size in sizes)
            if math.log(count) + ways > math.log(most + 0.5):
                return None
            background[start:end] = commonest = int(np.argmax(sizes))
            sizes[commonest] = 0
            others.append(own[own != commonest])
            places.append(_arrangements(range(start, end), sizes))
            count *= len(places[-1])
        return cls(background, others, places, count)

    def at(self, numbers: Ints) -> Ints:
        labels, rows = np.tile(self.background, (len(numbers), 1)), np.arange(len(numbers))
        for others, places in zip(self.others, self.places, strict=True):
            numbers, chosen = np.divmod(numbers, len(places))
            labels[rows[:, np.newaxis], places[chosen]] = others
        return labels


def _arrangements(units: range, sizes: list[int]) -> Ints:
    taken: list[tuple[int, ...]] = [()]
    for size in filter(None, sizes):
        taken = [
            (*before, *more)
            for before in taken
            for more in combinations([unit for unit in units if unit not in before], size)
        ]
    return np.array(taken)
