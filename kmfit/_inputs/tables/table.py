"""Tables of counts that users bring to `fit_counts`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from kmfit._errors import DataError, listing
from kmfit._inputs import rules
from kmfit._inputs.memory.columns import Column, column_names, pick, shared_labels, to_numbers
from kmfit._types import Bools, Floats, Ints


class Table:
    """A frame or dict of columns, whose named index counts as a column."""

    def __init__(
        self, source: Any, required: Sequence[str], *, title: str = "", may_be_empty: bool = False
    ) -> None:
        if isinstance(source, pd.DataFrame):
            named = [name for name in source.index.names if name not in (None, *source.columns)]
            source = source.reset_index(named) if named else source
        self._source, self._of = source, f" of {title}" if title else ""
        self.names = column_names(source)
        if lacking := [name for name in required if name not in self.names]:
            raise DataError(
                f"The table{self._of} lacks {listing(lacking)}. It needs the columns "
                f"{listing(required)}, and has {listing(self.names, 12)}."
            )
        columns = [pick(name, name, source) for name in required]
        self.labels = shared_labels(columns)
        self.size = len(columns[0].values)
        if self.size == 0 and not may_be_empty:
            raise rules.no_rows()

    def column(self, name: str) -> Column:
        column = pick(name, name, self._source)
        if len(column.values) != self.size:
            raise DataError(f"{column.name} has {len(column.values)} rows, not {self.size}.")
        return column._replace(name=column.name + self._of)

    def split(self, codes: Ints) -> Iterator["Table"]:
        """The rows of each code in turn."""
        columns = {name: np.asarray(self.column(name).values) for name in self.names}
        whole = pd.DataFrame(columns).set_axis(
            pd.RangeIndex(self.size) if self.labels is None else self.labels
        )
        return (Table(part, self.names[:1]) for _, part in whole.groupby(codes))

    def numbers(self, name: str, *, may_be_infinite: bool = False, gaps: bool = False) -> Floats:
        """A new array of non-negative numbers; with `gaps`, some may be missing."""
        values = np.array(to_numbers(self.column(name)), dtype=np.float64)
        self.refuse(np.isnan(values) & (not gaps), name, "missing")
        self.refuse(values < 0, name, "negative")
        self.refuse(np.isinf(values) & (not may_be_infinite), name, "infinite")
        return values

    def optional(self, name: str, *, gaps: bool = False) -> Floats | None:
        return self.numbers(name, gaps=gaps) if name in self.names else None

    def refuse(self, mask: Bools, name: str, problem: str, advice: str = "Correct it.") -> None:
        rules.refuse(mask, self.labels, f"column {name!r}{self._of}", problem, advice)
