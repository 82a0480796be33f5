"""Stored R results, seeded samples and comparisons that the tests share."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parent.parent


def reference(name):
    """What tests/reference/generate.R stored."""
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())["cases"]


def r_sample(name):
    return pd.DataFrame(reference("samples")[name])


def floats(values):
    return np.array(values, dtype=float)


def close(actual, expected, tolerance=1e-12):
    """Absolute tolerance; NaN equals NaN."""
    actual, expected = floats(actual), floats(expected)
    assert actual.size > 0
    assert expected.ndim == 0 or actual.shape == expected.shape
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def as_printed(actual, printed):
    """Each value rounds to the figure printed, given as text to keep its digits."""
    figures = printed.split()
    actual = np.atleast_1d(floats(actual))
    assert len(actual) == len(figures)
    for value, figure in zip(actual, figures, strict=True):
        digits = len(figure.partition(".")[2])
        assert abs(value - float(figure)) <= 0.5001 * 10**-digits, (value, figure)


def random_sample(seed, least=2, most=25):
    """Unsorted; by turns heavily tied with ages of 0, on a half grid, and continuous."""
    generator = np.random.default_rng(seed)
    n = int(generator.integers(least, most + 1))
    durations = [
        generator.integers(0, 6, n).astype(float),
        generator.integers(1, 20, n) / 2,
        generator.exponential(5, n),
    ][seed % 3]
    return durations, generator.random(n) < generator.choice([0.3, 0.7, 0.95])


def random_entry(durations, seed):
    """Entries that often tie with other rows' durations. The longest is there from birth."""
    generator = np.random.default_rng(seed)
    entry = generator.choice(np.append(durations, 0.0), len(durations))
    return np.where((entry < durations) & (durations < durations.max()), entry, 0.0)


def probe_ages(*ages):
    """Every age given, and one between each two."""
    distinct = np.unique(np.concatenate([[0.0], *ages]))
    return np.sort(np.append(distinct, (distinct[1:] + distinct[:-1]) / 2))
