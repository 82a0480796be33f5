import numpy as np
import pytest

from kmfit import ProductLimitFitter
from kmfit.datasets import load_six_mp


@pytest.fixture(scope="session")
def trial():
    """The 6-MP trial, with invented sites."""
    return load_six_mp().assign(site=np.resize(["x", "y", "y"], 42))


@pytest.fixture(scope="session")
def arms(trial):
    return ProductLimitFitter().fit_groups(
        "duration", "event", data=trial, by="arm", time_unit="weeks"
    )
