"""Turn a column as people write it into numbers, times or leads, or say which row is wrong."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_datetime64_any_dtype, is_timedelta64_dtype

from ..._core import InputError, require
from .._archive import Time

Places = ArrayLike | Mapping[str, ArrayLike]  # (latitude, longitude) pairs, perhaps by name

BLANKS = ["", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "#N/A", "-", "--", "."]
_BLANKS = {
    *map(str.lower, BLANKS),
    "n.a.",
    "<na>",
    "nat",
    "missing",
    "?",
    "\\n",
    "#nv",
    "\u2013",
    "\u2014",
}
_HOURS = {"": 1, "h": 1, "hr": 1, "hour": 1, "d": 24, "day": 24, "min": 1 / 60, "minute": 1 / 60}
_HOURS |= {"second": 1 / 3600, "sec": 1 / 3600}
_DAY_MONTH = r"^(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?!\d),?"
_OFFSET = r"(?:\d\s*Z|:\d\d(?:\.\d+)?(?:\s*[AP]M)?\s*[+-]\d\d(?::?\d\d)?|T\d+[+-]\d\d:?\d\d)$"


@dataclass
class Reading:
    """The user's options, and the notes gathered so far."""

    columns: Mapping[str, str]
    variable: str | None = None
    issue_time: Time | None = None
    timezone: str | tzinfo | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: Sequence[str | float] = ()
    interval: float | None = None
    nearest: Places | None = None
    sheet: str | int | None = None
    notes: list[str] = field(default_factory=list)
    names_seen: set[str] = field(default_factory=set)
    values_read: int = 0


def refuse(column: pd.Series, bad: ArrayLike, problem: str) -> None:
    """Raise for the first bad row. A table's index holds its rows' numbers in the file."""
    where = np.flatnonzero(bad)
    if where.size:
        more = f" ({where.size:,} such rows)" if where.size > 1 else ""
        raise InputError(
            f"column '{column.name}', row {column.index[where[0]]}: "
            f"'{column.iloc[where[0]]}' {problem}{more}"
        )


def text(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all():
        column = column.astype("Int64")  # a spreadsheet's 7, not 7.0
    return column.astype("str").fillna("").str.strip()


def numbers(column: pd.Series, reading: Reading) -> pd.Series:
    codes = [str(code).strip().lower() for code in reading.missing]
    if column.dtype.kind in "iuf":
        values = column.astype(float)
    else:
        words = text(column).str.replace("\u2212", "-")
        blank = words.str.lower().isin(_BLANKS | set(codes))
        values = pd.to_numeric(_with_point(words, reading.decimal), errors="coerce").astype(float)
        cure = "correct it, list it in missing=, or give the decimal mark in decimal="
        refuse(column, values.isna() & ~blank, f"is not a number; {cure}")
    if codes:
        known = pd.to_numeric(pd.Series(codes), errors="coerce").dropna().to_numpy(dtype=float)
        values = values.mask(np.isclose(values.to_numpy()[:, None], known, 1e-7, 0).any(axis=1))
    refuse(column, np.isinf(values), "is not finite; correct it, or list it in missing=")
    return values


def _with_point(words: pd.Series, decimal: str | None) -> pd.Series:
    """Rewrite numbers with a decimal point. Marks that group thousands must do it properly."""
    if decimal is None:
        return words
    group, mark = "." if decimal == "," else ",", re.escape(decimal)
    grouped = words.str.fullmatch(
        f"[-+]?[1-9]\\d{{0,2}}([{group} '\u00a0\u202f]\\d{{3}})+({mark}\\d*)?"
    )
    words = words.mask(grouped, words.str.replace(f"[{group} '\u00a0\u202f]", "", regex=True))
    return words.mask(words.str.contains(group, regex=False), "x").str.replace(decimal, ".")


def decimal_mark(cells: Sequence[str], semicolons: bool) -> str | None:
    """The decimal mark that a sample of numbers proves, or None for a plain point."""
    commas = [
        cell for cell in cells if re.fullmatch(r"[-+\u2212]?[\d.]*,[\d.,]+([eE][-+]?\d+)?", cell)
    ]
    if not commas:
        return None
    both = next((cell for cell in commas if "." in cell), None)
    if both:
        return "," if both.rfind(",") > both.rfind(".") else "."
    point = next((cell for cell in cells if re.fullmatch(r"[-+]?\d*\.\d+", cell)), None)
    require(
        not point, f"numbers such as {commas[0]} and {point} are mixed: give the mark in decimal="
    )
    require(
        semicolons or not all(re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+", cell) for cell in commas),
        f"the comma in {commas[0]} may mark decimals or thousands: give the mark in decimal=",
    )
    return ","


def _once_each(parse: Callable[[pd.Series], pd.Series], column: pd.Series) -> pd.Series:
    """Parse each distinct value once, under the number of the first row that has it."""
    codes = pd.factorize(column, use_na_sentinel=False)[0]
    distinct = column.iloc[np.unique(codes, return_index=True)[1]]
    return parse(distinct).iloc[codes].set_axis(column.index)


def leads(column: pd.Series, unit: str, reading: Reading) -> pd.Series:
    """Hours, from numbers in ``unit`` or from text such as 24h, T+24, 1 days or PT24H."""

    def one(word: str) -> float:
        match = re.fullmatch(
            r"[t]?\+?\s*(-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)\s*([a-z]*?)s?", word.lower()
        )
        if match:
            return float(match[1]) * _HOURS.get(match[2] or unit.removesuffix("s"), np.nan)
        try:
            clock = re.fullmatch(r"\d+:\d\d", word)
            return pd.Timedelta(word + ":00" if clock else word) / pd.Timedelta(hours=1)
        except ValueError:
            return np.nan

    def parse(distinct: pd.Series) -> pd.Series:
        words = text(distinct)
        words = words.str.replace(",", ".") if reading.decimal == "," else words
        seconds = words.str.replace(r"(?<=\d)\s*s$", " sec", regex=True)
        return seconds.map(one).astype(float)

    unit = "second" if unit == "s" else unit
    timed = is_timedelta64_dtype(column)
    hours = column / pd.Timedelta(hours=1) if timed else _once_each(parse, column)
    refuse(column, hours.isna(), "is not a lead; write hours, such as 24 or 24h")
    refuse(column, hours > 24 * 3660, "is over ten years; leads are hours unless they name a unit")
    return hours


def times(column: pd.Series, reading: Reading) -> pd.Series:
    return _once_each(lambda distinct: _times(distinct, reading), column)


def _times(column: pd.Series, reading: Reading) -> pd.Series:
    if is_datetime64_any_dtype(column):
        stamps = pd.to_datetime(column, utc=True)
        local = np.full(len(column), column.dt.tz is None)
    else:
        words = _year_first(text(column).str.upper(), reading)
        words = words.str.replace(r"\s*(UTC|GMT)$", "+00:00", regex=True)
        words = words.str.replace(
            r"^(\d{4}-\d\d-\d\d)(?:[T ](\d\d))?(Z|\+00:00)$", _whole, regex=True
        )
        local = ~words.str.contains(_OFFSET).to_numpy(dtype=bool)
        stamps = pd.to_datetime(words, format="ISO8601", errors="coerce", utc=True).dt.as_unit("us")
        # Other spellings need a whole date and no zone by name, or the parser would guess.
        whole = words.str.contains(
            r"^\d{4}-\d\d?-\d|(?:[A-Z]{3}.*\d|\d.*[A-Z]{3}).*\d{4}|^\d\d?-[A-Z]{3}-\d\d"
        )
        named_zone = words.str.contains(r":\d\d(?:\s*[AP]M)?\s*(?![AP]M)[A-Z]{2,}")
        spelled = stamps.isna() & whole & ~named_zone
        with warnings.catch_warnings(action="ignore"):
            stamps[spelled] = pd.to_datetime(
                words[spelled], format="mixed", errors="coerce", utc=True
            )
        stamps = stamps.where(whole)
    cure = "write it as 2020-01-31 12:00, with an offset such as +01:00 or with timezone="
    refuse(column, stamps.isna(), f"is not a time; {cure}")
    if reading.timezone is None:
        refuse(column, local & ~local.all(), "has no offset while others have one; give timezone=")
    elif local.any():
        naive = stamps[local].dt.tz_localize(None)
        zoned = naive.dt.tz_localize(reading.timezone, ambiguous="NaT", nonexistent="NaT")
        refuse(
            column[local],
            zoned.isna(),
            f"occurs twice or never in {reading.timezone}, as the clocks change; "
            "write the times with their offsets, or in UTC",
        )
        stamps[local] = zoned.dt.tz_convert("UTC")
    return stamps.dt.round("s").dt.as_unit("us")


def _whole(match: re.Match[str]) -> str:
    return f"{match[1]} {match[2] or '00'}:00Z"


def _year_first(words: pd.Series, reading: Reading) -> pd.Series:
    """Rewrite dates that are all digits as year-month-day."""
    if words.str.fullmatch(r"\d{5}([.,]\d+)?").all():
        reading.notes.append(f"column '{words.name}' was read as a spreadsheet's day numbers")
        days = pd.to_numeric(words.str.replace(",", "."))
        return pd.to_datetime(days, unit="D", origin="1899-12-30").dt.round("s").astype("str")
    if words.str.fullmatch(r"1[0-8]\d{8}").all():
        return pd.to_datetime(pd.to_numeric(words), unit="s", utc=True).astype("str")
    words = words.str.replace(
        r"^(\d{4})(\d\d)(\d\d)[T ]?(\d\d)?:?(\d\d)?:?(\d\d)?(?!\d)", _compact, regex=True
    )
    words = words.str.replace(r"^(\d{4})[./](\d\d?)[./](\d\d?)", r"\1-\2-\3", regex=True)
    parts = words.str.extract(_DAY_MONTH).dropna()
    if parts.empty:
        return words
    dayfirst = reading.dayfirst
    if dayfirst is None:
        first, second = (parts[i].astype(int).gt(12).any() for i in (0, 2))
        dotted, short = (parts[1] == ".").all(), (parts[3].str.len() == 2).any()
        dayfirst = bool(first or (dotted and not second))
        doubtful = (dayfirst == second) or (short and not dotted)
        refuse(
            words,
            words.index.isin(parts.index) & doubtful,
            "may be day/month or month/day; say which with dayfirst=",
        )

    def iso(match: re.Match[str]) -> str:
        day, month = (match[1], match[3]) if dayfirst else (match[3], match[1])
        year = int(match[4]) + (0 if len(match[4]) == 4 else 2000 if match[4] < "70" else 1900)
        return f"{year}-{month:0>2}-{day:0>2}" if int(month) <= 12 else "no such month"

    return words.str.replace(_DAY_MONTH, iso, regex=True)


def _compact(match: re.Match[str]) -> str:
    return "{}-{}-{} {}:{}:{}".format(*(part or "00" for part in match.groups()))
