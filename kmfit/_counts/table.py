"""The table of counts by age, and the tie rule.

At one age, deaths come first, then losses, then entries. So an item lost at t is at
risk at t, and one that enters at t is not. Entry at 0 means from birth.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kmfit._errors import DataError
from kmfit._types import Array, Bools, Floats, Ints

_BLOCK = 1 << 16
_ONE = np.uint64(1)


@dataclass(frozen=True)
class Counts:
    """Arrays of one length, by distinct age in rising order. The first age is 0.

    `late` holds the entries after age 0, and is None without any. `losses_first` marks
    a reversed table, whose losses are the original's deaths and so leave first. `supplied`
    of the entries are a supplement to the tail, and no part of the sample's size.
    """

    ages: Floats
    observed: Floats
    censored: Floats
    at_risk: Floats
    late: Floats | None = None
    losses_first: bool = False
    supplied: int = 0

    @property
    def survivors(self) -> Floats:
        """Kaplan and Meier's n(t): deaths at t are subtracted, and losses at t are not."""
        return self.at_risk - self.observed

    @property
    def at_risk_after(self) -> Floats:
        """The number at risk between each age and the next."""
        return np.append(self._present[1:], 0.0)

    @property
    def entrance(self) -> Floats:
        entrance = np.zeros_like(self.ages) if self.late is None else self.late.copy()
        entrance[0] = self._present[0]
        return entrance

    @property
    def size(self) -> float:
        late = 0 if self.late is None else self.late.sum() - self.supplied
        return float(self._present[0] + late)

    @property
    def whole(self) -> bool:
        columns = (self.observed, self.censored, self.at_risk)
        return all(np.array_equal(column, np.floor(column)) for column in columns)

    @property
    def _present(self) -> Floats:
        return self.at_risk + self.censored if self.losses_first else self.at_risk

    def first_watched(self, start_time: float | None) -> float:
        """The first age at which anyone is under observation."""
        first = 0 if self.late is None else np.argmax(self.entrance > 0)
        return max(float(self.ages[first]), start_time or 0.0)

    def position(self, times: Array) -> Ints:
        """The place of the last age at or before each time; -1 before age 0."""
        return np.searchsorted(self.ages, times, side="right") - 1

    def at_risk_at(self, times: Floats, when: str = "before") -> Floats:
        """The number at risk just before, or just after, each time."""
        place = np.searchsorted(self.ages, times, side="left" if when == "before" else "right")
        inside = np.minimum(place, len(self.ages) - 1)
        present = self._present[inside]
        if self.losses_first and when == "before":
            present = np.where(self.ages[inside] == times, self.at_risk[inside], present)
        return np.where(place == inside, present, 0.0)

    def status(self, times: Floats, when: str = "before") -> dict[str, Floats]:
        """The number at risk, and the deaths and losses up to and including each time."""
        reached = self.position(times) + 1
        return {
            "at_risk": self.at_risk_at(times, when),
            "observed": np.append(0.0, self.observed).cumsum()[reached],
            "censored": np.append(0.0, self.censored).cumsum()[reached],
        }


class Exposure(NamedTuple):
    """Each row is at risk at the ages in places `before + 1` to `last` of a table."""

    before: Ints
    last: Ints


def exposure(counts: Counts, durations: Array, died: Bools, entry: Array | None) -> Exposure:
    last = counts.position(durations)
    if counts.losses_first:
        last = last - ~died
    if entry is None:
        return Exposure(np.full(len(last), -1), last)
    return Exposure(np.where(entry > 0, counts.position(entry), -1), last)


def count(
    durations: Array,
    died: Bools,
    weights: Floats | None = None,
    entry: tuple[Array, Floats | None] | None = None,
) -> Counts:
    """Count valid rows. `entry` holds entry ages and their weights, in any order."""
    if weights is None:
        counts = _count_whole_ages(durations, died) or _count_by_sorting(durations, died)
    else:
        counts = from_table(durations, weights * died, weights * ~died)
    if entry is None or not entry[0].any():
        return counts
    arrivals = count(entry[0], np.ones(len(entry[0]), bool), entry[1])
    ages = union([counts.ages, arrivals.ages])
    return _with_risk_sets(
        ages,
        spread(counts.ages, counts.observed, ages),
        spread(counts.ages, counts.censored, ages),
        spread(arrivals.ages, arrivals.observed, ages),
    )


def _count_whole_ages(durations: Array, died: Bools) -> Counts | None:
    """Count without sorting, if the ages are whole and their range is modest."""
    if not (float(durations[0]).is_integer() and float(durations[-1]).is_integer()):
        return None
    longest = durations.max()
    if longest > min(len(durations) // 2 + 1000, 2**29):
        return None
    cells = np.zeros(2 * int(longest) + 2, np.intp)
    block = max(_BLOCK, 4 * len(cells))  # Small blocks stay in the cache.
    for start in range(0, len(durations), block):
        ages = durations[start : start + block]
        keys = ages.astype(np.int32)
        if ages.dtype.kind == "f" and (keys != ages).any():
            return None
        keys += keys
        keys += died[start : start + block]
        cells += np.bincount(keys, minlength=len(cells))
    censored, observed = cells[0::2], cells[1::2]
    used = (censored + observed) > 0
    used[0] = True
    places = used.nonzero()[0]
    return _with_risk_sets(
        places.astype(float), observed[places].astype(float), censored[places].astype(float)
    )


def _count_by_sorting(durations: Array, died: Bools) -> Counts:
    """Count with one sort and no argsort.

    The bits of a non-negative float order as an integer. Shifting them left frees the
    low bit for the event, and drops the sign of -0.0.
    """
    size = len(durations)
    keys = np.empty(size + 1, np.uint64)
    keys[0] = 0  # A dummy loss makes sure that the table starts at age 0.
    np.left_shift(durations.astype(np.float64, copy=False).view(np.uint64), _ONE, out=keys[1:])
    keys[1:] |= died
    keys.sort()
    observed: Floats = np.bitwise_and(keys, _ONE, out=np.empty(size + 1), casting="unsafe")
    keys >>= _ONE
    ages = keys.view(np.float64)
    is_first = np.ones(size + 1, bool)
    np.not_equal(ages[1:], ages[:-1], out=is_first[1:])
    if is_first.all():
        censored: Floats = 1.0 - observed
        at_risk: Floats = np.arange(size + 1, 0, -1, dtype=np.float64)
    else:
        firsts = is_first.nonzero()[0]
        ages, observed = ages[firsts], np.add.reduceat(observed, firsts)
        at_risk = size + 1.0 - firsts
        censored = at_risk - observed
        censored[:-1] -= at_risk[1:]
    censored[0] -= 1
    at_risk[0] -= 1
    return Counts(ages, observed, censored, at_risk)


def deaths_by_cause(
    counts: Counts, durations: Array, causes: Ints, weights: Floats | None, number: int
) -> list[Floats]:
    """Split `counts.observed` among causes 1 to `number`."""
    deaths: list[Floats] = []
    for cause in range(1, number + 1):
        if cause == number and weights is None:
            return [*deaths, counts.observed - sum(deaths)]
        own = causes == cause
        # Sorted ages are found several times faster.
        ages = np.sort(durations[own]) if weights is None else durations[own]
        found = np.bincount(
            counts.position(ages), None if weights is None else weights[own], len(counts.ages)
        )
        deaths.append(found.astype(np.float64))
    return deaths


def add_up(ages: Array, *columns: Floats) -> tuple[Floats, list[Floats]]:
    """Sum the columns by age. Ages with nothing go, except age 0, which is always there."""
    distinct, place = np.unique(np.append(0.0, ages + 0.0), return_inverse=True)
    sums = np.array([np.bincount(place[1:], column, len(distinct)) for column in columns])
    used = np.asarray(sums.any(axis=0))
    used[0] = True
    return distinct[used], [column[used] for column in sums]


def from_table(
    ages: Array, observed: Floats, censored: Floats, entrance: Floats | None = None
) -> Counts:
    """Counts from columns in any order; repeated ages add up."""
    columns = [observed, censored] if entrance is None else [observed, censored, entrance]
    distinct, sums = add_up(ages, *columns)
    return _with_risk_sets(distinct, *sums)


def _with_risk_sets(
    ages: Floats, observed: Floats, censored: Floats, entrance: Floats | None = None
) -> Counts:
    # Summing from the right makes the last risk set exact, whatever the weights.
    removed = observed + censored
    at_risk = tail_sums(removed)
    if entrance is None or not entrance[1:].any():
        return Counts(ages, observed, censored, at_risk)
    late = np.append(0.0, entrance[1:])
    yet_to_enter = tail_sums(late)
    staying = np.append(at_risk[1:], 0.0) - yet_to_enter
    if (removed % 1).any() or (late % 1).any():  # Sums of millions of fractions lose digits.
        staying[np.abs(staying) < 1e-8 * yet_to_enter] = 0.0
    if (staying < 0).any():
        raise DataError(
            f"More have left by age {ages[np.argmax(staying < 0)]:g} than entered before it. "
            "Every entry must come before its death or loss: check the entries."
        )
    return Counts(ages, observed, censored, staying + removed, late)


def tail_sums(values: Floats) -> Floats:
    """Each value plus all that follow it."""
    return values[::-1].cumsum()[::-1]


def union(ages: Sequence[Floats]) -> Floats:
    """The distinct ages of several tables, in rising order."""
    pooled = np.sort(np.concatenate(ages), kind="stable")  # which merges sorted runs
    is_first = np.ones(len(pooled), bool)
    np.not_equal(pooled[1:], pooled[:-1], out=is_first[1:])
    return pooled[is_first]


def spread(ages: Floats, values: Floats, onto: Floats) -> Floats:
    """Values at `ages`, placed among `onto`, which includes them, with 0 elsewhere."""
    placed = np.zeros(len(onto))
    placed[np.searchsorted(onto, ages)] = values
    return placed


def merge(tables: Sequence[Counts]) -> Counts:
    columns = zip(*((t.ages, t.observed, t.censored, t.entrance) for t in tables), strict=True)
    return from_table(*(np.concatenate(column) for column in columns))


def reverse(counts: Counts) -> Counts:
    """Swap deaths and losses, keeping the order in which they really left."""
    # In this order, the number staying is exactly 0 where all leave, whatever the weights.
    staying = counts.at_risk - (counts.observed + counts.censored)
    at_risk = counts._present if counts.losses_first else staying + counts.censored
    return replace(
        counts,
        observed=counts.censored,
        censored=counts.observed,
        at_risk=at_risk,
        losses_first=not counts.losses_first,
    )


def from_age(counts: Counts, start: float) -> Counts:
    """Keep those still observed at `start`, as if those then at risk had been from birth."""
    kept = counts.ages >= start
    if not kept.any():
        raise DataError(
            f"start_time={start:g} is past the last observation, {counts.ages[-1]:g}. Lower it."
        )
    late = None if counts.late is None else counts.late[kept]
    return from_table(counts.ages[kept], counts.observed[kept], counts.censored[kept], late)


def followed_by(counts: Counts, lifetimes: Floats) -> Counts:
    """Append lifetimes that come under observation at the last age."""
    later = count(lifetimes, np.ones(len(lifetimes), bool))
    late = np.zeros_like(counts.ages) if counts.late is None else counts.late.copy()
    late[-1] += len(lifetimes)
    return Counts(
        np.append(counts.ages, later.ages[1:]),
        np.append(counts.observed, later.observed[1:]),
        np.append(counts.censored, later.censored[1:]),
        np.append(counts.at_risk, later.at_risk[1:]),
        np.append(late, np.zeros(len(later.ages) - 1)),
        counts.losses_first,
        supplied=len(lifetimes),
    )


def last_gap(counts: Counts) -> tuple[float, float] | None:
    """The last age at which the risk set empties before later entries, and the next exit."""
    if counts.late is None:
        return None
    leaving = counts.observed + counts.censored
    after = counts.at_risk_after
    all_died = (counts.observed > 0) & (counts.survivors == 0)
    emptied = np.flatnonzero(((leaving > 0) & ((after == 0) | all_died))[:-1])
    if len(emptied) == 0:
        return None
    place = emptied[-1]
    next_exit = place + 1 + np.argmax(leaving[place + 1 :] > 0)
    return float(counts.ages[place]), float(counts.ages[next_exit])
