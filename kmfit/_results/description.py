"""The short description of a fit, as text and for Jupyter."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd

from kmfit._estimators.hazards.nelson_aalen import MeanCount
from kmfit._estimators.renewal.estimate import Renewal
from kmfit._results.causes import cause_name, has_several_causes
from kmfit._results.frames import readable
from kmfit._results.record import Record


def facts(record: Record[Any]) -> dict[str, str]:
    """It must be quick, so it never works out an interval."""
    counts, curve = record.counts, record.curve
    found: dict[str, Any] = {
        "n": counts.size,
        "observed": float(counts.observed.sum()),
        "censored": float(counts.censored.sum()),
    }
    if isinstance(curve, MeanCount):
        found["mean events by the end"] = float(curve.hazard.values[-1])
    elif not has_several_causes(record):
        found["median"] = record.median
    elif record.view.cause is None:
        found["median (all causes)"] = record.median
    else:
        incidence, name = record.incidence(), cause_name(record.view.cause)
        found[f"observed ({name})"] = float(incidence.deaths.sum())
        found[f"median ({name})"] = float(incidence.quantiles(np.array([0.5]))[0])
    if isinstance(curve, Renewal):
        found |= {"mean": curve.mean_lifetime, "resolution": curve.method.step or "continuous"}
        if curve.kind_of_maximum != "unique":
            found["maximum"] = curve.kind_of_maximum
    robust = " (robust)" if record.robust else ""
    found["limits"] = f"{100 * (1 - record.view.alpha):.10g}% {record.method.interval}{robust}"
    return {name: readable(value) for name, value in found.items()}


def html_table(title: str, table: pd.DataFrame) -> str:
    return under_title(title, table.to_html(escape=True, max_rows=20, border=0))


def under_title(title: str, body: str) -> str:
    # The classes stop MathJax from typesetting a label that has dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b>{body}</div>'
