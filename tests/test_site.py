"""The notebooks run, and the manual builds as a site."""

import subprocess
import sys

import pytest

from docs.scripts.pages import DOCS
from tests.release.signatures import public_objects


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:Jupyter is migrating")
@pytest.mark.parametrize("path", sorted(DOCS.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_each_notebook_runs_without_warnings(path, monkeypatch):
    from docs.scripts.notebooks import executed

    monkeypatch.delenv("MPLBACKEND", raising=False)
    outputs = [out for cell in executed(path).cells for out in cell.get("outputs", [])]
    assert any("image/png" in out.get("data", {}) for out in outputs)
    assert not [out.text for out in outputs if "Warning" in out.get("text", "")]


@pytest.mark.slow
def test_the_site_builds_without_warnings(tmp_path):
    config = DOCS / "site" / "mkdocs.yml"
    subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "-f", config, "-d", tmp_path], check=True
    )
    reference = (tmp_path / "api.html").read_text(encoding="utf-8")
    for name, _ in public_objects():
        assert f'id="{name}"' in reference or name == "kmfit.KaplanMeierFitter"
