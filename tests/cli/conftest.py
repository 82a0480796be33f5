import pytest

from kmfit import datasets
from kmfit._cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    datasets.load_six_mp().to_csv("trial.csv", index=False)

    def run(line, text=None):
        if text is not None:
            (tmp_path / "f.csv").write_text(text)
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run
