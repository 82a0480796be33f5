"""The product limit with one item left out, for every item at once.

Leaving out an item multiplies S(t) by 1 + e. All who are still at risk share one e; once
an item has left, its e no longer changes. A curve that ends on a loss holds its value.
"""

import numpy as np

from kmfit._counts.table import Counts, tail_sums
from kmfit._estimators.core.intervals import ratio
from kmfit._estimators.product_limit.estimate import product_limit
from kmfit._types import Bools, Floats, Ints


class LeaveOneOut:
    """Needs whole counts and no late entry. Arrays have a leading place for "before age 0".

    `staying[k]` is e for an item that outlives the age in place k, or is lost there;
    `dying[k]` is e for one that dies there.
    """

    def __init__(self, counts: Counts) -> None:
        n, d = counts.at_risk, counts.observed
        self.size = counts.size
        self.survival = np.append(1.0, product_limit(counts))
        with np.errstate(divide="ignore"):
            log_staying = np.log1p(-ratio(d, (n - 1) * (n - d))).cumsum()
        log_dying = np.append(0.0, log_staying[:-1]) + np.log1p(
            ratio(np.ones_like(n), np.maximum(n - 1, 0))
        )
        self.staying = np.expm1(np.append(0.0, log_staying))
        self.dying = np.expm1(np.append(0.0, log_dying))
        # If the last item dies alone, S is 0, and without it the curve holds its value.
        self.lone_place, self.lone_value = -1, 0.0
        if len(alone := np.flatnonzero((n == 1) & (d == 1))):
            self.lone_place = place = int(alone[0]) + 1
            self.lone_value = float(self.survival[place - 1] * (1 + self.staying[place - 1]))

    def _own(self, last: Ints, died: Bools) -> Floats:
        return np.asarray(np.where(died, self.dying[last], self.staying[last]))

    def changes(self, last: Ints, died: Bools, place: int) -> Floats:
        """S without each row, minus S, at the age in `place` of the table."""
        last, place = last + 1, place + 1
        relative = np.where(last > place, self.staying[place], self._own(last, died))
        changes: Floats = self.survival[place] * relative
        if 0 <= self.lone_place <= place:
            changes[(last == self.lone_place) & died] = self.lone_value
        return changes

    def area_changes(self, last: Ints, died: Bools, widths: Floats) -> Floats:
        """The area under S without each row, minus the area under S."""
        last = last + 1
        widths = np.append(0.0, widths)
        pieces = self.survival * widths
        while_at_risk = np.append(0.0, (pieces * self.staying).cumsum())[last]
        changes: Floats = while_at_risk + self._own(last, died) * tail_sums(pieces)[last]
        if self.lone_place >= 0:
            held = self.lone_value * widths[self.lone_place :].sum()
            changes[(last == self.lone_place) & died] += held
        return changes
