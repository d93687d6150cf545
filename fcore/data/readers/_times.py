"""Turn one column, as people write it, into times in UTC, or into leads in hours.

A time is first rewritten as ISO 8601, and nothing is guessed where the day and the month could be
swapped. If it has no offset, it is then moved from its zone. What the file states about that counts
before the user's option.
"""

import re
import warnings
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pandas.api.types import is_datetime64_any_dtype, is_timedelta64_dtype

from ..._core import Array, require
from .._periods import lengths, require_zone
from . import _names as names
from ._table import Columns, Reading, Table, distinct_text, once_each, refuse, text

_HOURS = {"h": 1, "hr": 1, "hour": 1, "d": 24, "day": 24, "week": 168.0}
_HOURS |= {"min": 1 / 60, "minute": 1 / 60, "sec": 1 / 3600, "second": 1 / 3600}
_PLAIN = re.compile(r"\d{4}-\d\d-\d\d([T ](?!24)\d\d:\d\d(:\d\d)?)?")
_DAY_MONTH = r"^(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?!\d),?"
_OFFSET = r"(?:\d\s*Z|:\d\d(?:\.\d+)?(?:\s*[AP]M)?\s*[+-]\d\d(?::?\d\d)?|T\d+[+-]\d\d:?\d\d)$"
_SPELLED_PERIOD = "(:\\d\\dZ?)(?:\\s+(?:-|\u2013|TO)\\s+|/|\u2013)\\d.*:\\d\\d\\w?(?: \\(UTC\\))?$"
_ZONE_LABEL = re.compile(r"\s*\(((?:[A-Z]{2,3}[TZ]/?){1,2})\)")
_HOUR_ENDING = re.compile(r"\b(HOUR|HR) ?END(ING)?\b|\bHE\b")
_END = re.compile(rf"\b(END|ENDING|ENDE|BIS|UNTIL)\b|\bTO\b(?! \w)|{_HOUR_ENDING.pattern}")
_START = re.compile(r"\b(START|BEGIN\w*|FROM|VON)\b")
_DAY_ALONE = r"\d{1,4}[-./]\d\d?[-./]\d{1,4}|(\d{8}|\d{5})([.,]0+)?|[^:]*[A-Za-z]{3}[^:]*\d"

_FIXED = re.compile(r"(?:UTC|GMT|[(\[])\s*([-+\u2212])\s*(\d\d?(?:\.\d+)?)(?::?(\d\d))?(?!\d)")
_UTC = re.compile(r"\b(UTC|GMT|Z|ZULU)\b")
_REGION = re.compile(
    r"\b(Africa|America|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific|US)/[\w/+-]+"
)
# These do not settle a zone: many write CET all year, and IST is in three countries.
_VAGUE = re.compile(
    r"\b([CEW]ES?T|MES?Z|(AK|NZ|A[ECW]|[ECMPAH])[SDP]T|[BIJK]ST|MSK|SAST|SGT|HKT|BRT|WIB|L[SD]?T)\b"
    r"|(?i:\b(local|lokal)e?[ _]?(time|zeit|standard|$)|ortszeit|time[ _]?zone|zeitzone)"
)
_SECOND_OFFSET = re.compile(r"[-+\u2212/]\s*\d|\b(DST|SUMMER|DAYLIGHT)")
_MAY_BE_NO_ZONE = re.compile(r"(?i)^([^(\[]*[ _])?(local|lokal|est)([ _][^(\[]*)?$")
_HARMLESS = re.compile(r"(?i)|t?s|.*(iso|yy|hh|unix|epoch|start|begin|end|date|hour).*")
_COLUMN = re.compile(r"(\w+_)?(time_?zone|zeitzone|tz|(utc|gmt)_offset)(_\w+)?|zone|offset")


def leads(column: pd.Series, table: Table) -> pd.Series:
    """Hours, from numbers in the column's unit or from text such as 24h, T+24, 1 days or PT24H."""
    unit = table.column_units.get(column.name) or names.lead_unit(column.name)

    def parse(distinct: pd.Series) -> pd.Series:
        words = text(distinct)
        words = words.str.replace(",", ".") if table.decimal == "," else words
        return words.map(lambda word: _hours(word, unit)).astype(float)

    timed = is_timedelta64_dtype(column)
    hours = column / pd.Timedelta(hours=1) if timed else once_each(parse, column)
    refuse(column, hours.isna(), "is not a lead; write hours, such as 24 or 24h")
    refuse(column, hours > 24 * 3660, "is over ten years; leads are hours unless they name a unit")
    return hours


def _hours(word: str, unit: str) -> float:
    match = re.fullmatch(r"t?\+?\s*(-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)\s*([a-z]*)", word.lower())
    if match:
        unit = (match[2] or unit.lower()).removesuffix("s") or "sec"
        return float(match[1]) * _HOURS.get(unit, np.nan)
    try:
        clock = re.fullmatch(r"\d+:\d\d", word)
        return pd.Timedelta(word + ":00" if clock else word) / pd.Timedelta(hours=1)
    except ValueError:
        return np.nan


def dates_alone(column: pd.Series) -> bool:
    """Whether a column of times gives no time of day."""
    samples = (column.head(1), column)  # the first row mostly settles it
    return all(distinct_text(x).str.fullmatch(_DAY_ALONE).all() for x in samples)


def times(column: pd.Series, table: Table, of_periods: bool = False) -> pd.Series:
    """With ``of_periods``, times whose name says that they mark ends are moved to the starts."""
    ends = of_periods and marks_ends(column.name)
    return once_each(lambda distinct: _times(distinct, table, ends), column)


def marks_ends(name: object) -> bool:
    words = names.spaced(name)
    return bool(_END.search(words)) and not _START.search(words)


def _times(column: pd.Series, table: Table, ends: bool) -> pd.Series:
    if is_datetime64_any_dtype(column):
        stamps = pd.to_datetime(column, utc=True)
        local = np.full(len(column), column.dt.tz is None)
    elif all(_PLAIN.fullmatch(str(x)) for x in column):  # the usual case, and far quicker
        stamps = pd.to_datetime(column.astype(str), format="ISO8601", errors="coerce", utc=True)
        local = np.full(len(column), True)
    else:
        words = text(column).str.upper()
        if label := _ZONE_LABEL.search(words.iloc[0]):  # it says what a header would
            column = column.rename(names.with_bracket(column.name, label[1]))
            words = words.str.replace(_ZONE_LABEL, "", regex=True)
        starts = period_starts(words)
        one_end = words.str[-6:].nunique() == 1 and re.search(
            r" \d\d:\d\d-0\d:\d\d$", words.iloc[0]
        )
        if one_end and starts.iloc[0] != words.iloc[0]:
            doubt = "was read as a period; if it ends in an offset, write a T before the hour"
            table.reading.log.note(f"'{words.iloc[0]}' {doubt}", "lone period")
        words = _year_first(starts, table.reading)
        words = words.str.replace(r"\s*(UTC|GMT)$", "+00:00", regex=True)
        words = words.str.replace(
            r"^(\d{4}-\d\d-\d\d)(?:[T ](\d\d))?(Z|\+00:00)$", _whole, regex=True
        )
        stamps = _parsed(words)
        local = ~words.str.contains(_OFFSET).to_numpy(dtype=bool)
    cure = "write it as 2020-01-31 12:00, with an offset such as +01:00 or with "
    refuse(column, stamps.isna(), f"is not a time; {cure}{table.reading.option('timezone')}")
    # Hour 2 ends at 02:00 even when the clocks skip that, so it is moved before it gets its zone.
    by_the_hour = (
        ends and _HOUR_ENDING.search(names.spaced(column.name)) and not stamps.dt.minute.any()
    )
    if by_the_hour:
        stamps, table.moved = stamps - pd.Timedelta(hours=1), 1.0
    if local.any():
        stamps = _in_utc(stamps, local, column, table)
    if ends and not by_the_hour:
        stamps = _starts(stamps, table)
    if ends and not (table.reading.ledger and table.moved):
        done = f"were moved {60 * table.moved:g} minutes back" if table.moved else "were not moved"
        table.reading.log.note(
            f"column '{column.name}' marks the ends of periods, which {done} to their starts; to "
            "take its times as they are, map it to 'valid_time (start)'",
            f"ends {column.name}",
        )
    return stamps.dt.round("s").dt.as_unit("us")


def _starts(ends: pd.Series, table: Table) -> pd.Series:
    """Periods of over an hour are not moved, since their outcomes would seem known too soon."""
    known = ends.dropna()
    if not known.drop_duplicates().sort_values().diff().min() <= pd.Timedelta(hours=1):
        return ends
    # With time reversed, each period's length is the step before its stamp.
    mirrored = known.min() - (known - known.min())
    hours = np.zeros(len(ends))
    hours[ends.notna()] = lengths(mirrored)
    table.moved = hours[hours > 0].min()
    return ends - pd.to_timedelta(hours, unit="h")


def _parsed(words: pd.Series) -> pd.Series:
    end_of_day = words.str.contains(r"[T ]24:00(?::00)?(?![:\d])")
    words = words.mask(
        end_of_day, words[end_of_day].str.replace(r"([T ])24:", r"\g<1>00:", regex=True)
    )
    stamps = pd.to_datetime(words, format="ISO8601", errors="coerce", utc=True).dt.as_unit("us")
    # Other spellings need a whole date and no zone by name, or the parser would guess.
    whole = words.str.contains(
        r"^\d{4}-\d\d?-\d|(?:[A-Z]{3}.*\d|\d.*[A-Z]{3}).*\d{4}|^\d\d?-[A-Z]{3}-\d\d"
    )
    named_zone = words.str.contains(r":\d\d(?:\s*[AP]M)?\s*(?![AP]M)[A-Z]{2,}")
    spelled = stamps.isna() & whole & ~named_zone
    with warnings.catch_warnings(action="ignore"):
        stamps[spelled] = pd.to_datetime(words[spelled], format="mixed", errors="coerce", utc=True)
    return stamps.where(whole) + pd.to_timedelta(end_of_day.astype(int), unit="D")


def period_starts(words: pd.Series, clock_alone: bool = False) -> pd.Series:
    """Of periods such as 13:00-14:00, the starts.

    An offset such as -05:00 looks the same. But no offset is as large as 12:00, and periods are all
    as long while their ends move on. One period alone is believed in a column of clocks, or if
    it is an hour at most and not written with the T of ISO 8601.
    """
    if not re.search(r":\d\dZ?[^:].*:", words.iloc[0]):
        return words
    words = words.str.replace(_SPELLED_PERIOD, r"\1", regex=True)
    if not words.str.contains(r"(?:^|[T ])\d\d?:\d\d-\d\d?:\d\d$").all():
        return words
    clocks = words.str.extract(r"(\d+):(\d\d)-(\d+):(\d\d)$").astype(int).to_numpy()
    start, end = clocks[:, :2] @ [60, 1], clocks[:, 2:] @ [60, 1]
    minutes = (end - start) % (24 * 60)
    regular = np.ptp(minutes) == 0 and 0 < minutes[0] <= 6 * 60
    short = minutes[0] <= 60 and not words.str.contains(r"\dT\d").any()
    if end.max() >= 12 * 60 or (regular and (clock_alone or short or np.ptp(end) > 0)):
        return words.str.replace(r"-\d\d?:\d\d$", "", regex=True)
    return words


def _whole(match: re.Match[str]) -> str:
    return f"{match[1]} {match[2] or '00'}:00Z"


def _year_first(words: pd.Series, reading: Reading) -> pd.Series:
    """Rewrite dates that are all digits as year-month-day."""
    if words.str.fullmatch(r"\d{5}([.,]\d+)?").all():
        reading.log.note(f"column '{words.name}' was read as a spreadsheet's day numbers")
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
    if dayfirst is None and names.plain(words.name) == "mtu":  # ENTSO-E's, in every language
        dayfirst = True
    if dayfirst is None:
        first, second = (parts[i].astype(int).gt(12).any() for i in (0, 2))
        dotted, short = (parts[1] == ".").all(), (parts[3].str.len() == 2).any()
        dayfirst = bool(first or (dotted and not second))
        doubtful = (dayfirst == second) or (short and not dotted)
        refuse(
            words,
            words.index.isin(parts.index) & doubtful,
            f"may be day/month or month/day; say which with {reading.option('dayfirst')}",
        )

    def iso(match: re.Match[str]) -> str:
        day, month = (match[1], match[3]) if dayfirst else (match[3], match[1])
        year = int(match[4]) + (0 if len(match[4]) == 4 else 2000 if match[4] < "70" else 1900)
        return f"{year}-{month:0>2}-{day:0>2}" if int(month) <= 12 else "no such month"

    return words.str.replace(_DAY_MONTH, iso, regex=True)


def _compact(match: re.Match[str]) -> str:
    return "{}-{}-{} {}:{}:{}".format(*(part or "00" for part in match.groups()))


# Zones


def speaks_of_a_zone(words: str) -> bool:
    """Whether a title or a cell names a zone other than UTC."""
    if fixed := _FIXED.search(words):
        return float(fixed[2]) + int(fixed[3] or 0) > 0
    return bool(_REGION.search(words) or (_VAGUE.search(words) and not _UTC.search(words)))


def remark_in_columns(columns: Columns) -> str | None:
    """A column of zones may describe the sites and not the times, so it settles nothing."""
    for role in filter(_COLUMN.fullmatch, columns):
        for word in distinct_text(columns[role]):
            in_hours = role not in ("zone", "offset") or ":" in word
            offset = in_hours and re.fullmatch(r"[-+]?[\d:.]*[1-9][\d:.]*", word)
            if offset or speaks_of_a_zone(word):
                return f"'{word}' in column '{columns[role].name}'"
    return None


def _in_header(name: str, table: Table) -> str | tzinfo | None:
    reading = table.reading
    words = names.spaced(name)
    if region := _REGION.search(name):
        require_zone(region[0], f"the zone in '{name}'")
        return ZoneInfo(region[0])
    fixed = _FIXED.search(words)
    if fixed and not _SECOND_OFFSET.search(words, fixed.end()):
        offset = timedelta(hours=float(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(offset if fixed[1] == "+" else -offset)
    vague = fixed or _VAGUE.search(words) or re.search(r"\b(LOCAL|LOKAL|LOC\b)", words)
    if _UTC.search(words) and not vague:
        return "UTC"
    if reading.timezone or table.zone:
        return None
    if not reading.ledger and names.plain(name) in reading.columns and _MAY_BE_NO_ZONE.search(name):
        table.zone_remark = f"the header '{name}'"
    else:
        bracket = names.bracket(name)
        doubtful = not _HARMLESS.fullmatch(bracket)
        require(
            not (vague or (doubtful and re.fullmatch("[A-Za-z]+[TZtz]", bracket))),
            f"column '{name}' names a zone; give it in {reading.option('timezone')}, such as "
            "'Europe/Berlin', or '+01:00' for a clock that never changes",
        )
        if doubtful:
            table.zone_remark = f"the header '{name}'"
    return None


def _in_utc(stamps: pd.Series, local: Array, column: pd.Series, table: Table) -> pd.Series:
    """Move the ``local`` stamps, which were written without an offset, from their zone to UTC."""
    reading, option = table.reading, table.reading.option("timezone")
    stated = _in_header(str(column.name), table) or table.zone
    zone = stated or reading.timezone
    reading.timezone_used |= not stated
    if table.gridded and stated and (reading.timezone or table.zone_remark) not in (None, "UTC"):
        reading.log.note(
            f"GRIB and CF times are in UTC, in spite of {table.zone_remark or 'timezone='}. For "
            "NetCDF in local time, give timezone= and outcomes_timezone= each its own zone",
            "CF times",
        )
    if zone is None:
        refuse(column, local & ~local.all(), f"has no offset while others have one; give {option}")
        if table.zone_remark:
            reading.log.note(
                f"times were read as UTC, in spite of {table.zone_remark}; give their zone in "
                f"{option}, even if it is 'UTC'",
                f"zone remark {option}",
            )
        return stamps
    naive = stamps[local].dt.tz_localize(None)
    zoned = naive.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    unclear, problem = zoned.isna(), f"occurs twice or never in {zone}, as the clocks change"
    if not (reading.outcomes or reading.ledger == "prices"):
        refuse(column[local], unclear, f"{problem}; write the times with their offsets, or in UTC")
    elif unclear.any():  # an hour's outcomes a year are a small loss, and no guess is needed
        example = column[local][unclear].iloc[0]
        lost = reading.ledger or "outcomes"
        reading.log.note(
            f"left out the {lost} at each time like {example}, which {problem}", problem
        )
    return stamps.mask(local, zoned.dt.tz_convert("UTC"))
