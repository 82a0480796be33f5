"""Redraw each figure of the README and the manual from the example above it."""

import contextlib
import tempfile

from matplotlib import pyplot
from pages import PAGES, run_examples

if __name__ == "__main__":
    pyplot.switch_backend("Agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in PAGES:
            for figure in run_examples(page):
                pyplot.savefig(figure, dpi=100, bbox_inches="tight", metadata={"Software": None})
