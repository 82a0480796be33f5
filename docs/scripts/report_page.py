"""Photograph the HTML report of the 6-MP trial, for docs/report.md. Needs Chromium on the PATH."""

import os
import subprocess
import tempfile
from pathlib import Path

from kmfit import ProductLimitFitter
from kmfit.datasets import load_six_mp

PICTURE = Path(__file__).resolve().parents[1] / "figures" / "report.png"
OFFLINE = ("background-networking", "component-update", "sync", "quic", "gpu")


def main():
    arms = ProductLimitFitter().fit_groups(
        "duration", "event", data=load_six_mp(), by="arm", time_unit="weeks"
    )
    with tempfile.TemporaryDirectory() as folder:
        arms.report(10, reference="placebo").save(page := Path(folder, "report.html"))
        flags = ["--headless", "--no-first-run", *(f"--disable-{name}" for name in OFFLINE)]
        flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        flags += [f"--user-data-dir={folder}", "--window-size=940,1190", "--hide-scrollbars"]
        subprocess.run(["chromium", *flags, f"--screenshot={PICTURE}", page.as_uri()], check=True)


if __name__ == "__main__":
    main()
