"""Late entry that leaves the start of a curve to a few subjects.

They often have no event. The curve then stays at 1, its variance gains nothing, and every later
value is too high with limits that do not show it.
"""

import numpy as np

from kmfit._counts.stack import Stack
from kmfit._types import Bools, Floats

FEW = 10
_LATER_AT_LEAST = 50  # In a sample that stays small, the limits are wide enough.
_HAZARD_THAT_MATTERS = 0.05


def thin_starts(stack: Stack) -> tuple[Floats, Floats]:
    """For each table, when `FEW` are first at risk, and the hazard that was missed until then.

    That is what the next stretch of the same length shows, less what was seen. It is given as 0
    unless it is over two standard errors of log S, taken when the most are at risk.
    """
    segments, ages = stack.segments, stack.ages
    after = segments.following(stack.present)

    def first(where: Bools) -> Floats:
        return np.asarray(np.minimum.reduceat(np.where(where, ages, ages.max()), segments.starts))

    def up_to(ends: Floats, terms: Floats) -> Floats:
        return segments.sums(terms * (ages <= segments.repeat(ends)))

    most = np.maximum.reduceat(after, segments.starts)
    begun, filled = first(after > 0), first(after >= FEW)
    if not (doubtful := (filled > begun) & (most >= _LATER_AT_LEAST)).any():
        return filled, np.zeros(len(filled))
    at_risk = np.maximum(stack.at_risk, 1.0)
    hazard = stack.observed / at_risk
    missed = up_to(2 * filled - begun, hazard) - 2 * up_to(filled, hazard)
    error = np.sqrt(up_to(first(after == segments.repeat(most)), hazard / at_risk))
    return filled, missed * (doubtful & (missed > np.maximum(2 * error, _HAZARD_THAT_MATTERS)))
