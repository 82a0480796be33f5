"""Measure the coverage of Turnbull's limits, for the page on interval censoring.

All the data are simulated. It takes about five minutes.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from likelihood_study import judged, run
from pages import write_table
from scipy import stats

from kmfit import TurnbullFitter

LIFE = stats.weibull_min(1.5)
LEVELS = np.array([0.95, 0.9, 0.75, 0.5, 0.25, 0.1])
TIMES = LIFE.isf(LEVELS)
SAMPLES, CHECKED = 500, 30
VISITS = {
    "current status": lambda n, generator: generator.uniform(0, 2.5, (n, 1)),
    "five random": lambda n, generator: generator.uniform(0, 2.5, (n, 5)),
    "fixed, at these times": lambda n, _: np.tile(TIMES, (n, 1)),
    "fixed, every 0.25": lambda n, generator: np.where(
        generator.random((n, 10)) < 0.2, np.nan, np.arange(1, 11) / 4
    ),
}


def intervals(visits: str, n: int, generator: np.random.Generator) -> tuple[Any, Any]:
    seen, event = VISITS[visits](n, generator), LIFE.isf(generator.random((n, 1)))
    return np.where(seen < event, seen, 0).max(1), np.where(seen >= event, seen, np.inf).min(1)


def batch(generator: np.random.Generator, first: bool, visits: str, n: int) -> Iterator[Any]:
    for sample in range(SAMPLES):
        ends = intervals(visits, n, generator)
        fit, checked = TurnbullFitter(bootstrap=0).fit_intervals(*ends), first and sample < CHECKED
        counts = judged(fit, TIMES, LEVELS, LEVELS if checked else None)
        if checked and n == 100:
            # The least and the greatest of 39 resamples are 95% limits.
            rival = TurnbullFitter(ci_method="bootstrap", bootstrap=39).fit_intervals(*ends)
            limits = rival.summary(TIMES)
            counts["bootstrap_defined"] = limits.lower.notna().to_numpy()
            counts["bootstrap_covered"] = (
                (limits.lower <= LEVELS) & (limits.upper >= LEVELS)
            ).to_numpy()
        yield {"bootstrap_defined": 0, "bootstrap_covered": 0, **counts}


if __name__ == "__main__":
    designs = [{"visits": visits, "n": n} for visits, n in product(VISITS, (30, 100, 500))]
    cells = run("turnbull_coverage", designs, batch, LEVELS, batches=(1, 4), doubtful=0.92)
    rows = [
        {
            "visits": visits,
            "subjects": n,
            **{f"S = {cell.point:g}": f"{cell.coverage:.2f}" for cell in own[::-1].itertuples()},
            "mean width": f"{own.width.mean():.2f}",
        }
        for (visits, n), own in cells.groupby(["visits", "n"], sort=False)
    ]
    write_table("interval-censoring.md", "coverage", pd.DataFrame(rows))
