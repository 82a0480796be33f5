"""Score residuals, whose sums by cluster give Lin and Wei's (1989) robust variance."""

import numpy as np

from kmfit._estimators.comparisons.cox import Likelihood, Terms
from kmfit._estimators.comparisons.spells import Spells, running
from kmfit._types import Floats


def by_unit(terms: Terms, spells: Spells, weight: Floats) -> Floats:
    """Groups by units: what each unit adds to the score that weighs each time by `weight`."""
    risk, hazard = terms.risk[spells.group], weight / terms.at_stake
    died = np.flatnonzero(spells.event)
    at = spells.last[died] - 1
    # Under Efron's rule, a row with an event is spared part of the hazard at its own time.
    spared = risk[died] / terms.leaving[at]

    def residual(exposure: Floats, event: Floats, relief: Floats) -> Floats:
        exposed = running(hazard * exposure)
        rows = risk * (exposed[spells.first] - exposed[spells.last])
        rows[died] += weight[at] * (event[at] + spared * relief[at])
        return np.asarray(rows * spells.weight)

    whole = terms.total + terms.first
    own = residual(whole, np.ones_like(whole), terms.first)
    found = []
    for group, (share, drift) in enumerate(zip(terms.share, terms.drift, strict=True)):
        mean = residual(
            share * whole + drift * (terms.first + terms.second),
            terms.expected[group] / terms.total,
            share * terms.first + drift * terms.second,
        )
        found.append(np.bincount(spells.unit, own * (spells.group == group) - mean))
    return np.array(found)


def at_maximum(likelihood: Likelihood, spells: Spells, weight: Floats | float = 1.0) -> Floats:
    """The same for a fitted model, in which a row is at risk only within its own circle."""
    top = likelihood.maximum
    terms = likelihood.terms(top.beta, top.circle)
    circle_at = top.circle[likelihood.sets.events.argmax(axis=0)]
    parts = (
        by_unit(
            terms,
            spells._replace(weight=spells.weight * (top.circle[spells.group] == circle)),
            weight * (circle_at == circle).astype(np.float64),
        )
        for circle in np.unique(circle_at)
    )
    return np.asarray(sum(parts))
