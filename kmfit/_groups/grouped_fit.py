"""The container for one fit per group."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import pandas as pd

from kmfit._comparisons.members import Members
from kmfit._errors import DataError
from kmfit._groups.base import FitterT
from kmfit._groups.plots import GroupPlots
from kmfit._groups.tables import GroupTables
from kmfit._results.description import facts, html_table
from kmfit._results.record import require_same_unit
from kmfit._results.results import Results, holding, record_of

if TYPE_CHECKING:
    pass

_GROUPS_SHOWN = 20


class GroupedFit(GroupTables[FitterT], GroupPlots[FitterT]):
    """A read-only mapping from group to fitter, with the comparisons between them.

    `fit_groups` makes one, with its groups in categorical order or else sorted.

    Parameters
    ----------
    fits : dict
        Fitted fitters by group, kept in the order given. They are copied, so a later
        refit changes nothing here, and a fit without a label takes its group's.
    names : str or list of str, optional
        What the groups are by; several names go with keys that are tuples.

    Examples
    --------
    >>> from kmfit import GroupedFit, ProductLimitFitter
    >>> old, new = ProductLimitFitter().fit([1, 2, 3]), ProductLimitFitter().fit([2, 4, 6])
    >>> GroupedFit({"old": old, "new": new}).overview()["median"].to_dict()
    {'old': 2.0, 'new': 4.0}
    """

    def __init__(
        self, fits: Mapping[Any, FitterT], names: str | Sequence[str] | None = None
    ) -> None:
        if not fits:
            raise DataError("A GroupedFit needs at least one fit.")
        if len({id(fit) for fit in fits.values()}) < len(fits):
            raise DataError(
                "The same fitter stands for several groups, so all would have its last fit. "
                "Make a new fitter for each group, or use fit_groups."
            )
        records = []
        for key, fit in fits.items():
            if not isinstance(fit, Results):
                raise TypeError(f"Group {key!r} holds {type(fit).__name__}, not a fitter.")
            record = record_of(fit)
            records.append(
                record
                if record.is_labelled and record.view.prefix is None
                else record.in_group(key)
            )
        named = (names,) if isinstance(names, str) else tuple(names or ["group"])
        keys = [key if len(named) > 1 else (key,) for key in fits]
        if not all(isinstance(key, tuple) and len(key) == len(named) for key in keys):
            raise ValueError(f"With names={named!r}, each key must be a tuple of {len(named)}.")
        levels = [list(dict.fromkeys(parts)) for parts in zip(*keys, strict=True)]
        require_same_unit(records)
        templates = [holding(fit, None) for fit in fits.values()]
        self._hold(Members(list(fits), named, levels, records), templates)

    def _short_table(self) -> tuple[str, pd.DataFrame]:
        shown = list(islice(self._members.records, _GROUPS_SHOWN))
        title = f"GroupedFit: {len(self):,} groups by {', '.join(self._members.names)}"
        title += f" (the first {len(shown)})" if len(shown) < len(self) else ""
        index = self._members.labels()[: len(shown)]
        return title, pd.DataFrame([facts(record) for record in shown], index)

    def __repr__(self) -> str:
        title, table = self._short_table()
        return f"{title}\n{table.to_string()}"

    def _repr_html_(self) -> str:
        return html_table(*self._short_table())


def grouped(members: Members, template: FitterT) -> GroupedFit[FitterT]:
    """For `fit_groups`, whose records are new and need no checking."""
    made: GroupedFit[FitterT] = GroupedFit.__new__(GroupedFit)
    made._hold(members, [template] * len(members.keys))
    return made
