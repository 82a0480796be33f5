"""Measure the coverage and width of every interval, for the page "Which interval should I use?".

All the data are simulated. It takes about three minutes.
"""

from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pages import DOCS, write_table
from scipy import stats

from kmfit import JackknifeLogitFitter, ProductLimitFitter, simulate

SAMPLES = 2000
SIZES = (5, 10, 25, 50)
LEVELS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
LIFETIMES = {"exponential": stats.expon(), "uniform": stats.uniform(0, 2)}
LOSSES = {"exponential": stats.expon(scale=3), "uniform": stats.uniform(0, 4)}
METHODS = ("log-log", "log", "linear", "logit", "arcsine", "wilson", "beta-product")
FITTERS = {name: ProductLimitFitter(ci_method=name) for name in METHODS} | {
    "jackknife": JackknifeLogitFitter()
}


def measure() -> pd.DataFrame:
    cells = {}
    for seed, (n, life, loss) in enumerate(product(SIZES, LIFETIMES, LOSSES)):
        for method, fitter in FITTERS.items():
            cells[method, n, life, loss] = simulate.coverage(
                fitter,
                n,
                LIFETIMES[life],
                LOSSES[loss],
                survival=LEVELS,
                samples=SAMPLES,
                random_state=seed,
            )
    table = pd.concat(cells, names=["method", "n", "lifetimes", "losses"])
    return table[["coverage", "mean_width", "bias", "undefined"]].reset_index()


def draw(results: pd.DataFrame) -> None:
    figure = Figure(figsize=(11, 6.2), layout="constrained")
    axes = figure.subplots(2, len(SIZES), sharex=True, sharey="row")
    means = results.groupby(["n", "method", "survival"])[["coverage", "mean_width"]].mean()
    for (top, bottom), n in zip(axes.T, SIZES, strict=True):
        for method in FITTERS:
            prominent = method in ("log-log", "wilson", "beta-product", "jackknife")
            style = {"linewidth": 2} if prominent else {"linewidth": 1, "linestyle": "--"}
            top.plot(means.loc[n, method].coverage, label=method, **style)
            bottom.plot(means.loc[n, method].mean_width, **style)
        top.axhline(0.95, color="black", linewidth=0.8, linestyle=":")
        top.set_title(f"N = {n}")
        bottom.set_xlabel("True S")
    axes[0, 0].set_ylabel("Coverage of 95% intervals")
    axes[1, 0].set_ylabel("Mean width")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=8)
    figure.savefig(DOCS / "figures" / "coverage.png", metadata={"Software": None})


def tabulate(results: pd.DataFrame) -> pd.DataFrame:
    def cell(part: pd.DataFrame) -> str:
        return (
            f"{part.coverage.min():.3f} / {part.coverage.mean():.3f} / {part.mean_width.mean():.2f}"
        )

    cells = results.groupby(["method", "n"])[["coverage", "mean_width"]].apply(cell).unstack()
    return cells.loc[list(FITTERS)].add_prefix("N = ").reset_index()


def bands() -> pd.DataFrame:
    """The share of samples whose band holds the whole true curve, over its default range."""
    rows = []
    for n, method in product((25, 100, 1000), ("hall-wellner", "equal-precision")):
        covered = 0
        for seed in range(SAMPLES):
            data = simulate.censored_sample(
                n, LIFETIMES["exponential"], LOSSES["uniform"], random_state=seed
            )
            band = ProductLimitFitter().fit(data.duration, data.event).confidence_band(method)
            truth, (_, lower, upper) = np.exp(-band.index.to_numpy()), band.to_numpy().T
            covered += (truth <= upper).all() and (lower <= np.append(truth[1:], truth[-1])).all()
        rows.append((method, f"N = {n}", f"{covered / SAMPLES:.3f}"))
    table = pd.DataFrame(rows, columns=["band", "n", "coverage"])
    return table.pivot(index="band", columns="n", values="coverage")[table.n.unique()].reset_index()


if __name__ == "__main__":
    results = measure()
    results.round(4).to_csv(DOCS / "results" / "coverage.csv", index=False)
    draw(results)
    write_table("intervals.md", "coverage", tabulate(results))
    write_table("intervals.md", "bands", bands())
    lowest = results[results.method == "beta-product"].coverage.min()
    if lowest < 0.95 - 3 * np.sqrt(0.95 * 0.05 / SAMPLES):
        raise SystemExit(f"Beta-product covers only {lowest} in some cell.")
