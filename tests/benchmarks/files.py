"""Time `read_table` beside `pandas.read_csv` on the whole file, and print Markdown.

Times are the best of five, in CPU seconds, in one process. Memory is the rise in a fresh
process's peak resident size, which needs Linux. The data are simulated.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from kmfit import read_table

ROWS = 10**6
DATED = ["start", "end"]
# Name: the columns that kmfit is asked for, and what pandas is told.
WORK = {
    "1,000,000 rows of numbers": (None, {}),
    "the same, whole days and quoted text": (None, {}),
    "the same, semicolons and decimal commas": (None, {"sep": ";", "decimal": ","}),
    "2 of 5,000 columns, 2,000 rows": (["x1", "x4000"], {}),
    "1,000,000 pairs of dates": (None, {"parse_dates": DATED}),
    "1,000,000 pairs of timestamps": (None, {"parse_dates": DATED}),
    "100,000 of those, day first": (None, {"parse_dates": DATED, "date_format": "%d/%m/%Y %H:%M"}),
}


def writers():
    random = np.random.default_rng(0)
    times, events = random.exponential(400, ROWS), random.integers(0, 2, ROWS)
    numbers = pd.DataFrame({"time": times, "event": events, "arm": random.integers(0, 3, ROWS)})
    text = numbers.assign(time=times.astype(int), arm=np.array(["drug", "placebo"])[events])
    wide = pd.DataFrame(random.exponential(9, (2000, 5000)).round(3)).add_prefix("x")
    start = np.datetime64("2015-01-01") + random.integers(0, 10**8, ROWS).astype("m8[s]")
    stamps = pd.DataFrame({"start": start, "end": start + (times * 86400).astype("m8[s]")})
    return [
        (numbers, {}),
        (text, {"quoting": 2}),
        (numbers.round(4), {"sep": ";", "decimal": ","}),
        (wide, {}),
        (stamps.apply(lambda column: column.dt.floor("D")), {}),
        (stamps, {}),
        (stamps.head(10**5), {"date_format": "%d/%m/%Y %H:%M"}),
    ]


def read(reader, name, path):
    columns, options = WORK[name]
    return read_table(path, columns=columns) if reader == "kmfit" else pd.read_csv(path, **options)


def seconds(*work):
    started = time.process_time()
    read(*work)
    return time.process_time() - started


def peak():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def megabytes(*work):
    return float(subprocess.check_output([sys.executable, __file__, *work]))


def main():
    print("| work | kmfit | pandas | time ratio | memory ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        for name, (table, options) in zip(WORK, writers(), strict=True):
            table.to_csv(path, index=False, **options)
            work = [(reader, name, path) for reader in ("kmfit", "pandas")]
            ours, theirs = (read(*each) for each in work)
            pd.testing.assert_frame_equal(ours, theirs[ours.columns], check_dtype=False)
            times = np.min([[seconds(*each) for each in work] for _ in range(5)], axis=0)
            sizes = [megabytes(*each) for each in work]
            cells = [f"{t:.2f} s, {size:.0f} MB" for t, size in zip(times, sizes, strict=True)]
            ratios = [f"{a / b:.2f}\N{MULTIPLICATION SIGN}" for a, b in (times, sizes)]
            print("| " + " | ".join([name, *cells, *ratios]) + " |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        before = peak()
        read(*sys.argv[1:])
        print(peak() - before)
    else:
        main()
