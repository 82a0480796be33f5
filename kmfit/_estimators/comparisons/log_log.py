"""Two survival probabilities compared on the log-log scale (Klein and others, 2007)."""

import numpy as np

from kmfit._errors import DataError
from kmfit._types import Floats


def log_log_chi_square(survival: Floats, errors: Floats) -> float:
    if not ((survival > 0) & (survival < 1)).all():
        raise DataError(
            "The log-log scale needs both survivals above 0 and below 1. Choose another time, or "
            "use GroupedFit.compare_at."
        )
    hazards = -np.log(survival)
    return float(np.log(hazards[0] / hazards[1]) ** 2 / ((errors / survival / hazards) ** 2).sum())
