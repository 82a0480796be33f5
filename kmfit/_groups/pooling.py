"""Each group's strata fitted as one, for the curves that go with a stratified test."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kmfit._comparisons.members import Layout, Members
from kmfit._errors import DataError, logging_warnings
from kmfit._groups.fitting import in_turn
from kmfit._inputs.rows import Grouping, Rows
from kmfit._inputs.subjects import by_subject
from kmfit._inputs.tables.event_table import read_event_table
from kmfit._inputs.tables.table import Table
from kmfit._results.record import Record
from kmfit._results.stored import event_counts


@logging_warnings
def pooled(members: Members, layout: Layout, fitter: Any) -> Members:
    """`fitter` is an unfitted copy of the one that made the records."""
    records, first = members.records, members.first
    if len({(r.method, r.curve.settings, r.start_time) for _, r in members.kinds()}) > 1:
        raise DataError("strata= pools each group's strata, so they must be fitted alike.")
    if any(record.counts.losses_first or record.counts.supplied for record in records):
        raise DataError("strata= cannot pool reversed or supplemented fits. Leave it out.")
    keys, names = list(layout.groups), tuple(map(str, layout.groups.names))
    levels = [members.levels[members.names.index(name)] for name in names]
    group = layout.cells.group
    moves = any(
        record.counts.moved is not None for record in records
    )  # Counts do not say where to.
    if (rows := _joined_rows([record.rows for record in records])) is not None:
        lengths = [len(record.rows.died) for record in records if record.rows is not None]
        grouping: Any = Grouping(names, levels, keys, np.repeat(group, lengths))
        if "id" in rows.extra:  # A subject may have rows in several strata.
            rows, grouping = by_subject(rows, grouping, first.start_time, may_repeat=True)
        found = list(in_turn(rows, grouping, first.view, fitter._record_for).records)
    elif hasattr(fitter, "fit_group_counts") and not first.robust and not moves:
        found = []
        for place, key in enumerate(keys):
            rows = _counted_rows([records[at] for at in np.flatnonzero(group == place).tolist()])
            found.append(fitter._record_for(rows, first.view.of_group(key)))
    else:
        raise DataError("strata= pools each group's strata, which needs their rows in memory.")
    said = [text for _, record in members.kinds() for text in record.warnings]
    said = list(dict.fromkeys([*said, *found[0].warnings]))
    return Members(keys, names, levels, [replace(record, warnings=said) for record in found])


def _joined_rows(kept: list[Rows | None]) -> Rows | None:
    parts = [rows for rows in kept if rows is not None]
    roles = [{role for role in rows.extra if role not in ("moved", "returning")} for rows in parts]
    kinds = {
        (frozenset(r), p.cause_names, p.weights is None) for r, p in zip(roles, parts, strict=True)
    }
    if len(parts) < len(kept) or len(kinds) > 1:
        return None
    weights = [rows.weights for rows in parts if rows.weights is not None]
    return Rows(
        np.concatenate([rows.durations for rows in parts], dtype=np.float64),
        np.concatenate([rows.died for rows in parts]),
        np.concatenate(weights) if weights else None,
        {role: np.concatenate([rows.extra[role] for rows in parts]) for role in roles[0]},
        parts[0].cause_names,
        origin=parts[0].origin,
    )


def _counted_rows(records: list[Record[Any]]) -> Rows:
    tables = [pd.DataFrame({"event_at": r.counts.ages, **event_counts(r)}) for r in records]
    table = Table(pd.concat(tables, ignore_index=True).fillna(0.0), ("event_at",))
    has_causes = records[0].method.estimand == "incidence"
    rows = read_event_table(table, None, causes=has_causes)
    # Column names are text, so the causes take their own names back.
    causes = {c: None for r in records if has_causes for c in r.all_causes.deaths}
    origin = records[0].origin._replace(counted=True)
    return replace(rows, cause_names=tuple(causes), origin=origin)
