"""Times the comparisons between groups against their peers. All data are simulated.

python tests/benchmarks/comparisons.py [PYTHON_WITH_LIFELINES]
"""

import json
import shutil
import subprocess
import sys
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


def stratified():
    t, event = workloads.sample(MILLION)
    generator = np.random.default_rng(1)
    group, site = generator.integers(3, size=MILLION), generator.integers(10_000, size=MILLION)
    data = {"t": t * (1 + group / 10), "event": event, "group": group, "site": site}

    def job():
        groups = ProductLimitFitter().fit_groups("t", "event", data=data, by=["group", "site"])
        return groups.logrank(strata="site")

    ours, plain = seconds(job), seconds(workloads.curve("kmfit", MILLION, "continuous"))
    work = "log-rank, 1M rows, 3 groups in 10,000 strata, fit included"
    row(work, ours, f"the time of {ours / plain:.1f} plain fits")


def two_groups(peer):
    ours, against = seconds(workloads.logrank("kmfit", MILLION)), ""
    if peer:
        code = (
            "import time, workloads; job = workloads.logrank('lifelines', 1_000_000); "
            "began = time.process_time(); job(); print(time.process_time() - began)"
        )
        theirs = json.loads(subprocess.check_output([peer, "-c", code], cwd=Path(__file__).parent))
        against = f"{theirs / ours:.1f} times as fast as lifelines"
    row("log-rank, 1M rows, 2 groups, fit included", ours, against)


def permutation():
    t, event = workloads.sample(220)
    groups = ProductLimitFitter().fit_groups(t, event, by=np.arange(220) < 20)
    for name, job in (
        ("log-rank", lambda: groups.logrank(method="permutation")),
        ("restricted mean", lambda: groups.compare_means(700, method="permutation")),
    ):
        row(f"{name}, 9,999 relabellings of 220 subjects", seconds(job, 2))


if __name__ == "__main__":
    hazard_ratio()
    stratified()
    two_groups(sys.argv[1] if len(sys.argv) > 1 else None)
    permutation()
