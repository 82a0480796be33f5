"""Dates in their usual spellings."""

import pandas as pd

from kmfit._errors import DataError, warn
from kmfit._inputs.files.numbers import Texts

_TIME = r"(?P<time>(?:[ T]|, )\s*\d{1,2}:\d\d.*)?$"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_ORDINAL = r"(?P<day>\d{1,2})(?:st|nd|rd|th|\.)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_NAME = r"(?P<month>[a-z]{3,9})\.?"
_NUMERIC = rf"^(?P<day>\d{{1,2}})(?P<mark>[-/.]) ?(?P<month>\d{{1,2}})[-/.] ?{_YEAR}{_TIME}"
_CERTAIN = (
    rf"^(?P<year>\d{{4}})[-/.](?P<month>\d{{1,2}})[-/.](?P<day>\d{{1,2}}){_TIME}",
    rf"(?i)^{_WEEKDAY}{_ORDINAL}[- /]?{_NAME},?[- /]?{_YEAR}{_TIME}",
    rf"(?i)^{_WEEKDAY}{_NAME}[- ]{_ORDINAL},?[- ]{_YEAR}{_TIME}",
)
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: str(number)
    for number, name in enumerate(_NAMES.split(), 1)
    for length in (3, 4, None)
}


def evidence(texts: Texts) -> set[bool]:
    """Whether the day comes first, as far as some value proves it."""
    parts = texts.str.extract(_NUMERIC).dropna(subset="day")
    first, second = (parts[name].astype(int) > 12 for name in ("day", "month"))
    return {
        order for order, only in ((True, first & ~second), (False, second & ~first)) if only.any()
    }


def standardised(
    texts: Texts, name: str, dayfirst: bool | None, elsewhere: set[bool]
) -> "Texts | None":
    """Dates as ISO 8601 and any other text as it is; None if most is other text."""
    numeric = texts.str.extract(_NUMERIC).dropna(subset="day")
    certain = [texts.str.extract(pattern).dropna(subset="day") for pattern in _CERTAIN]
    if 2 * sum(map(len, [numeric, *certain])) <= len(texts):
        return None
    if dayfirst is None:
        dayfirst = _settle(texts[numeric.index], numeric, name, elsewhere)
    if not dayfirst:
        numeric = numeric.rename(columns={"day": "month", "month": "day"})
    parts = pd.concat([part for part in (numeric, *certain) if len(part)])
    month = parts["month"].str.lower().map(lambda text: _MONTHS.get(text, text))
    year = parts["year"]
    if (short := year.str.len() == 2).any():
        warn(f"column {name!r} has two-digit years, read as 1969 to 2068.")
        year = year.mask(short, (year >= "69").map({True: "19", False: "20"}) + year)
    day = year + "-" + month.str.zfill(2) + "-" + parts["day"].str.zfill(2)
    written = day + parts["time"].map(_clock, na_action="ignore").astype(object).where(
        parts["time"].notna(), ""
    )
    valid = pd.to_datetime(written, format="ISO8601", utc=True, errors="coerce").notna()
    return written[valid].reindex(texts.index).where(lambda found: found.notna(), texts)


def _clock(time: str) -> str:
    hour, rest = time.strip(" ,T").split(":", 1)
    rest = rest.upper().replace("UTC", "Z").replace(" ", "")
    if rest.endswith(("AM", "PM")):
        hour, rest = str(int(hour) % 12 + 12 * rest.endswith("PM")), rest[:-2]
    return f" {hour:0>2}:{rest}"


def _settle(dates: Texts, parts: pd.DataFrame, name: str, elsewhere: set[bool]) -> bool:
    own = evidence(dates)
    if len(own) == 2:
        raise DataError(
            f"column {name!r} has some dates with the day first and some with the month first. "
            "Write them all one way, best as 2020-01-31."
        )
    if len(proved := own or elsewhere) == 1:
        return next(iter(proved))
    # Dates with dots always have the day first.
    doubtful = dates[
        (parts["day"].astype(int) != parts["month"].astype(int)) & (parts["mark"] != ".")
    ]
    if len(doubtful):
        raise DataError(
            f"column {name!r}: in {doubtful.iloc[0]!r} either the day or the month could come "
            "first. Say which with dayfirst=True or dayfirst=False."
        )
    return True
