"""From bytes to text, in the encoding that the bytes show."""

import codecs
import re
import warnings
from collections.abc import Callable

from ..._core import DataWarning, InputError, require

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_CYRILLIC_WORDS = re.compile(rb"[\xc0-\xff][\xe0-\xff]{2,}( [\xc0-\xff][\xe0-\xff]*)*")
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xc0-\xff\xa0\xb0\xb2\xb5\u20ac\u2013\u2014\u2019"
    r"\u0152\u0153\u0160\u0161\u017d\u017e]"
    r"|[\xc0-\xff]{3}"
)


def _warn(note: str) -> None:
    warnings.warn(note, DataWarning, stacklevel=3)


def decode_text(
    data: bytes, encoding: str | None = None, note: Callable[[str], None] = _warn
) -> str:
    """The text, without a byte-order mark. ``note`` is told if a legacy code page was guessed.

    >>> decode_text("rho = 0.16".encode("utf-16"))
    'rho = 0.16'
    """
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:100].count(0) > len(data[:100]) / 3:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff").rstrip("\x1a")
    except LookupError:
        raise InputError(f"there is no encoding called {encoding!r}") from None
    except UnicodeDecodeError as error:
        require(
            not encoding, f"byte {error.start} is not {encoding}: is the file cut off or damaged?"
        )
    foreign = {word for word in re.findall(rb"[A-Za-z\x80-\xff]+", data) if not word.isascii()}
    words = b" ".join(sorted(foreign))
    encoding = _code_page(words)
    example = words.decode(encoding, "replace")[:40]
    note(f"text was read as {encoding} ('{example}'); if wrongly, give encoding=")
    return data.decode(encoding, "replace").rstrip("\x1a")


def _code_page(words: bytes) -> str:
    """Detection is unreliable on a few words, so the commonest page stands if it reads well."""
    if _CYRILLIC_WORDS.fullmatch(words):
        return "cp1251"
    if not _NOT_WESTERN.search(words.decode("cp1252", "replace")):
        return "cp1252"
    from charset_normalizer import from_bytes

    pages = ["cp1250", "cp1251", "cp1252", "cp850", "mac_roman", "cp932", "gbk", "cp949"]
    best = from_bytes(words, cp_isolation=pages).best()
    if best is None:
        raise InputError("this is not text in a known encoding; give it in encoding=")
    return best.encoding
