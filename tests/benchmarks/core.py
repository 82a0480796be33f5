"""Groups, costly limits and weights on a million simulated rows, beside a plain fit."""

import io
import sys

import numpy as np
import pandas as pd
from workloads import curve, measure, sample

import kmfit
from kmfit import HerdJohnsonFitter, ProductLimitFitter

ROWS = 10**6
TIMES = [100, 500, 1000]


def codes(number, n=ROWS, seed=1):
    return np.random.default_rng(seed).integers(number, size=n)


def overview(n, number):
    (t, died), by = sample(n, "days"), codes(number, n)
    return lambda: ProductLimitFitter().fit_groups(t, died, by=by).overview()


def stratified(kind):
    t, died = sample(ROWS, kind)
    data = pd.DataFrame({"t": t, "e": died, "arm": codes(3), "site": codes(10_000, seed=2)})
    fit = ProductLimitFitter().fit_groups
    return lambda: fit("t", "e", data=data, by=["arm", "site"]).logrank(strata="site")


def reading(fitter, read):
    t, died = sample(ROWS)
    return lambda: read(fitter.fit(t, died))


def drawn(fit):
    from matplotlib.figure import Figure

    fit.plot(Figure().subplots()).figure.savefig(io.BytesIO(), format="png")


def robust(**columns):
    t, died = sample(ROWS)
    fitter = ProductLimitFitter(variance="robust")
    return lambda: (
        (f := fitter.fit(t, died, **columns)).survival_function_,
        f.confidence_interval_,
    )


def comparisons():
    """The work, its job, and the name and job of what it is measured against."""
    plain, weights = ("a plain fit", curve("kmfit", ROWS, "continuous")), 0.5 + codes(99) / 50
    yield "10,000 groups in whole days, `overview()`", overview(ROWS, 10_000), *plain
    for kind in ("days", "continuous"):
        yield f"log-rank, 3 groups in 10,000 strata, {kind}", stratified(kind), *plain
    for name, fitter in {
        "beta-product": ProductLimitFitter(ci_method="beta-product"),
        "Herd-Johnson": HerdJohnsonFitter(),
    }.items():
        yield (
            f"{name}, `summary` at three times",
            reading(fitter, lambda f: f.summary(TIMES)),
            *plain,
        )
        for use, read in {
            "quartiles": lambda f: f.quantiles([0.25, 0.5, 0.75]),
            "`plot()`": drawn,
        }.items():
            yield (
                f"{name}, {use}",
                reading(fitter, read),
                "log-log",
                reading(kmfit.KaplanMeierFitter(), read),
            )
    yield "robust variance, sampling weights", robust(weights=weights), *plain
    yield "robust variance, 100,000 clusters", robust(cluster=codes(100_000)), *plain
    yield "robust variance, both", robust(weights=weights, cluster=codes(100_000)), *plain


def main(only=""):
    print("| work | time | against | its time | ratio |\n|---|---|---|---|---|")
    for work, job, peer, peers_job in comparisons():
        if only in work:
            job()  # Imports and the font cache are no part of the work.
            ours, theirs = (measure(one, 2, False)["seconds"] for one in (job, peers_job))
            print(
                f"| {work} | {ours * 1e3:.0f} ms | {peer} | {theirs * 1e3:.0f} ms "
                f"| {ours / theirs:.1f} |"
            )
    if only in "ten times":
        print("\n| ten times the | time | memory |\n|---|---|---|")
        for name, jobs in {
            "rows, 1M to 10M": (curve("kmfit", n, "continuous") for n in (ROWS, 10 * ROWS)),
            "groups of 100, 10,000 to 100,000": (overview(n, n // 100) for n in (ROWS, 10 * ROWS)),
        }.items():
            small, large = (measure(job, 6, True) for job in jobs)
            time, memory = (large[key] / small[key] for key in ("seconds", "peak_extra"))
            print(f"| {name} | {time:.1f} | {memory:.1f} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
