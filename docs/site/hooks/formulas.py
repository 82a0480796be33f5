"""Turn formulas into MathML as the site is built, so that a browser needs no script for them."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

# What pymdownx.arithmatex leaves for $...$ and $$...$$.
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
_ROW_GAP = re.compile(r"(?<=\\\\)\[[\d.]+[a-z]{2}\]")  # The converter would print it.


def mathml(latex: str, *, block: bool) -> str:
    latex = _ROW_GAP.sub("", latex)
    markup = convert(latex.strip(), display="block" if block else "inline")
    if unknown := re.search(r"\\[a-zA-Z]+", markup):  # The converter passes these on as text.
        raise PluginError(f"Cannot typeset {unknown[0]} in the formula {latex!r}.")
    return f'<div class="formula">{markup}</div>' if block else markup


def on_page_content(content: str, **_) -> str:
    return _FORMULA.sub(
        lambda found: mathml(html.unescape(found[2]), block=found[1] == "div"), content
    )
