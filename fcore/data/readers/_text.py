"""Delimited text: find its delimiter and its header."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import islice

import pandas as pd

from ..._core import InputError, require
from . import _names as names
from ._encoding import decode_text
from ._reading import Reading, Table
from ._titles import read_titles
from ._values import BLANKS, decimal_mark

TITLE_ROWS = 200
NO_HEADER = (
    "no row names a time column; call it valid_time or issue_time, or map your name to one with {}"
)
_DATE = re.compile(r"\d{4}-\d\d-\d|\d\d?[./]\d\d?[./]\d\d")


def header_score(cells: Sequence[object], reading: Reading) -> float:
    """How much a row looks like the header; 0 if it names no time."""
    roles = {names.role(cell, reading.columns) for cell in cells}
    parts = [found[1] for x in roles if (found := names.part_of_time(x))]
    measured = sum(map(names.is_number, roles))
    dated = "time" in parts or "date" in parts or {"year", "month", "day"} <= set(parts)
    if len(roles) < 2 or not (dated or ("lead" in roles and measured)):
        return 0
    known = len(parts) + measured + len(roles & {"site", "lead", "member"})
    title = any(_DATE.search(str(x)) for x in cells)  # as in "Run date, 2024-07-01"
    return known / 4 if title else known


def _rows(content: bytes, delimiter: str) -> Iterable[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(content), "utf-8")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _find_header(lines: list[str], reading: Reading) -> tuple[int, str]:
    """The first of the best rows, and the delimiter that makes it so."""
    candidates = []
    for row, line in enumerate(lines):
        below = next(filter(None, lines[row + 1 :]), "")
        for delimiter in [x for x in ",;\t|" if x in line] or [" "]:
            cells = _split(line, delimiter)
            score = header_score(cells, reading)
            if score and len(_split(below, delimiter)) < sum(map(bool, cells)):
                score /= 4  # wider than the row below, so more likely a title
            candidates.append((score, -row, delimiter))
    score, minus_row, delimiter = max(candidates)
    require(score, NO_HEADER.format(reading.option("columns")))
    return -minus_row, delimiter


def read_text(data: bytes, reading: Reading) -> Table:
    words = decode_text(data, reading.encoding, reading.log.note)
    require(words.strip(), "the file is empty")
    require("\0" not in words, "the file holds NUL bytes: it is damaged, or it is not text")
    content = words.encode().replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    del words
    top = content[:1_000_000].decode(errors="ignore").split("\n")[:TITLE_ROWS]
    above, delimiter = _find_header(top, reading)
    content = content.split(b"\n", above)[-1]
    header = next(iter(_rows(content, delimiter)))
    roles = [names.role(name, reading.columns) for name in header]
    skipped = _check_rows(content, delimiter, header, above + 1, reading)
    decimal = reading.decimal or _decimal_mark(content, delimiter, roles)
    measured = [i for i, role in enumerate(roles) if names.is_number(role)]
    cells = pd.read_csv(
        io.BytesIO(content),
        sep=delimiter,
        header=None,
        names=range(len(header)),
        usecols=range(len(header)),
        skiprows={0, *skipped},
        skip_blank_lines=False,
        skipinitialspace=True,
        decimal=decimal or ".",
        dtype={i: "str" for i in range(len(header)) if i not in measured},
        keep_default_na=False,
        na_values=dict.fromkeys(measured, BLANKS),
        low_memory=False,
    )
    cells.index = pd.RangeIndex(len(cells) + len(skipped) + 1).difference([0, *skipped]) + above + 1
    table = Table(cells.set_axis(header, axis=1), reading, decimal=decimal)
    read_titles([[x] if delimiter == " " else _split(x, delimiter) for x in top[:above]], table)
    return table


def _decimal_mark(content: bytes, delimiter: str, roles: list[str]) -> str | None:
    free = [x not in ("site", "member", *names.TIMES) for x in roles]
    sample = islice(_rows(content, delimiter), 1, 2000)
    cells = [x.strip() for row in sample for x, use in zip(row, free, strict=False) if use]
    return decimal_mark(cells, delimiter == ";")


def _check_rows(
    content: bytes, delimiter: str, header: list[str], first: int, reading: Reading
) -> list[int]:
    """Refuse ragged or cut-off rows, which pandas would pad. Return the rows that hold no data."""
    width = max(i + 1 for i, name in enumerate(header) if name.strip())
    skipped: list[int] = []
    ends: deque[str] = deque(maxlen=31)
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
            ends.append(row[-1])
    require(ends, "the file has a header and no rows")
    digits = [len(re.sub(r"^[^.,]*", "", end)) for end in ends]
    if len(set(digits[:-1])) == 1 and len(digits) > 20 and not content.endswith(b"\n"):
        require(
            digits[-1] >= digits[0],
            f"the last row ends in '{ends[-1]}' and no line end: is the file cut off?",
        )
    if remarks:
        reading.log.note(f"skipped {remarks:,} rows of remarks or repeated headers")
    return skipped
