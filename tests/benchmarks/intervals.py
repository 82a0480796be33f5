"""Time the small-sample intervals on simulated data, beside the beta-product and the default."""

import time
from functools import partial

import numpy as np

from kmfit import ProductLimitFitter

WORK = {
    "summary at 5 times": lambda fit: fit.summary([0.1, 0.5, 1, 2, 3]),
    "median with limits": lambda fit: fit.quantiles(0.5),
    "limits at every time": lambda fit: fit.confidence_interval_,
}


def seconds(options: dict[str, str], work: str, rows: int) -> float:
    generator = np.random.default_rng(0)
    life, limit = generator.exponential(size=rows), generator.uniform(0, 4, rows)
    fit = partial(ProductLimitFitter(**options).fit, np.minimum(life, limit), life <= limit)
    times = []
    for _ in range(3):
        began = time.process_time()
        WORK[work](fit())
        times.append(time.process_time() - began)
    return min(times)


if __name__ == "__main__":
    for work, rows in zip(WORK, (1_000_000, 1_000_000, 20_000), strict=True):
        for name, choice, peer in (
            ("ci_method", "mid-p", "beta-product"),
            ("variance", "jackknife", "greenwood"),
        ):
            ours, theirs = (seconds({name: one}, work, rows) for one in (choice, peer))
            row = f"{choice}: fit and {work}, {rows:,} rows | {ours:.3f} s"
            print(f"| {row} | {ours / theirs:.1f} times {peer} |")
