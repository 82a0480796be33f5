"""Redraw each figure of the README and the manual from the example above it.

Name some pages, such as `gallery.md`, to redraw only theirs.
"""

import contextlib
import sys
import tempfile

from matplotlib import pyplot
from pages import PAGES, run_examples

PIXELS_WIDE = 760

if __name__ == "__main__":
    pyplot.switch_backend("Agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in PAGES:
            for path in run_examples(page) if page.name in (sys.argv[1:] or [page.name]) else ():
                dpi = min(max(PIXELS_WIDE / pyplot.gcf().get_figwidth(), 110), 150)
                pyplot.savefig(
                    path, dpi=round(dpi), bbox_inches="tight", metadata={"Software": None}
                )
