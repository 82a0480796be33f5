"""Simulated data, and measured coverage. Distributions are frozen `scipy.stats` ones."""

from kmfit._simulation.coverage import coverage
from kmfit._simulation.samples import censored_sample, renewal_windows, replacement_test

__all__ = ["censored_sample", "coverage", "renewal_windows", "replacement_test"]
