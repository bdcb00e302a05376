"""Files that people write: their bytes and their encoding."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from fastbcbf.errors import InputError

# UTF-32's marks start with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _encoding(data: bytes) -> str | None:
    """The encoding that the bytes show, unless it is UTF-8 or Windows-1252."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > len(data[:200]) / 4:  # UTF-16 without a mark: half the bytes of ASCII text are zero.
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _western(data: bytes) -> str:
    """UTF-8, with any other bytes as Windows-1252: a file that two programs have edited can hold both."""
    text = data.decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]+", lambda run: run[0].encode("utf-8", "surrogateescape").decode("cp1252"), text)


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text of a file, with `\\n` for every kind of line end."""
    with suppress(UnicodeDecodeError):
        text = data.decode(encoding) if (encoding := encoding or _encoding(data)) else _western(data)
        # Byte-order marks and the end-of-file character of DOS are no content.
        text = text.lstrip("\ufeff").rstrip("\x1a\0")
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{name} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")
