"""From the command's options to fitted curves."""

import inspect
from argparse import Namespace
from typing import Any

from kmfit import GroupedFit
from kmfit._cli.arguments import COLUMNS, from_file
from kmfit._cli.options import METHODS, flag
from kmfit._inputs.files.options import FileOptions
from kmfit.datasets import load_six_mp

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
        arguments, by = from_file(options), options.by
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
    about_a_file = ("duration", *COLUMNS, "by", "event_value", "censored_value", "cutoff")
    for name in (*about_a_file, "time_unit", "input_unit", *FileOptions._fields):
        if name != "drop_invalid" and getattr(options, name) is not None:
            raise ValueError(f"{flag(name)} describes a file: give FILE first, before the options.")
    return {"durations": "duration", "events": "event", "data": load_six_mp(), "time_unit": "weeks"}
