"""Writing the command's files: all of them whole, or none."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from kmfit import AalenJohansenFitter, DataError, GroupedFit
from kmfit._inputs.files.writing import Writer, check_writable, write_whole

PLOT_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")
_MOST_GROUPS_IN_TABLE = 12


def check_outputs(source: str | None, outputs: Sequence[Path], plot: Path | None) -> None:
    if plot is not None and plot.suffix.lower() not in PLOT_FORMATS:
        raise ValueError(f"--plot {plot} must end in .png, .svg or .pdf.")
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise ValueError("--plot and --csv name the same file. Give each its own.")
    for path in outputs:
        if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet"):
            raise ValueError(f"{path} would hold CSV text. End its name in .csv.")
        if source is not None and path.exists() and path.samefile(source):
            raise ValueError(f"{path} is the input, and is never overwritten. Choose another name.")
        check_writable(path)


def write_all(writers: dict[Path, Writer]) -> list[str]:
    done = [f"{'Replaced' if path.exists() else 'Wrote'} {path}" for path in writers]
    write_whole(writers)
    return done


def save_plot(groups: GroupedFit[Any], path: Path, time_unit: str | None) -> None:
    from matplotlib.figure import Figure

    with_table = len(groups) <= _MOST_GROUPS_IN_TABLE
    figure = Figure(figsize=(7, 4.4 + 0.4 * len(groups) * with_table), layout="constrained")
    testable = False
    if not isinstance(next(iter(groups.values())), AalenJohansenFitter):
        with suppress(DataError):  # The printed report says why there is none.
            testable = bool(groups.logrank())
    groups.plot(
        figure.subplots(),
        at_risk_counts=with_table,
        show_p_value=testable,
        xlabel=None if time_unit is None else f"Time ({time_unit})",
    )
    figure.savefig(path, dpi=150)
