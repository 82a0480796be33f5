"""Writing the command's files: all of them whole, or none."""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from kmfit import AalenJohansenFitter, DataError, GroupedFit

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
        if path.exists() and not path.is_file():
            raise ValueError(f"{path} is not an ordinary file. Give the name of a file to write.")
        if not path.resolve().parent.is_dir():
            raise ValueError(f"The folder {path.parent} does not exist. Create it first.")


def write_all(writers: dict[Path, Callable[[Path], object]]) -> list[str]:
    """Each is written beside its place, and moved there only when all are complete."""
    with ExitStack() as stack:
        drafts = {}
        for path, write in writers.items():
            folder = tempfile.TemporaryDirectory(prefix=".kmfit-", dir=path.resolve().parent)
            drafts[path] = Path(stack.enter_context(folder), path.name)
            write(drafts[path])
        done = [f"{'Replaced' if path.exists() else 'Wrote'} {path}" for path in drafts]
        for path, draft in drafts.items():
            draft.replace(path.resolve())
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
