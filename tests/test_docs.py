"""Every example in the docstrings, the README and the manual runs."""

import doctest
import inspect
import re
import shlex

import pandas as pd
import pytest

import kmfit
from docs.scripts.pages import DOCS, DOCTEST_FLAGS, PAGES, run_examples
from kmfit._cli.main import main
from tests.release.signatures import members, public_objects


def docstrings():
    found = {kmfit.__doc__: "kmfit"}
    for name, value in public_objects():
        found.setdefault(inspect.getdoc(value), name)
        for member, held in members(value).items() if inspect.isclass(value) else ():
            if callable(held):
                found.setdefault(inspect.getdoc(held), f"{name}.{member}")
    return [pytest.param(text, id=name) for text, name in found.items()]


@pytest.mark.parametrize("text", docstrings())
def test_each_public_docstring_has_an_example_that_runs(text):
    test = doctest.DocTestParser().get_doctest(text, {}, "docstring", None, 0)
    result = doctest.DocTestRunner(optionflags=DOCTEST_FLAGS).run(test)
    assert result.attempted > 0
    assert result.failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    list(run_examples(page))
    text = page.read_text(encoding="utf-8")
    for block in re.findall(r"^```sh\n(.*?)^```", text, re.M | re.S):
        for arguments in re.findall(r"^kmfit (.*)", block, re.M):
            assert main(shlex.split(arguments)) == 0
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_stored_study_supports_the_claims_about_the_beta_product_and_mid_p():
    keys = ["method", "n", "lifetimes", "losses", "survival"]
    cells = pd.read_csv(DOCS / "results" / "coverage.csv", index_col=keys)
    beta, mid_p, error = cells.loc["beta-product"], cells.loc["mid-p"], 0.005
    assert len(beta) == len(mid_p) == 5 * 4 * 11
    assert beta.query("n <= 50").coverage.min() >= 0.95
    assert beta.coverage.min() >= 0.95 - error
    assert mid_p[["coverage", "quantile_coverage"]].min(axis=None) >= 0.94 - error
    assert (mid_p.mean_width < beta.mean_width).all()
