"""Delimited text: find its encoding, its delimiter and its header."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import timedelta, timezone
from itertools import islice

import pandas as pd

from ..._core import InputError, require
from . import _names as names
from ._values import BLANKS, Reading, decimal_mark

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xc0-\xff\xa0\xb0\xb2\xb5\u20ac\u2013\u2014\u2019"
    r"\u0152\u0153\u0160\u0161\u017d\u017e]"
    r"|[\xc0-\xff]{3}"
)
TITLE_ROWS = 200
NO_HEADER = (
    "no row names a time column; call it valid_time or issue_time, "
    "or map your name to one with columns="
)


def header_score(cells: Sequence[object], reading: Reading) -> int:
    """How many columns of a would-be header are recognised; 0 if none is a time."""
    roles = {names.role(cell, reading.columns) for cell in cells}
    if len(roles) < 2 or roles.isdisjoint(names.TIMES):
        return 0
    return sum(x in ("site", "lead", "member", *names.TIMES) or names.is_number(x) for x in roles)


def _decode(data: bytes, reading: Reading) -> str:
    encoding = reading.encoding or next(
        (name for mark, name in _MARKS if data.startswith(mark)), None
    )
    if encoding is None and data[:100].count(0) > len(data[:100]) / 3:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"there is no encoding called {encoding!r}") from None
    except UnicodeDecodeError as error:
        require(
            not encoding, f"byte {error.start} is not {encoding}: is the file cut off or damaged?"
        )
    # Detection is unreliable on a few words, so the commonest code page stands if it reads well.
    words = b" ".join(
        sorted({w for w in re.findall(rb"[A-Za-z\x80-\xff]+", data) if not w.isascii()})
    )
    encoding = "cp1252"
    if re.fullmatch(
        rb"[\xc0-\xff][\xe0-\xff]{2,}( [\xc0-\xff][\xe0-\xff]*)*", words
    ):  # whole words of Cyrillic letters
        encoding = "cp1251"
    elif _NOT_WESTERN.search(words.decode(encoding, "replace")):
        from charset_normalizer import from_bytes

        pages = ["cp1250", "cp1251", "cp1252", "cp850", "mac_roman", "cp932", "gbk", "cp949"]
        best = from_bytes(words, cp_isolation=pages).best()
        if best is None:
            raise InputError("this is not text in a known encoding; give it in encoding=")
        encoding = best.encoding
    example = words.decode(encoding, "replace")[:40]
    reading.notes.append(f"text was read as {encoding} ('{example}'); if wrongly, give encoding=")
    return data.decode(encoding, "replace")


def _rows(content: bytes, delimiter: str) -> Iterable[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(content), "utf-8")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def read_text(data: bytes, reading: Reading) -> tuple[pd.DataFrame, Reading]:
    """The table, indexed by row number, and the options as this file settles them."""
    words = _decode(data, reading).lstrip("\ufeff").rstrip("\x1a")
    require(words.strip(), "the file is empty")
    require("\0" not in words, "the file holds NUL bytes: it is damaged, or it is not text")
    content = words.encode().replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    del words
    top = content[:1_000_000].decode(errors="ignore").split("\n")[:TITLE_ROWS]
    score, before, delimiter = max(
        (header_score(line.split(delimiter), reading), -i, delimiter)
        for i, line in enumerate(top)
        for delimiter in (",", ";", "\t", "|", " ")
        if delimiter != " " or not re.search("[,;\t|]", line)
    )
    require(score, NO_HEADER)
    titles, content = top[:-before], content.split(b"\n", -before)[-1]
    header = next(iter(_rows(content, delimiter)))
    roles = [names.role(name, reading.columns) for name in header]
    skipped = _check_rows(content, delimiter, header, 1 - before, reading)
    if reading.decimal is None:
        free = [x not in ("site", "member", *names.TIMES) for x in roles]
        sample = islice(_rows(content, delimiter), 1, 2000)
        cells = [x.strip() for row in sample for x, use in zip(row, free, strict=False) if use]
        reading = replace(reading, decimal=decimal_mark(cells, delimiter == ";"))
    measured = [i for i, role in enumerate(roles) if names.is_number(role)]
    table = pd.read_csv(
        io.BytesIO(content),
        sep=delimiter,
        header=None,
        names=range(len(header)),
        usecols=range(len(header)),
        skiprows={0, *skipped},
        skip_blank_lines=False,
        skipinitialspace=True,
        decimal=reading.decimal or ".",
        dtype={i: "str" for i in range(len(header)) if i not in measured},
        keep_default_na=False,
        na_values=dict.fromkeys(measured, BLANKS),
        low_memory=False,
    )
    table.index = (
        pd.RangeIndex(len(table) + len(skipped) + 1).difference([0, *skipped]) + 1 - before
    )
    return table.set_axis(header, axis=1), _stated_offset(titles, delimiter, reading)


def _check_rows(
    content: bytes, delimiter: str, header: list[str], first: int, reading: Reading
) -> list[int]:
    """Refuse ragged or cut-off rows, which pandas would pad. Return the rows that hold no data."""
    width = max(i + 1 for i, name in enumerate(header) if name.strip())
    skipped: list[int] = []
    ends: list[str] = []
    remarks = 0
    for i, row in enumerate(islice(_rows(content, delimiter), 1, None), 1):
        rest = any(map(str.strip, islice(row, 1, None)))
        start = row[0].strip() if row else ""
        after_gap = bool(skipped) and skipped[-1] == i - 1
        remark = not rest and (start.startswith("#") or (after_gap and start[:1].isalpha()))
        if remark or row == header or not (start or rest):
            skipped.append(i)
            remarks += bool(start or rest)
        elif len(row) < width or any(map(str.strip, row[width:])):
            raise InputError(
                f"row {first + i} has {len(row)} fields and the header has {width}: "
                + ("is the file cut off?" if len(row) < width else "is a delimiter not quoted?")
            )
        else:
            ends = [*ends[-30:], row[-1]]
    require(ends, "the file has a header and no rows")
    digits = [len(re.sub(r"^[^.,]*", "", end)) for end in ends]
    if len(set(digits[:-1])) == 1 and len(digits) > 20 and not content.endswith(b"\n"):
        require(
            digits[-1] >= digits[0],
            f"the last row ends in '{ends[-1]}' and no line end: is the file cut off?",
        )
    if remarks:
        reading.notes.append(f"skipped {remarks:,} rows of remarks or repeated headers")
    return skipped


def _stated_offset(titles: list[str], delimiter: str, reading: Reading) -> Reading:
    """Open-Meteo writes local times, and their offset in a small table above them."""
    rows = list(csv.reader(filter(None, titles), delimiter=delimiter))
    if reading.timezone is not None or len(rows) < 2 or "utc_offset_seconds" not in rows[0]:
        return reading
    offsets = {row[rows[0].index("utc_offset_seconds")] for row in rows[1:]}
    require(len(offsets) == 1, "the locations have different UTC offsets; export them in GMT")
    return replace(reading, timezone=timezone(timedelta(seconds=int(offsets.pop()))))
