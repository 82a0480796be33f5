"""Labelling arrays as pandas objects."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from kmfit._types import Array, Floats


@lru_cache(maxsize=256)
def _header(names: tuple[str, ...]) -> "pd.Index[str]":
    # Building an index of strings takes longer than a whole small fit.
    return pd.Index(names)


def age_index(ages: Floats, name: str = "timeline") -> "pd.Index[float]":
    return pd.Index(ages, name=name, copy=False)


def frame(rows: Floats, index: "pd.Index[Any]", *names: str) -> pd.DataFrame:
    """A frame that takes over `rows`, an array with one row for each column named."""
    block = np.atleast_2d(rows).T
    return pd.DataFrame(block, index=index, columns=_header(names).view(), copy=False)


def as_counts(values: Floats) -> Array:
    """Integers, unless weights have made the counts fractional."""
    is_whole = np.array_equal(values, np.floor(values)) and np.all(values < 2.0**62)
    return values.astype(np.int64) if is_whole else values.copy()


def counts_frame(columns: Mapping[str, Floats], index: "pd.Index[Any]") -> pd.DataFrame:
    return pd.DataFrame({name: as_counts(held) for name, held in columns.items()}, index=index)


def readable(value: Any) -> str:
    """A table cell as people read it."""
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return "undefined"
    if value == np.inf:
        return "not reached"
    return f"{value:.0f}" if value % 1 == 0 and value < 1e15 else f"{value:.6g}"
