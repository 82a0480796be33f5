import pytest

from tests.inputs.engines import ENGINES


@pytest.fixture(
    scope="module", params=[pytest.param(name, marks=marks) for name, (_, marks) in ENGINES.items()]
)
def held(request):
    """Each engine in turn."""
    yield from ENGINES[request.param][0]()


@pytest.fixture
def saved(tmp_path):
    """Saves text, bytes or a sheet's rows, under a name that does not give its kind away."""

    def save(content):
        path = tmp_path / "data"
        if isinstance(content, list):
            book = pytest.importorskip("openpyxl").Workbook()
            for row in content:
                book.active.append(row)
            book.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
