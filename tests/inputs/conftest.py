import pytest

from tests.inputs.engines import ENGINES


@pytest.fixture(
    scope="module", params=[pytest.param(name, marks=marks) for name, (_, marks) in ENGINES.items()]
)
def held(request):
    """Each engine in turn."""
    yield from ENGINES[request.param][0]()
