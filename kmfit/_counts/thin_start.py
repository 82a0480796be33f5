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


def thin_starts(stack: Stack) -> tuple[Floats, Bools]:
    """For each table, when `FEW` are first at risk, and whether much hazard was missed until then.

    The next stretch of the same length tells how much to expect. If the rate rises within it, as
    it does with age, it is taken to have risen as fast before. Much is two standard errors of
    log S, taken when the most are at risk.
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
        return filled, doubtful
    at_risk = np.maximum(stack.at_risk, 1.0)
    hazard = stack.observed / at_risk
    half = (filled - begun) / 2
    seen, *later = (up_to(filled + halves * half, hazard) for halves in range(3))
    near, far = later[0] - seen, later[1] - later[0]
    fall = np.divide(near, far, out=np.ones(len(near)), where=far > near)
    missed = np.minimum(near * (fall + fall**2), near + far) - seen
    error = np.sqrt(up_to(first(after == segments.repeat(most)), hazard / at_risk))
    return filled, doubtful & (missed > np.maximum(2 * error, _HAZARD_THAT_MATTERS))
