"""Measure the renewal estimate against a known truth, for the page on renewal processes.

All the data are simulated. It takes about a quarter of an hour on two cores.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pages import DOCS, write_table
from scipy import stats

from kmfit import ProductLimitFitter, RenewalRTFitter, simulate

LIFE = stats.weibull_min(1.5, scale=100 / stats.weibull_min(1.5).mean())  # Its mean is 100.
SAMPLES = 300


def fitted(windows: int, length: float, seed: int, step: float | None = None) -> RenewalRTFitter:
    log = simulate.renewal_windows(windows, LIFE, length, resolution=step, random_state=seed)
    return RenewalRTFitter(resolution=step or "continuous", random_state=seed).fit_windows(*log)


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


def recovery(length: float) -> dict[str, object]:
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
    """Whether the intervals hold the mean, S at two ages, and the age by which 10% fail."""
    fit, ages = fitted(200, length, seed, step), np.array([0.2, 0.6]) * length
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


if __name__ == "__main__":
    draw()
    with ProcessPoolExecutor() as pool:
        write_table(
            "renewal.md", "recovery", pd.DataFrame(pool.map(recovery, (10, 25, 50, 100, 200)))
        )
        rows = []
        for length, step in ((100, None), (100, 5), (25, 5)):
            shares = np.mean(list(pool.map(partial(covers, length, step), range(SAMPLES))), axis=0)
            rows.append(
                [
                    length,
                    f"steps of {step}" if step else "continuous",
                    *(f"{s:.2f}" for s in shares),
                ]
            )
    names = ["window", "time", "mean", "S at 0.2 window", "S at 0.6 window", "10% quantile"]
    write_table("renewal.md", "bootstrap", pd.DataFrame(rows, columns=names))
