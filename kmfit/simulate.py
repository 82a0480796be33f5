"""Simulated data, measured coverage and planned precision.

Distributions are frozen `scipy.stats` ones.
"""

from kmfit._simulation.coverage import coverage
from kmfit._simulation.precision import precision
from kmfit._simulation.samples import censored_sample, renewal_windows, replacement_test

__all__ = ["censored_sample", "coverage", "precision", "renewal_windows", "replacement_test"]
