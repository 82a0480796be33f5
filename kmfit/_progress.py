"""A progress bar that stays hidden unless the work is long."""

from collections.abc import Iterator

DELAY_SECONDS = 2.0


def steps(total: int, description: str) -> Iterator[int]:
    """Count like `range(total)`, with a bar once two seconds have passed."""
    from tqdm import tqdm

    with tqdm(range(total), desc=description, delay=DELAY_SECONDS, leave=False) as bar:
        yield from bar
