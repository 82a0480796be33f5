"""From the command's options to fitted curves."""

import inspect
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from kmfit import GroupedFit, durations_from_dates, parse_lifetimes
from kmfit._cli.options import METHODS, flag
from kmfit._errors import DataError, listing, warn
from kmfit._groups.plots import check_drawable
from kmfit._inputs.events import spelling
from kmfit._inputs.files.cells import Cells, Conventions, typed_column
from kmfit._inputs.files.table import FileOptions, read_numbered
from kmfit.datasets import load_six_mp

_COLUMNS = ("duration", "event", "entry", "weights", "limits", "start", "end")
_CHOICES = ("alpha", "ci_method", "intervals", "start_time", "round_to")


def analyse(options: Namespace) -> GroupedFit[Any]:
    """Without `--by`, there is one group, named "all"."""
    kind = METHODS[options.method]
    settings = {name: getattr(options, name) for name in _CHOICES}
    if len(settings["intervals"] or []) == 1:
        (settings["intervals"],) = settings["intervals"]
    fitter = kind(**_accepted(kind, settings, options.method))
    if options.file is None:
        arguments, by = _six_mp(options), ["arm"]
    else:
        arguments, by = _from_file(options), options.by
    arguments = _accepted(fitter.fit, arguments, options.method)
    if by:
        groups: GroupedFit[Any] = fitter.fit_groups(**arguments, by=by)
        return groups
    return GroupedFit({"all": fitter.fit(**arguments)})


def _accepted(function: Any, arguments: dict[str, Any], method: str) -> dict[str, Any]:
    given = {name: value for name, value in arguments.items() if value is not None}
    for name in given.keys() - inspect.signature(function).parameters.keys():
        raise ValueError(f"{flag(name)} does not go with --method {method}.")
    return given


def _six_mp(options: Namespace) -> dict[str, Any]:
    about_a_file = (*_COLUMNS, "by", "event_value", "censored_value", "cutoff", "time_unit")
    for name in (*about_a_file, *FileOptions._fields):
        if getattr(options, name) is not None:
            raise ValueError(f"{flag(name)} describes a file: give FILE first, before the options.")
    return {"durations": "duration", "events": "event", "data": load_six_mp(), "time_unit": "weeks"}


def _from_file(options: Namespace) -> dict[str, Any]:
    dated = any(getattr(options, name) is not None for name in ("start", "end", "cutoff"))
    if dated == (options.duration is not None) or (dated and None in (options.start, options.end)):
        raise ValueError("Name either the --duration column, or the --start and --end columns.")
    if (options.event_value or options.censored_value) and options.event is None:
        raise ValueError("Name the --event column that holds those values.")
    named = [getattr(options, name) for name in _COLUMNS] + (options.by or [])
    labels = [name for name in options.by or [] if named.count(name) == 1]
    reading = FileOptions(*(getattr(options, name) for name in FileOptions._fields))
    table, conventions = read_numbered(Path(options.file), [n for n in named if n], reading, labels)
    if options.plot and options.by:
        check_drawable(len(table[options.by].drop_duplicates()))
    events = table[options.event] if options.event else None
    arguments = {
        "data": table,
        "durations": options.duration,
        "events": options.event,
        "event_value": _as_in(events, options.event_value, conventions),
        "censored_value": _as_in(events, options.censored_value, conventions),
        "time_unit": options.time_unit,
        **{name: getattr(options, name) for name in ("entry", "weights", "limits", "drop_invalid")},
    }
    if events is not None and arguments["event_value"] is not None:
        losses = events[~events.isin(arguments["event_value"])].dropna().unique()
        if len(losses) > 1:
            warn(f"Every other value of {options.event!r} counts as a loss: {listing(losses)}.")
    if dated:
        return arguments | _from_dates(options, arguments, conventions)
    durations = table[options.duration]
    if durations.dtype.kind == "O":
        lifetimes = parse_lifetimes(durations)
        if events is not None and (lifetimes.event[lifetimes.duration.notna()] == 0).any():
            raise DataError(f"column {options.duration!r} marks its own losses: leave out --event.")
        table[options.duration] = lifetimes.duration
        arguments["events"] = options.event or lifetimes.event
    return arguments


def _typed(texts: list[str], name: str, conventions: Conventions) -> list[Any]:
    return [typed_column(Cells.of(pd.Series([text])), name, conventions)[0] for text in texts]


def _as_in(
    column: "pd.Series[Any] | None", texts: list[str] | None, conventions: Conventions
) -> list[Any] | None:
    """Values from the command line as the column holds them, in any letter case."""
    if column is None or texts is None:
        return None
    if column.dtype.kind != "O":
        return _typed(texts, str(column.name), conventions)
    wanted = set(map(spelling, texts))
    return [value for value in column.dropna().unique() if spelling(value) in wanted] or texts


def _from_dates(
    options: Namespace, arguments: dict[str, Any], conventions: Conventions
) -> dict[str, Any]:
    if options.method == "aalen-johansen":
        raise ValueError("--method aalen-johansen needs --duration, not dates.")
    if options.drop_invalid:
        raise ValueError("--drop-invalid needs --duration: rows with bad dates are never dropped.")
    table = arguments["data"]
    cutoff = options.cutoff and _typed([options.cutoff], "--cutoff", conventions)[0]
    if cutoff is not None and not isinstance(cutoff, pd.Timestamp):
        raise ValueError(f"--cutoff {options.cutoff} is not a date. Write it like 2024-12-31.")
    lifetimes = durations_from_dates(
        table[options.start],
        table[options.end],
        table[options.event] if options.event else None,
        cutoff=cutoff,
        time_unit=options.time_unit or "days",
        event_value=arguments["event_value"],
    )
    changes = {"durations": lifetimes.duration, "events": lifetimes.event, "event_value": None}
    if cutoff is not None and options.method == "reduced-sample" and not options.limits:
        changes["limits"] = lifetimes.limit
    return changes
