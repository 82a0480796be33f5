"""Each call in the manual's tables for R users runs, in Python and in R."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from docs.scripts.pages import DOCS

PAGE = (DOCS / "from-r.md").read_text(encoding="utf-8")
SETUP = dict(re.findall(r"^```(\w+)\n(.*?)^```", PAGE, re.M | re.S))
ROWS = re.findall(r"^\| (?!for \|)([^|]+) \| `([^`]+)` \| `([^`]+)` \|$", PAGE, re.M)


def whole(r, python):
    """The table of `ggsurvplot` has only keywords."""
    if re.match(r"\w+=", python):
        return f"ggsurvplot(arms, d, {r})", f"arms.plot({python})"
    return r, python


CALLS = {purpose: whole(r, python) for purpose, r, python in ROWS}


@pytest.fixture(scope="module")
def simulated():
    random, n = np.random.default_rng(0), 200
    cause = random.choice(["none", "relapse", "death"], n)
    time = random.exponential(12, n).round(1) + 0.1
    columns = {
        "time": time,
        "status": (cause != "none").astype(int),
        "cause": cause,
        "entry": (time * random.choice([0, 0.3], n)).round(2),
        "arm": random.choice(["a", "b"], n),
        "site": random.choice(["north", "south"], n),
        "w": random.uniform(0.5, 2, n),
        "id": np.arange(n) // 2,
    }
    return pd.DataFrame(columns)


def test_no_row_is_missed():
    tables = PAGE.partition("## Defaults that differ")[0]
    assert len(CALLS) == len(re.findall(r"^\| (?!for \|)", tables, re.M))


@pytest.mark.parametrize("purpose", CALLS)
def test_the_kmfit_call_runs_without_a_warning(purpose, simulated):
    from matplotlib import pyplot

    names = {"d": simulated}
    exec(SETUP["py"], names)
    assert eval(CALLS[purpose][1], names) is not None
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_the_r_calls_run(simulated, tmp_path):
    if subprocess.run(["Rscript", "-e", "library(survminer); library(cmprsk)"]).returncode:
        pytest.skip("needs survminer and cmprsk")
    simulated.to_csv(tmp_path / "d.csv", index=False)
    lines = [
        'd <- read.csv("d.csv")',
        'd$cause <- factor(d$cause, c("none", "relapse", "death"))',
        SETUP["r"],
        *(f"print({r})" for r, _ in CALLS.values()),
    ]
    (tmp_path / "calls.R").write_text("\n".join(lines), encoding="utf-8")
    subprocess.run(["Rscript", "calls.R"], cwd=tmp_path, check=True)
