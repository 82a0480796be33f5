"""Labels that make a group of their own by accident."""

from typing import Any

import pandas as pd

from kmfit._errors import listing, warn
from kmfit._inputs.memory.columns import Column
from kmfit._inputs.missing import MARKS

# North America, a genotype and the like are real groups.
_NO_LABEL = MARKS - {"na", "nat", "null", "--"}
_IF_MEANT = "If they are meant, pass by= as an ordered Categorical, or an engine's enum."


def warn_of_labels(column: Column, found: list[Any]) -> None:
    """`found` are the column's distinct values."""
    dtype = column.values.dtype
    if dtype.kind not in "OUT" or (isinstance(dtype, pd.CategoricalDtype) and dtype.ordered):
        return
    texts = [value for value in found if isinstance(value, str)]
    folded = [" ".join(text.casefold().split()) for text in texts]
    different = set(folded)
    if not different.isdisjoint(_NO_LABEL):
        blank = [text for text, fold in zip(texts, folded, strict=True) if fold in _NO_LABEL]
        warn(
            f"{column.name} has blank or missing labels ({listing(blank)}), fitted as groups. To "
            f"leave those rows out, make them None and pass drop_invalid=True. {_IF_MEANT}"
        )
    if len(different) < len(folded):
        spellings = pd.Series(texts, folded)
        alike = spellings[spellings.index.duplicated(keep=False)].sort_index(kind="stable")
        warn(
            f"{column.name} has labels that differ only in spaces or letter case "
            f"({listing(alike)}), fitted as separate groups. Spell them alike. {_IF_MEANT}"
        )
