"""Measure the coverage and width of every interval, for the page "Which interval should I use?".

All the data are simulated, and in each design every method gets the same samples.
Name "pointwise" or "bands" to run that part alone.
"""

import sys
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import untied_jackknife
from matplotlib.figure import Figure
from pages import DOCS, write_table
from scipy import stats

from kmfit import DataError, JackknifeLogitFitter, ProductLimitFitter, simulate

SAMPLES = 2000
CHECKED = 10
COLUMNS = ["coverage", "mean_width", "bias", "undefined"]
SIZES = (5, 10, 25, 50, 200)
LEVELS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
LIFETIMES = {"exponential": stats.expon(), "uniform": stats.uniform(0, 2)}
LOSSES = {"exponential": stats.expon(scale=3), "uniform": stats.uniform(0, 4)}
METHODS = ("log-log", "log", "linear", "logit", "arcsine", "wilson", "beta-product", "mid-p")
FITTERS = {name: ProductLimitFitter(ci_method=name) for name in METHODS} | {
    "jackknife variance": ProductLimitFitter(variance="jackknife"),
    "jackknife logit": JackknifeLogitFitter(),
}
PROMINENT = ("log-log", "wilson", "beta-product", "mid-p")
BAND_SIZES = (25, 100, 1000)
BANDS = (("hall-wellner", "all"), ("equal-precision", "all"), ("equal-precision", "inner"))


def by_fitter(method: str, design: tuple, samples: int, seed: int) -> pd.DataFrame:
    """A row for each true S. That for 0.5 also describes the median's interval."""
    run = partial(simulate.coverage, FITTERS[method], *design, samples=samples, random_state=seed)
    curve, median = run(survival=LEVELS), run(survival=[0.5], quantiles=True)
    return curve[COLUMNS].join(median.filter(like="quantile"))


def jackknives(design: tuple, samples: int, seed: int) -> dict[str, pd.DataFrame]:
    """The same tables for the two jackknives, from all the samples at once."""
    n, lifetimes, losses = design
    data = simulate.censored_sample(n * samples, lifetimes, losses, random_state=seed)
    durations, events = (data[name].to_numpy().reshape(-1, n) for name in ("duration", "event"))
    events = np.take_along_axis(events, durations.argsort(axis=1), axis=1)
    durations = np.column_stack([np.zeros(samples), np.sort(durations, axis=1)])
    truth, median = np.array(LEVELS), lifetimes.median()
    passed = (durations[:, 1:, np.newaxis] <= lifetimes.isf(truth)).sum(axis=1)
    undefined = (passed == n) & (events[:, -1:] == 0)
    tables = {}
    for method, curve in untied_jackknife.curves(events).items():
        estimate, lower, upper = np.take_along_axis(curve, passed[np.newaxis], axis=2)
        cells = [(lower <= truth) & (truth <= upper), upper - lower, estimate - truth, undefined]
        table = pd.DataFrame(np.mean(cells, axis=1).T, pd.Index(truth, name="survival"), COLUMNS)
        # Limits of zero width at S = 0 say nothing of the median.
        reached = (curve[1:] <= 0.5) & (curve[2] > 0)
        first, last = np.where(reached, durations, np.inf).min(axis=2)
        table.loc[0.5, "quantile_coverage"] = np.mean((first <= median) & (median <= last))
        table.loc[0.5, "quantile_open"] = np.mean(last == np.inf)
        tables[method] = table
    return tables


def measure() -> pd.DataFrame:
    cells = {}
    for seed, (n, life, loss) in enumerate(product(SIZES, LIFETIMES, LOSSES)):
        design = (n, LIFETIMES[life], LOSSES[loss])
        for method, table in jackknives(design, CHECKED, seed).items():
            np.testing.assert_allclose(table, by_fitter(method, design, CHECKED, seed), atol=1e-9)
        tables = {method: by_fitter(method, design, SAMPLES, seed) for method in METHODS}
        for method, table in (tables | jackknives(design, SAMPLES, seed)).items():
            cells[method, n, life, loss] = table
    return pd.concat(cells, names=["method", "n", "lifetimes", "losses"]).reset_index()


def draw(results: pd.DataFrame) -> None:
    figure = Figure(figsize=(12, 6.2), layout="constrained")
    axes = figure.subplots(2, len(SIZES), sharex=True, sharey="row")
    means = results.groupby(["n", "method", "survival"])[["coverage", "mean_width"]].mean()
    for (top, bottom), n in zip(axes.T, SIZES, strict=True):
        for method in sorted(FITTERS, key=lambda name: name not in PROMINENT):
            thin = {"linewidth": 0.8, "linestyle": "--", "zorder": 1}
            style = {"linewidth": 2} if method in PROMINENT else thin
            top.plot(means.loc[n, method].coverage, label=method, **style)
            bottom.plot(means.loc[n, method].mean_width, **style)
        top.axhline(0.95, color="black", linewidth=0.8, linestyle=":")
        top.set_title(f"N = {n}")
        bottom.set_xlabel("True S")
    axes[0, 0].set_ylabel("Coverage of 95% intervals")
    axes[1, 0].set_ylabel("Mean width")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(DOCS / "figures" / "coverage.png", metadata={"Software": None})


def tabulate(results: pd.DataFrame, coverage: str, cost: str) -> pd.DataFrame:
    def cell(part: pd.DataFrame) -> str:
        return f"{part[coverage].min():.3f} / {part[coverage].mean():.3f} / {part[cost].mean():.2f}"

    cells = results.groupby(["method", "n"])[[coverage, cost]].apply(cell).unstack()
    return cells.loc[list(FITTERS)].add_prefix("N = ").reset_index()


def holds(fit: ProductLimitFitter, method: str, span: str) -> float:
    """Whether the band holds the whole true curve; NaN if there are too few events for one."""
    try:
        band = fit.confidence_band(method, span=span)
    except DataError:
        return np.nan
    truth, (_, lower, upper) = np.exp(-band.index.to_numpy()), band.to_numpy().T
    return float((truth <= upper).all() and (lower <= np.append(truth[1:], truth[-1])).all())


def bands() -> pd.DataFrame:
    table = {"band": [method for method, _ in BANDS], "span": [span for _, span in BANDS]}
    for n in BAND_SIZES:
        data = simulate.censored_sample(
            SAMPLES * n, LIFETIMES["exponential"], LOSSES["uniform"], random_state=n
        )
        columns = (data[name].to_numpy().reshape(-1, n) for name in ("duration", "event"))
        fits = (ProductLimitFitter().fit(*sample) for sample in zip(*columns, strict=True))
        covered = np.nanmean([[holds(fit, *band) for band in BANDS] for fit in fits], axis=0)
        table[f"N = {n}"] = [f"{share:.3f}" for share in covered]
    return pd.DataFrame(table)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["pointwise", "bands"]
    if "pointwise" in parts:
        results = measure()
        results.round(4).to_csv(DOCS / "results" / "coverage.csv", index=False)
        draw(results)
        write_table("intervals.md", "coverage", tabulate(results, "coverage", "mean_width"))
        medians = tabulate(results, "quantile_coverage", "quantile_open")
        write_table("intervals.md", "median", medians)
    if "bands" in parts:
        write_table("intervals.md", "bands", bands())
