import os

# Before NumPy loads: its idle threads would take the cores from the other test processes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib
import pytest
from matplotlib import pyplot

from kmfit import ProductLimitFitter
from kmfit.datasets import load_six_mp

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def arms():
    return ProductLimitFitter().fit_groups("duration", "event", data=load_six_mp(), by="arm")
