"""Nonparametric survival analysis: Kaplan-Meier curves and their relatives.

Examples
--------
>>> import kmfit
>>> kmfit.ProductLimitFitter().fit([6, 7, 9, 10], [1, 1, 0, 1]).predict(8)
0.5
"""

from kmfit import datasets
from kmfit._errors import ConvergenceWarning, DataError, DataWarning, NotFittedError
from kmfit._estimators.survival import Estimate
from kmfit._fitters.aalen_johansen import AalenJohansenFitter
from kmfit._fitters.explanation import Explanation
from kmfit._fitters.nelson_aalen import NelsonAalenFitter
from kmfit._fitters.product_limit import ProductLimitFitter
from kmfit._groups.grouped_fit import GroupedFit
from kmfit._groups.result import TestResult

__version__ = "0.1.0"

KaplanMeierFitter = ProductLimitFitter

__all__ = [
    "AalenJohansenFitter",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Estimate",
    "Explanation",
    "GroupedFit",
    "KaplanMeierFitter",
    "NelsonAalenFitter",
    "NotFittedError",
    "ProductLimitFitter",
    "TestResult",
    "datasets",
]
