"""The profile likelihood of right-censored data: Thomas and Grunkemeier (1975).

Holding S fixed at a time adds one shift to every number at risk up to then.
"""

import math

import numpy as np

from kmfit._counts.table import Counts
from kmfit._estimators.likelihood.profile import Profile


class RightCensoredProfile(Profile):
    def __init__(self, counts: Counts, time: float, step: float = 0.0) -> None:
        end = int(np.searchsorted(counts.ages, time, "right"))
        seen = np.flatnonzero(counts.observed[:end])
        self._at_risk = counts.at_risk[seen]
        self._survivors = np.maximum(self._at_risk - counts.observed[seen], 0.0)
        # Those censored at the last time outlive this one too, unless a step has passed.
        same_step = time - counts.ages[end - 1] <= step * (1 - 1e-9)
        later = counts.survivors if same_step else counts.at_risk_after
        self._outlived = float(self._survivors.min(initial=max(later[end - 1], 0.0)))
        self.best, self.size = (self._survival(0.0),) * 2, counts.size

    def _survival(self, shift: float) -> float:
        return float(((self._survivors + shift) / (self._at_risk + shift)).prod())

    def deviance(self, level: float) -> tuple[float, float]:
        from scipy.optimize import brentq

        # Below what the least shift gives, S falls by a step at the time itself.
        shift, fall = -self._outlived, 0.0
        if level <= (lowest := self._survival(shift)):
            fall = shift * math.log(level / lowest)
        else:
            most = 2 * self.size / (1 - level)
            shift = brentq(lambda trial: self._survival(trial) - level, shift, most)
        for sign, sizes in ((1, self._at_risk), (-1, self._survivors[self._survivors > 0])):
            fall += sign * float(sizes @ np.log1p(shift / sizes))
        return 2 * fall, 2 * shift / level
