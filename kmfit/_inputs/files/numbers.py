"""Numbers written with either decimal mark, and with marks between the thousands."""

import re
from typing import TypeAlias

import pandas as pd

from kmfit._errors import DataError

Texts: TypeAlias = "pd.Series[str]"
PLAIN = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[Ii]nf(?:inity)?)"


# By decimal mark: what may then stand between the thousands.
_THOUSANDS = {".": "[, '\u2019]", ",": "[. '\u2019]"}
Readable: TypeAlias = "dict[str, pd.Series[bool]]"


def _pattern(decimal: str) -> str:
    point, between = re.escape(decimal), _THOUSANDS[decimal]
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{between}\d{{3}})+)"
    digits = rf"(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"
    return rf"[-+\u2212]?(?:{digits}|[Ii]nf(?:inity)?)(?:\s*[+*])?"


def _readable(texts: Texts) -> Readable:
    return {decimal: texts.str.fullmatch(_pattern(decimal)) for decimal in ".,"}


def evidence(texts: Texts) -> set[str]:
    """The decimal marks that some value in a column of numbers proves."""
    readable = _readable(texts)
    return _proved(readable) if (readable["."] | readable[","]).all() else set()


def _proved(readable: Readable) -> set[str]:
    point, comma = readable.values()
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def standardised(
    texts: Texts, name: str, decimal: str | None, elsewhere: set[str], semicolons: bool
) -> "Texts | None":
    """Numbers as Python writes them and any other text as it is; None if most is other text."""
    readable = _readable(texts)
    is_number = readable["."] | readable[","]
    if 2 * is_number.sum() <= len(texts):
        return None
    if decimal is None:
        of_numbers = {mark: fits[is_number] for mark, fits in readable.items()}
        decimal = _settle(texts[is_number], of_numbers, name, elsewhere, semicolons)
    plain = texts.str.replace(_THOUSANDS[decimal], "", regex=True).str.replace(",", ".")
    return plain.str.replace("\u2212", "-").where(readable[decimal], texts)


def _settle(
    numbers: Texts, readable: Readable, name: str, elsewhere: set[str], semicolons: bool
) -> str:
    own = _proved(readable)
    if len(own) == 2:
        point, comma = readable.values()
        raise DataError(
            f"column {name!r} mixes decimal marks, as in {numbers[~comma].iloc[0]!r} and "
            f"{numbers[~point].iloc[0]!r}. Use one of them throughout."
        )
    if len(proved := own or elsewhere) == 1:
        return next(iter(proved))
    # 1.234 is read as usual, except in the files of those who write 1.234 for a thousand.
    doubtful = numbers[numbers.str.contains("[.,]" if semicolons or proved else ",")]
    if len(doubtful):
        raise DataError(
            f"column {name!r}: in {doubtful.iloc[0]!r} the mark could be a decimal one or stand "
            "between thousands. Say which the file uses with decimal=',' or decimal='.'."
        )
    return "."
