"""Running the command. Whatever goes wrong is one line and a non-zero exit."""

import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path

from kmfit._cli.analysis import analyse
from kmfit._cli.options import in_flags, parser
from kmfit._cli.outputs import check_outputs, save_plot, write_all
from kmfit._cli.report import curve_table, report
from kmfit._inputs.files.writing import inert

_SIX_MP = "Weeks in remission under 6-MP and placebo (Freireich and others, 1963)"


def main(arguments: Sequence[str] | None = None) -> int:
    options = parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            text = _run(options)
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            _say(f"warning: {message}")
        print(text, flush=True)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if caught:  # It may explain the error.
            _say(f"warning: {caught[0].message}")
        _say(_described(error))
        return 1
    return 0


def _say(message: str) -> None:
    print(f"kmfit: {in_flags(message)}", file=sys.stderr)


def _described(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, ValueError | TypeError | ImportError):
        return str(error)
    return f"{type(error).__name__}: {error}"


def _run(options: Namespace) -> str:
    plot, csv = (None if name is None else Path(name) for name in (options.plot, options.csv))
    check_outputs(options.file, [path for path in (plot, csv) if path], plot)
    groups = analyse(options)
    ages = options.at and [age for part in options.at for age in part]
    grouped = options.file is None or bool(options.by)
    unit = options.time_unit or ("days" if options.start else None)

    writers: dict[Path, Callable[[Path], object]] = {}
    if plot:
        writers[plot] = lambda path: save_plot(groups, path, unit)
    if csv:
        writers[csv] = lambda path: inert(curve_table(groups, ages, grouped)).to_csv(
            path, index=False
        )
    parts = [_SIX_MP] if options.file is None else []
    if options.duration and not options.event and not groups.overview().censored.any():
        parts.append("There is no --event column, so every row counts as an event.")
    parts.append(report(groups, ages, grouped))
    return "\n\n".join(filter(None, [*parts, "\n".join(write_all(writers))]))
