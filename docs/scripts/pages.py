"""Running the examples on a page of the manual, and writing results into one."""

import doctest
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

DOCS = Path(__file__).resolve().parent.parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
DOCTEST_FLAGS = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
_EXAMPLE = re.compile(r"^```(python|pycon)\n(.*?)^```\n(?:\n!\[[^]]*\]\((.+?)\))?", re.M | re.S)


def run_examples(page: Path) -> Iterator[Path]:
    """Run a page's examples in order. After one that has a figure under it, yield its path."""
    from matplotlib import rc_context

    with rc_context():  # A style that a page sets ends with the page.
        yield from _run(page)


def _run(page: Path) -> Iterator[Path]:
    from matplotlib import pyplot

    names: dict[str, Any] = {}
    for language, code, figure in _EXAMPLE.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            test = doctest.DocTestParser().get_doctest(code, names, page.name, page.name, 0)
            if doctest.DocTestRunner(optionflags=DOCTEST_FLAGS).run(test, clear_globs=False).failed:
                raise AssertionError(f"An example in {page.name} does not print what it shows.")
            names = test.globs
        if figure:
            yield page.parent / figure
        pyplot.close("all")


def markdown(table: pd.DataFrame) -> str:
    lines = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def write_table(page: str, name: str, table: pd.DataFrame) -> None:
    """Replace what stands between the comments `<!-- name -->` and `<!-- end -->`."""
    path = DOCS / page
    text, found = re.subn(
        rf"(<!-- {name} -->\n).*?(<!-- end -->)",
        lambda match: f"{match[1]}\n{markdown(table)}\n\n{match[2]}",
        path.read_text(encoding="utf-8"),
        flags=re.S,
    )
    if found != 1:
        raise ValueError(f"{page} must have one place for the table {name!r}.")
    path.write_text(text, encoding="utf-8")
