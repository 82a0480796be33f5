"""Times the comparisons between groups against their peers. All data are simulated.

python tests/benchmarks/comparisons.py
"""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import workloads

from kmfit import ProductLimitFitter

MILLION = 1_000_000
COXPH = """
library(survival); d <- read.csv(commandArgs(TRUE)); d$group <- factor(d$group)
taken <- system.time(fit <- coxph(Surv(time, event) ~ group, d))
cat(taken[["user.self"]] + taken[["sys.self"]], format(exp(coef(fit)), digits = 12))
"""


def seconds(job, repeats=5):
    times = []
    for _ in range(repeats):
        began = time.process_time()
        job()
        times.append(time.process_time() - began)
    return min(times)


def row(work, taken, against=""):
    print(f"| {work} | {1000 * taken:,.0f} ms | {against} |", flush=True)


def hazard_ratio():
    days, event = workloads.sample(MILLION, "days")
    group = np.arange(MILLION) % 3
    days = np.ceil(days * (1 + group / 10))

    def job():
        return ProductLimitFitter().fit_groups(days, event, by=group).hazard_ratio()

    ours, against = seconds(job), "R is not installed"
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "rows.csv"
            rows = pd.DataFrame({"time": days, "event": event, "group": group})
            rows.astype(int).to_csv(path, index=False)
            printed = subprocess.check_output(["Rscript", "-e", COXPH, path], text=True)
        theirs, *ratios = map(float, printed.split())
        np.testing.assert_allclose(job().table["hazard_ratio"], ratios, rtol=1e-6)
        against = f"{theirs / ours:.0f} times as fast as R's `coxph`"
    row("hazard ratio, 1M rows in whole days, 3 groups, fit included", ours, against)


def permutation():
    t, event = workloads.sample(220)
    groups = ProductLimitFitter().fit_groups(t, event, by=np.arange(220) < 20)
    for name, job in (
        ("log-rank", lambda: groups.logrank(method="permutation")),
        ("restricted mean", lambda: groups.compare_means(700, method="permutation")),
    ):
        row(f"{name}, 9,999 relabellings of 220 subjects", seconds(job, 2))


if __name__ == "__main__":
    print("| work | time | ratio |\n|---|---|---|")
    hazard_ratio()
    permutation()
