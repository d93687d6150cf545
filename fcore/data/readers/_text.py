"""Delimited text: its encoding, its delimiter, its header, and the titles above that.

`read_text` takes as the header the row that looks most like one, by `header_score`. Rows above it
may state a zone, a unit or a place, which `read_titles` enters in the table. The attributes of a
grid and the top of a sheet are read in the same way.
"""

import codecs
import csv
import io
import re
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from datetime import timedelta, timezone
from itertools import islice

import pandas as pd

from ..._core import DataWarning, InputError, require
from .._units import canonical_unit, unit_kind
from . import _names as names
from ._table import BLANKS, Reading, Table, decimal_mark
from ._times import speaks_of_a_zone

TITLE_ROWS = 200
NO_HEADER = (
    "no row names a time column; call it valid_time or issue_time, or map your name to one with {}"
)
_DATE = re.compile(r"\d{4}-\d\d-\d|\d\d?[./]\d\d?[./]\d\d")

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # as Python keeps one that it could not decode
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}(\.\d{3})+")
_CYRILLIC_WORDS = re.compile(rb"[\xc0-\xff][\xe0-\xff]{2,}( [\xc0-\xff][\xe0-\xff]*)*")
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xc0-\xff\xa0\xb0\xb2\xb5\u20ac\u2013\u2014\u2019"
    r"\u0152\u0153\u0160\u0161\u017d\u017e]"
    r"|[\xc0-\xff]{3}"
)

Facts = dict[str, str]
_UNIT_IN_WORDS = re.compile(
    r"(?:\bin\s+|[(\[]|,\s*)(?!in\s)((?:0\.1 )?[^\s,;()\[\]]{2,}?)(?=[.,;)\]]?(?:\s|$))"
)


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
    decimal = reading.decimal or _decimal_mark(content, delimiter, roles, reading)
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


def _decimal_mark(content: bytes, delimiter: str, roles: list[str], reading: Reading) -> str | None:
    rows = [row for row in islice(_rows(content, delimiter), 1, 2000) if row]
    free = [i for i, role in enumerate(roles) if role not in ("site", "member", *names.TIMES)]
    columns = [[row[i].strip() for row in rows if i < len(row)] for i in free]
    mark = decimal_mark([cell for column in columns for cell in column], delimiter == ";")
    if mark is None and delimiter == ";":
        _doubt_the_points(columns, re.search(rb"\d\.\d\d\.\d{4}", content[:9999]), reading)
    return mark


def _doubt_the_points(columns: list[list[str]], dotted_dates: object, reading: Reading) -> None:
    """Where fields are parted by semicolons, a point may group the thousands of a whole number."""
    decimals = [[x for x in column if re.fullmatch(r"-?\d*\.\d+", x)] for column in columns]
    if not all(_THOUSANDS.fullmatch(x) for numbers in decimals for x in numbers):
        return
    for column, numbers in zip(columns, decimals, strict=True):
        if numbers:
            doubt = f"the point in {numbers[0]} may mark decimals or thousands: give the mark of "
            doubt += f"decimals in {reading.option('decimal')}, which is ',' if it is thousands"
            require(not any(re.fullmatch(r"-?\d{3}", x) for x in column), doubt)
            if dotted_dates:
                reading.log.note(doubt, "thousands")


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


# Encodings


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
    # Some whole characters of UTF-8 show that it is that, with bytes pasted in from elsewhere.
    text = data.decode("utf-8", "surrogateescape")
    strays = _STRAY_BYTE.findall(text)
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * len(strays):
        note(f"{len(strays):,} stray bytes were read as cp1252; if wrongly, give encoding=")
        return _STRAY_BYTE.sub(_as_cp1252, text).rstrip("\x1a")
    foreign = {word for word in re.findall(rb"[A-Za-z\x80-\xff]+", data) if not word.isascii()}
    words = b" ".join(sorted(foreign))
    encoding = _code_page(words)
    example = words.decode(encoding, "replace")[:40]
    note(f"text was read as {encoding} ('{example}'); if wrongly, give encoding=")
    return data.decode(encoding, "replace").rstrip("\x1a")


def _as_cp1252(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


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


# Titles


def read_titles(rows: Sequence[Sequence[str]], table: Table) -> None:
    """Enter in ``table`` what the rows state, and keep as remarks what they only mention."""
    rows = [cells for row in rows if (cells := [cell for cell in row if cell])]
    records = _small_table(rows) or [_pairs(rows)]
    offsets = {facts["utc_offset_seconds"] for facts in records if "utc_offset_seconds" in facts}
    require(len(offsets) < 2, "the locations have different UTC offsets; export them in GMT")
    if offsets:
        table.zone = timezone(timedelta(seconds=float(offsets.pop().replace(",", "."))))
    for facts in records:
        try:
            north, east = (float(facts[x].replace(",", ".")) for x in ("latitude", "longitude"))
        except (KeyError, ValueError):
            continue
        table.points[facts.get("site") if len(records) > 1 else None] = north, east
    if len(records) == 1:
        table.place = records[0].get("site")
    table.run_remark = records[0].get("issue_time")
    unit = records[0].get("unit") or records[0].get("units", "")
    table.unit = canonical_unit(unit) if unit_kind(unit) else None
    table.titles = [", ".join(row) for row in rows]
    for line in table.titles:
        if speaks_of_a_zone(line):
            table.zone_remark = f"the words '{line[:80]}'"
        mentioned = filter(unit_kind, _UNIT_IN_WORDS.findall(line))
        table.reading.log.mentioned_units.update(map(canonical_unit, mentioned))


def _small_table(rows: Sequence[Sequence[str]]) -> list[Facts]:
    """A row of names above a row for each location, as Open-Meteo writes them."""
    for i, row in enumerate(rows):
        keys = [names.role(cell, {}) for cell in row]
        if len(keys) > 1 and {"longitude", "utc_offset_seconds"}.intersection(keys[1:]):
            below = [cells for cells in rows[i + 1 :] if len(cells) == len(keys)]
            return [dict(zip(keys, cells, strict=True)) for cells in below]
    return []


def _pairs(rows: Sequence[Sequence[str]]) -> Facts:
    """Rows such as "Station: Oslo", in one cell or two."""
    pairs = [re.split("[:=]", row[0], maxsplit=1) if len(row) == 1 else row for row in rows]
    return {names.role(pair[0], {}): pair[1].strip() for pair in pairs if len(pair) == 2}
