"""A progress bar that stays hidden unless the work is long."""

import time
from collections.abc import Iterator

DELAY_SECONDS = 2.0


def steps(total: int, description: str) -> Iterator[int]:
    """Count like `range(total)`, with a bar once two seconds have passed."""
    began = time.monotonic()
    for step in range(total):
        if time.monotonic() - began >= DELAY_SECONDS:
            from tqdm import tqdm

            with tqdm(range(step, total), description, total, initial=step, leave=False) as bar:
                yield from bar
            return
        yield step
