"""Measure the renewal estimate against a known truth, for the page on renewal processes.

All the data are simulated. Name the parts to run, or none for all: `figure`, `recovery` (a minute
or two), `coverage` and `bootstrap` (ten minutes or more each).
"""

import sys
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from likelihood_study import judged, run
from matplotlib.figure import Figure
from pages import DOCS, write_table
from scipy import stats

from kmfit import ProductLimitFitter, RenewalRTFitter, simulate

LIFE = stats.weibull_min(1.5, scale=100 / stats.weibull_min(1.5).mean())  # Its mean is 100.
SAMPLES = 300
BATCH, CHECKED = 100, 10  # for the coverage of the likelihood limits
SHARES = np.array([0.04, 0.2, 0.6, 0.88])  # of a window; whole days at both lengths


def fitted(
    windows: int, length: float, seed: int, step: float | None = None, **options: Any
) -> RenewalRTFitter:
    log = simulate.renewal_windows(windows, LIFE, length, resolution=step, random_state=seed)
    fitter = RenewalRTFitter(resolution=step or "continuous", random_state=seed, **options)
    return fitter.fit_windows(*log)


def naive(fit: RenewalRTFitter) -> ProductLimitFitter:
    """Kaplan-Meier, taking every lifetime in progress as if it began with its window."""
    return ProductLimitFitter(label="naive Kaplan-Meier").fit_counts(fit.event_table)


def draw() -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    for ax, length in zip(figure.subplots(1, 2, sharey=True), (200, 50), strict=True):
        fit, ages = fitted(2000, length, seed=0), np.linspace(0, length, 200)
        ax.plot(ages, LIFE.sf(ages), "k--", label="truth")
        fit.plot(ax, ci_show=True, label="RenewalRTFitter")
        naive(fit).plot(ax, show_censors=False, title=f"2,000 windows of length {length}")
    figure.savefig(DOCS / "figures" / "renewal_study.png", metadata={"Software": None})


def recovered(length: float) -> dict[str, object]:
    age, found = length / 2, []
    for seed in range(SAMPLES):
        fit = fitted(500, length, seed)
        found.append([fit.mean_lifetime_, fit.predict(age), naive(fit).predict(age)])
    mean, survival, wrong = np.array(found).T
    return {
        "window": length,
        "mean lifetime (sd)": f"{mean.mean():.1f} ({mean.std():.1f})",
        "true S at half a window": f"{LIFE.sf(age):.3f}",
        "estimate (sd)": f"{survival.mean():.3f} ({survival.std():.3f})",
        "naive Kaplan-Meier": f"{wrong.mean():.3f}",
    }


def covers(length: float, step: float | None, seed: int) -> list[bool]:
    """Whether the intervals hold the mean, S at two times, and the time by which 10% fail."""
    fit, ages = (
        fitted(200, length, seed, step, ci_method="bootstrap"),
        np.array([0.2, 0.6]) * length,
    )
    mean, tenth = 100.0, LIFE.ppf(0.1)
    if step:
        mean, tenth = step * LIFE.sf(np.arange(0, 2000, step)).sum(), step * np.ceil(tenth / step)
    limits = [
        fit.mean()[2:],
        *fit.summary(ages).iloc[:, 3:].to_numpy(),
        fit.quantiles(0.1).iloc[0, 1:],
    ]
    truths = [mean, *LIFE.sf(ages), tenth]
    return [low <= truth <= high for (low, high), truth in zip(limits, truths, strict=True)]


def recovery() -> None:
    write_table("renewal.md", "recovery", pd.DataFrame(map(recovered, (10, 25, 50, 100, 200))))


def bootstrap() -> None:
    rows = []
    for length, step in ((100, None), (100, 5), (25, 5)):
        shares = np.mean([covers(length, step, seed) for seed in range(SAMPLES)], axis=0)
        time = f"steps of {step}" if step else "continuous"
        rows.append([length, time, *(f"{share:.2f}" for share in shares)])
    names = ["window", "time", "mean", "S at 0.2 window", "S at 0.6 window", "10% quantile"]
    write_table("renewal.md", "bootstrap", pd.DataFrame(rows, columns=names))


def beta_product_widths(fit: RenewalRTFitter, times: Any) -> Any:
    """Those of the lifetimes whose start was seen, taken alone."""
    t, x, _, z, _ = fit.counts_.to_numpy().T
    rival = ProductLimitFitter(ci_method="beta-product", tail="hold")
    durations = np.append(t, np.maximum(t - fit.resolution_, 0))
    rival.fit(durations, np.repeat([1, 0], len(t)), weights=np.append(x, z))
    return rival.summary(times).eval("upper - lower").to_numpy()


def batch(
    generator: np.random.Generator,
    first: bool,
    windows: int,
    length: int,
    lengths: str,
    time: str,
    shape: float,
) -> Iterator[dict[str, Any]]:
    life = stats.weibull_min(shape, scale=100 / stats.weibull_min(shape).mean())
    step, times = {"continuous": 0, "days": 1}[time], (SHARES * length).round()
    truths, levels = life.sf(times), life.sf(times - step / 2)
    spans = length if lengths == "equal" else stats.uniform(length / 2, length)
    logs = simulate.renewal_windows(
        BATCH * windows, life, spans, resolution=step or None, random_state=generator
    )
    for sample in range(BATCH):
        own = (
            log.iloc[slice(*log.id.searchsorted(np.add([0, windows], sample * windows)))]
            for log in logs
        )
        fit = RenewalRTFitter(resolution=step, bootstrap=0).fit_windows(*own)
        checked = first and sample < CHECKED
        counts = judged(fit, times, truths, levels if checked else None)
        rival = beta_product_widths(fit, times) * counts["defined"] if checked else 0.0
        yield {**counts, "beta_product_widths": rival}


def coverage() -> None:
    factors = {
        "windows": (50, 200),
        "length": (25, 100),
        "lengths": ("equal", "unequal"),
        "time": ("continuous", "days"),
        "shape": (0.8, 1.5, 3.0),
    }
    designs = [dict(zip(factors, one, strict=True)) for one in product(*factors.values())]
    cells = run("renewal_coverage", designs, batch, SHARES, batches=(10, 20), doubtful=0.935)
    rows = [
        {
            "window": length,
            "windows": windows,
            **{
                f"{share:g}": f"{at.coverage.min():.2f} ({at.coverage.mean():.2f})"
                for share, at in own.groupby("point")
            },
            "mean width": f"{own.width.mean():.2f}",
            "beta-product's": f"{(own.beta_product_widths / own.checked).mean():.2f}",
        }
        for (length, windows), own in cells.groupby(["length", "windows"])
    ]
    write_table("renewal.md", "coverage", pd.DataFrame(rows))


if __name__ == "__main__":
    parts = {"figure": draw, "recovery": recovery, "coverage": coverage, "bootstrap": bootstrap}
    for part in sys.argv[1:] or parts:
        parts[part]()
