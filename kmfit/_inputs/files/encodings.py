"""From text in any encoding, with any line ends, to UTF-8 that a parser can stream."""

import codecs
import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from kmfit._errors import DataError

Opener = Callable[[], IO[bytes]]
BLOCK = 2**18
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def blocks(file: IO[bytes]) -> Iterator[bytes]:
    """Whole lines, a few thousand at a time."""
    return iter(lambda: file.read(BLOCK) + file.readline(), b"")


def as_utf8(path: Path, encoding: str | None) -> tuple[Opener, bool]:
    """A way to open the text, and whether its encoding had to be assumed."""
    with path.open("rb") as file:
        if encoding in (None, "utf-8", "utf8", "UTF-8") and all(map(_is_plain, blocks(file))):
            return lambda: path.open("rb"), False
    text, assumed = _decode(path.read_bytes(), encoding)
    raw = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").encode()
    return lambda: io.BytesIO(raw), assumed


def _is_plain(block: bytes) -> bool:
    try:
        block.decode()
    except UnicodeDecodeError:
        return False
    lone_return = b"\r" in block and block.count(b"\r") != block.count(b"\r\n")
    return not (lone_return or b"\0" in block or block.endswith(b"\x1a"))


def _decode(raw: bytes, encoding: str | None) -> tuple[str, bool]:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if marked is None and max(even, odd) > len(raw[:2000]) / 4:
        marked = "utf-16-le" if odd > even else "utf-16-be"
    for name in [encoding or marked] if encoding or marked else ["utf-8", "cp1252"]:
        try:
            text = raw.decode(str(name))
        except LookupError:
            raise ValueError(f"encoding={name!r} is not known. Try 'utf-8' or 'cp1252'.") from None
        except UnicodeDecodeError as error:
            if name == "utf-8" and _mostly_utf8(raw):
                line = raw.count(b"\n", 0, error.start) + 1
                raise DataError(
                    f"The file is UTF-8, but line {line} has a byte that is not. Correct that "
                    "line, or name another code page with encoding=."
                ) from None
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a"), name == "cp1252" and encoding is None
        if name == "utf-8" and text.count("\0") < text.count("\n"):
            line = text.count("\n", 0, text.index("\0")) + 1
            raise DataError(f"Line {line} holds a NUL character, which is not text. Remove it.")
    raise DataError(
        f"The file is not {encoding or marked or 'UTF-8 or Windows-1252'} text, nor any other "
        "format that kmfit knows. If it is text, name its code page with encoding=."
    )


def _mostly_utf8(raw: bytes) -> bool:
    text = raw.decode("utf-8", errors="replace")
    damaged = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", errors="ignore")) - damaged >= damaged
