"""A figure of a million steps against one of 10,000, from the fit to a PNG."""

import io
import time

import numpy as np
from matplotlib.figure import Figure

from kmfit import ProductLimitFitter

RUNS = 5
WORKS = {
    "band and table": {"at_risk_counts": True},
    "the same, with the median written and an inset": {
        "at_risk_counts": True,
        "show_median": "values",
        "inset": True,
    },
}


def seconds(steps, options):
    """Each run gets a new fit, so that its limits are worked out again."""
    fit = ProductLimitFitter().fit(np.random.default_rng(0).exponential(1, steps))
    start = time.process_time()
    fit.plot(Figure().subplots(), **options).figure.savefig(io.BytesIO(), format="png")
    return time.process_time() - start


if __name__ == "__main__":
    print("| work | a million steps | ratio to 10,000 steps |\n|---|---|---|")
    for work, options in WORKS.items():
        runs = [[seconds(steps, options) for steps in (10**4, 10**6)] for _ in range(RUNS)]
        small, large = np.min(runs, axis=0)
        print(f"| {work} | {large:.2f} s | {large / small:.2f} |")
