"""The fits of a `GroupedFit`, with the checks that the tests between them share."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from kmfit._errors import DataError, listing
from kmfit._fitters.base import Fitter


def key_index(keys: Iterable[Any], names: Sequence[str]) -> "pd.Index[Any]":
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(list(keys), names=list(names))
    index: pd.Index[Any] = pd.Index(list(keys), name=names[0], tupleize_cols=False)
    return index


class Layout(NamedTuple):
    """The groups compared and, for each stratum, their fits: None where one has no rows."""

    groups: "pd.Index[Any]"
    strata: list[list[Fitter[Any] | None]]


class Members(NamedTuple):
    """`levels` holds, for each name, its values in order."""

    fits: dict[Any, Fitter[Any]]
    names: tuple[str, ...]
    levels: list[list[Any]]

    @property
    def first(self) -> Fitter[Any]:
        return next(iter(self.fits.values()))

    def labels(self) -> "pd.Index[Any]":
        return key_index(self.fits, self.names)

    def layout(self, strata: str | Sequence[str] | None) -> Layout:
        """Split the `by` columns into those that make strata and those that are compared."""
        held = [strata] if isinstance(strata, str) else list(strata or [])
        if unknown := [name for name in held if name not in self.names]:
            raise ValueError(
                f"strata= names {listing(unknown)}, but the groups are by {listing(self.names)}. "
                "Add it to by= in fit_groups."
            )
        compared = [name for name in self.names if name not in held]
        if not compared:
            raise ValueError("strata= takes up every by= column, which leaves nothing to compare.")
        cells: dict[tuple[Any, ...], dict[Any, Fitter[Any]]] = {}
        for key, fit in self.fits.items():
            parts = dict(zip(self.names, key if len(self.names) > 1 else [key], strict=True))
            group = tuple(parts[name] for name in compared)
            stratum = cells.setdefault(tuple(parts[name] for name in held), {})
            stratum[group] = fit
        ranks = [dict(zip(values, range(len(values)), strict=True)) for values in self.levels]
        ranks = [ranks[self.names.index(name)] for name in compared]
        groups = sorted(
            {group for stratum in cells.values() for group in stratum},
            key=lambda group: [rank[part] for rank, part in zip(ranks, group, strict=True)],
        )
        keys = groups if len(compared) > 1 else [group[0] for group in groups]
        require_two(keys)
        fits = [[stratum.get(group) for group in groups] for stratum in cells.values()]
        return Layout(key_index(keys, compared), fits)


def require_two(groups: Sequence[Any]) -> None:
    if len(groups) < 2:
        raise DataError(
            f"A comparison needs two groups with rows; there is only {listing(groups)}."
        )
