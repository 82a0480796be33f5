"""A wheel, a git URL and an editable install each run the main job, wherever they are run."""

import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow


def run(*command, where=None):
    done = subprocess.run(command, cwd=where, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    for name in ("kmfit", "datasets"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], [*identity, "commit", "-m", "test"]):
        run("git", *step, where=folder)
    return folder


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    """Of an environment that has none of the extras."""
    folder = tmp_path_factory.mktemp("environment")
    run(sys.executable, "-m", "venv", folder)
    return folder / "bin"


@pytest.mark.parametrize("way", ["wheel", "git", "editable"])
def test_the_main_job(checkout, scripts, tmp_path, way):
    run(scripts / "pip", "uninstall", "--yes", "kmfit")
    source = ["--editable", checkout] if way == "editable" else [f"git+{checkout.as_uri()}"]
    if way == "wheel":
        run(scripts / "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, checkout)
        source = list(tmp_path.glob("*.whl"))
    run(scripts / "pip", "install", *source)
    for where in (tmp_path, checkout):
        for command in ([scripts / "kmfit"], [scripts / "python", "-W", "error", "-m", "kmfit"]):
            assert "16.7929" in run(*command, "--plot", tmp_path / "km.png", where=where)
    code = "import importlib.resources as r; print((r.files('kmfit') / 'py.typed').is_file())"
    assert run(scripts / "python", "-c", code, where=tmp_path).strip() == "True"
