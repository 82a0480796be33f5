"""Warnings that the data may not support their curve."""

import numpy as np
import pandas as pd

from kmfit._counts.table import Counts, last_gap
from kmfit._errors import warn
from kmfit._inputs.rows import Grouping, Rows

# With this many clusters, nominal 95% limits cover about 90%.
FEWEST_CLUSTERS = 10


def warn_of_gap(counts: Counts, label: str, repeated: bool = False) -> None:
    if (gap := last_gap(counts, repeated)) is not None:
        warn(
            f"{label}: nobody is left at risk at time {gap[0]:g}, before later entries, so "
            f"the curve is not determined across that gap. Build the fitter with "
            f"start_time={gap[1]:g} to condition on survival to that time."
        )


def warn_of_few_clusters(rows: Rows, grouping: Grouping | None) -> None:
    codes = np.zeros(len(rows.died), np.intp) if grouping is None else grouping.codes
    cluster = rows.extra["cluster"]
    real = slice(None) if rows.weights is None or rows.weights.all() else rows.weights > 0
    if grouping is None and len(pd.unique(cluster[real][:1000])) >= FEWEST_CLUSTERS:
        return  # which spares large data a pass
    groups = int(codes.max()) + 1
    pairs = pd.unique(pd.factorize(cluster[real])[0] * groups + codes[real])
    clusters, sizes = (
        np.bincount(held, minlength=groups) for held in (pairs % groups, codes[real])
    )
    # Where each row is its own cluster, the small size is plain to see.
    if len(few := np.flatnonzero((clusters < FEWEST_CLUSTERS) & (clusters < sizes))):
        fewest = few[clusters[few].argmin()]
        who = "The fit" if grouping is None else f"Group {grouping.keys[fewest]!r}"
        warn(
            f"{who} has very few clusters ({clusters[fewest]}). With fewer than {FEWEST_CLUSTERS}, "
            "robust errors are too small and limits too narrow. If the rows of a cluster are in "
            "fact independent, leave out cluster=."
        )
