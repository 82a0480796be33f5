"""The renewal likelihood, with S held fixed at one time."""

import numpy as np

from kmfit._estimators.likelihood.profile import Profile, Share, UnsolvedError
from kmfit._estimators.renewal.active_set import climb
from kmfit._estimators.renewal.likelihood import Likelihood
from kmfit._estimators.renewal.maximum import Masses, Problem, W, X, Y, Z, informative
from kmfit._types import Floats

_TOLERANCE = 1e-7  # The error in the deviance is of the order of its square.


class RenewalProfile(Profile):
    def __init__(
        self, t: Floats, xyzw: Floats, method: Problem, masses: Masses, time: float
    ) -> None:
        step, first = method.step, int(np.searchsorted(t, time, "right"))
        if step:
            time = step * np.floor(time / step + 1e-9)
        elif first and t[first - 1] == time and xyzw[[Z, W], first - 1].any():
            # These lie just after their time. Where the curve steps for one, it is read after.
            first -= not (masses.at_values[first - 1] and xyzw[[Y, W]].any())
        # The constraint can call for mass where the estimate never has any: at the least
        # lifetime that there can be, at the time itself, and just after it.
        places = [0, first, first]
        t = np.insert(t, places, [step, time, min(time + step, method.longest)])
        t = np.minimum.accumulate(t[::-1])[::-1]
        xyzw = np.insert(informative(xyzw, method), places, 0.0, axis=1)
        self._likelihood = likelihood = Likelihood(t, xyzw, method.step, method.longest)
        self._first, self._most = first + 2, method.most_iterations
        self._greatest = masses.solution.log_likelihood
        self._point = np.insert(masses.at_values, places, 0.0)
        if likelihood.has_extra:
            self._point = np.append(self._point, masses.mean_at_longest / likelihood.scale)
        else:
            self._point[-1] += masses.at_longest
        estimate = float((likelihood.probability * self._point)[self._first :].sum())
        self.best, self.size = (estimate, estimate), max(float(xyzw[[X, Z]].sum()), 1.0)

    def deviance(self, level: float) -> tuple[float, float]:
        likelihood, share = self._likelihood, Share(self._first, level)
        summit = climb(likelihood, self._point, _TOLERANCE, self._most, share) or climb(
            likelihood, likelihood.start(), _TOLERANCE, self._most, share
        )
        if summit is None:
            raise UnsolvedError
        self._point = summit.point
        return 2 * (self._greatest - summit.log_likelihood), -2 * summit.multiplier
