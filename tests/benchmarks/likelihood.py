"""Likelihood limits on simulated data, beside the bootstrap of release 0.1.0.

The release is taken from the repository's history, and timed in a process of its own.
Pass words to run only the workloads whose names have one of them.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import stats

from kmfit import RenewalRTFitter, TurnbullFitter, simulate

RELEASE = "b3404d3"
LIFE = stats.weibull_min(1.5, scale=110)


def windows(n, length, resolution=None):
    log = simulate.renewal_windows(n, LIFE, length, resolution=resolution)
    return lambda **options: RenewalRTFitter(**options).fit_windows(*log), length


def visits(n, number, fixed=False):
    generator = np.random.default_rng(0)
    event, seen = LIFE.isf(generator.random((n, 1))), generator.uniform(0, 250, (n, number))
    if fixed:  # A fifth of the visits are missed.
        seen = np.where(seen < 50, np.nan, np.linspace(0, 250, number + 1)[1:])
    ends = np.where(seen < event, seen, 0).max(1), np.where(seen >= event, seen, np.inf).min(1)
    return lambda **options: TurnbullFitter(**options).fit_intervals(*ends), 200


def right_censored(n):
    rows = simulate.censored_sample(n, LIFE, stats.uniform(0, 400))
    return lambda **options: TurnbullFitter(**options).fit(rows.duration, rows.event), 200


WORKLOADS = {
    "renewal, 200 windows of 25": lambda: windows(200, 25),
    "renewal, 200 windows of 100, whole days": lambda: windows(200, 100, 1),
    "renewal, 2,000 windows of 100": lambda: windows(2000, 100),
    "Turnbull, 1,000 of current status": lambda: visits(1000, 1),
    "Turnbull, 1,000 with five random visits": lambda: visits(1000, 5),
    "Turnbull, 1,000 with ten fixed visits": lambda: visits(1000, 10, fixed=True),
    "Turnbull, 1,000 right-censored": lambda: right_censored(1000),
}


def seconds(fit, read):
    began = time.process_time()
    read(fit)
    return time.process_time() - began


def timings(name, released):
    fit, span = WORKLOADS[name]()
    times = np.array([0.2, 0.5, 0.8]) * span
    fit(bootstrap=2).summary(times)  # Imports are no part of the work.
    found = {"`summary` at three times": seconds(fit(), lambda one: one.summary(times))}
    if not released:  # There, each of these is the same 200 refits.
        found["the same with `bootstrap=0`"] = seconds(
            fit(bootstrap=0), lambda one: one.summary(times)
        )
        found["the whole band"] = seconds(fit(), lambda one: one.confidence_interval_)
    return found


def main(words):
    print("| work | measured | ratio to 0.1.0's bootstrap |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        root = Path(__file__).resolve().parents[2]
        archive = subprocess.check_output(["git", "archive", RELEASE, "kmfit"], cwd=root)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for name in WORKLOADS:
            if words and not any(word in name for word in words):
                continue
            command = [sys.executable, __file__, "--released", name]
            printed = subprocess.check_output(command, env={**os.environ, "PYTHONPATH": folder})
            (peer,) = json.loads(printed).values()
            for work, own in timings(name, released=False).items():
                print(
                    f"| {name}: {work} | {own:.3g} s against {peer:.3g} s | {own / peer:.2f} |",
                    flush=True,
                )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--released"]:
        print(json.dumps(timings(sys.argv[2], released=True)))
    else:
        main(sys.argv[1:])
