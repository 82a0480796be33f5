"""From cells of text to typed columns. The work is done once for each distinct value."""

import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kmfit._errors import DataError
from kmfit._inputs.files import calendar, numbers
from kmfit._inputs.files.numbers import Texts
from kmfit._inputs.memory.columns import Column
from kmfit._inputs.memory.dates import to_moments
from kmfit._inputs.missing import MARKS
from kmfit._types import Bools, Ints

_YES = ("yes", "true", "y", "wahr", "vrai", "verdadero")
_NO = ("no", "false", "n", "falsch", "faux", "falso")
_SAMPLED = 2_000


def tidy(text: str) -> str:
    """With one form for each accent and each space, and none around the ends."""
    text = unicodedata.normalize("NFC", text.replace("\u00a0", " ").replace("\u202f", " "))
    return text.strip().strip("\u200b\ufeff")


class Cells(NamedTuple):
    """One column. `texts` is indexed by code, and leaves out the missing values.

    `typed` marks those that a spreadsheet had already stored as numbers or dates.
    """

    codes: Ints
    texts: Texts
    typed: "pd.Series[bool]"
    filled: Bools  # by row: whether the cell holds anything at all

    @classmethod
    def of(cls, column: "pd.Series[Any]") -> "Cells":
        codes, found = pd.factorize(column)
        texts = pd.Series([tidy(str(value)) for value in found], dtype=object)
        typed = pd.Series([not isinstance(value, str) for value in found], dtype=bool)
        present = ~texts.str.lower().isin(MARKS)
        return cls(codes, texts[present], typed[present], np.append(texts != "", False)[codes])

    @property
    def written(self) -> Texts:
        return self.texts[~self.typed]


class Conventions(NamedTuple):
    """What the user says of a file, and what its own values prove."""

    decimal: str | None
    dayfirst: bool | None
    semicolons: bool
    decimal_evidence: set[str]
    dayfirst_evidence: set[bool]

    @classmethod
    def of(
        cls, columns: Iterable[Cells], decimal: str | None, dayfirst: bool | None, semicolons: bool
    ) -> "Conventions":
        samples = [cells.written.head(_SAMPLED) for cells in columns]
        marks = {mark for texts in samples for mark in numbers.evidence(texts)}
        orders = {order for texts in samples for order in calendar.evidence(texts)}
        return cls(decimal, dayfirst, semicolons, marks, orders)


def typed_column(cells: Cells, name: str, conventions: Conventions) -> "pd.Series[Any]":
    values = _typed_values(cells, name, conventions)
    if values.dtype == bool and not np.isin(cells.codes, values.index).all():
        values = values.astype("boolean")
    return values.reindex(cells.codes).reset_index(drop=True)


def label_column(cells: Cells, name: str, conventions: Conventions) -> "pd.Series[Any]":
    """As text, unless numbers or dates keep every label apart: 3.1 and 3.10 are two groups."""
    texts = cells.texts
    with suppress(DataError):
        values = _typed_values(cells, name, conventions)
        if values.dtype == bool:  # Yes and YES are one group, under the first spelling.
            texts = texts.groupby(values).transform("first")
        elif values.nunique() == texts.nunique():
            return values.reindex(cells.codes).reset_index(drop=True)
    return texts.reindex(cells.codes).reset_index(drop=True)


def _typed_values(cells: Cells, name: str, given: Conventions) -> "pd.Series[Any]":
    texts, written = cells.texts, cells.written
    if texts.empty:
        return texts.astype(float)
    lower = texts.str.lower()
    if lower.isin(_YES + _NO).any() and lower.isin((*_YES, *_NO, "0", "1")).all():
        return lower.isin((*_YES, "1"))
    standard = numbers.standardised(
        written, name, given.decimal, given.decimal_evidence, given.semicolons
    )
    if standard is None:
        standard = calendar.standardised(written, name, given.dayfirst, given.dayfirst_evidence)
    if standard is not None:
        texts = texts.where(cells.typed, standard)
    elif len(written):
        return pd.Series(texts.tolist(), texts.index)

    if texts.str.fullmatch(r"[-+]?\d+").all():
        if texts.str.len().max() <= 18:  # Longer ones are identifiers, and stay text.
            return texts.astype(np.int64)
    elif texts.str.fullmatch(numbers.PLAIN).all():
        return texts.astype(np.float64)
    elif texts.str.match(r"\d{4}-\d\d-\d\d").all():
        try:
            moments, zoned = to_moments(Column(name, texts))
        except DataError:
            pass  # It stays text, and whatever needs dates names the rows.
        else:
            return pd.Series(pd.DatetimeIndex(moments, tz="UTC" if zoned else None), texts.index)
    elif cells.typed.all() and texts.str.match(r"-?\d+ days? ").all():
        return pd.to_timedelta(texts)
    return pd.Series(texts.tolist(), texts.index)
