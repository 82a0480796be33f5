"""Grambsch and Therneau's test of proportional hazards, as an exact score test.

It asks whether the log hazard ratios change in step with some function g of time.
"""

from typing import NamedTuple

import numpy as np

from kmfit._counts.stack import Stack
from kmfit._counts.table import add_up, tail_sums
from kmfit._errors import DataError
from kmfit._estimators.comparisons.cox import Likelihood
from kmfit._estimators.core.intervals import ratio
from kmfit._types import Floats

TRANSFORMS = ("km", "rank", "identity", "log")


def transformed(times: Floats, transform: str, stack: Stack, events: Floats) -> Floats:
    """g at each event time. The curve and the ranks are of all groups and strata together."""
    if transform == "identity":
        return times
    if transform == "log":
        if times.min() == 0:
            raise DataError("There is an event at time 0, which has no log. Use transform='km'.")
        return np.log(times)
    if transform == "rank":
        ages, (ends,) = add_up(stack.ages, stack.observed + stack.censored)
        return np.asarray((ends.cumsum() - ends / 2)[np.searchsorted(ages, times)])
    fall: Floats = stack.present - stack.segments.following(stack.present)
    ages, (fall, early, events) = add_up(stack.ages, fall, stack.present - stack.at_risk, events)
    survival = np.append(1.0, (1 - ratio(events, tail_sums(fall) - early)).cumprod())
    return np.asarray(1 - survival[np.searchsorted(ages, times)])


class Slopes(NamedTuple):
    """The score for each group's slope in g, and its covariance given the fitted ratios.

    `carried` turns a change in the ratios' score into the change that it brings in this one.
    """

    g: Floats
    score: Floats
    covariance: Floats
    carried: Floats


def slopes(likelihood: Likelihood, g: Floats) -> Slopes:
    top, size = likelihood.maximum, likelihood.size
    g = g - np.average(g, weights=likelihood.sets.events.sum(axis=0))
    score, (mixed, own) = np.zeros(size), np.zeros((2, size, size))
    for part, terms in likelihood.blocks(top.beta, top.circle):
        score += terms.score(g[part])
        mixed += terms.information(g[part])
        own += terms.information(g[part] ** 2)
    carried = mixed @ likelihood.covariance
    covariance = own - carried @ mixed
    # Where a group is at risk at one event time only, all that is left is rounding.
    informative = np.diag(covariance) > 1e-9 * np.diag(own)
    return Slopes(g, score, covariance * np.outer(informative, informative), carried)
