"""Which columns say when: the valid time, the issue time and the lead.

`take_times` finds them, whole or as dates and hours apart. Any two give the third, and
`valid_and_lead` completes them, with the run's time from an option or a file's name if need be.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core import InputError, require
from .._archive import instant
from .._periods import hours_in
from . import _names as names
from ._table import Columns, Table, distinct_text, numbers, once_each, refuse, text
from ._times import dates_alone, leads, marks_ends, period_starts, remark_in_columns, times

Parts = dict[tuple[str, str], str]  # the column for each owner and part, as in `part_of_time`
_CLOCK = r"(?i)(\d\d?(:\d\d.*|\s*(z|h|utc|[ap]m|-\s*\d\d?))?|([01]?\d|2[0-4])[0-5]\d)"
_MIDNIGHT = r"[T ]0?0:00(?::00)?$"
_TIME_OF_DAY = re.compile(
    r"(hours?(_[a-z]{1,3}t)?|he?|hod|tod|utc|heure|hora|ora|uur|godzina|interval|\w*period"
    r"|i?sp|hour_?ending|model_(run|cycle)|(forecast|fcst|start|end)_(time|hour))"
)
_LEAD_UNIT = re.compile(r"(lead|leadtime|step|horizon)_?units?")

_IN_A_NAME = re.compile(
    r"""(?<!\d) ((?:19|20)\d\d) [-_]? ([01]\d) [-_]? ([0-3]\d)
    (?: [-_.\ ]? t? ([012]\d)                                 # perhaps an hour,
        (?: (?:[:h]? | [-_](?=00)) ([0-5]\d) (?:[-_:]?00)? )?  # with minutes and seconds,
        (?= z | h | utc | [^a-z] | $)                         # but not the 10 of 10m
    )? (?!\d)""",
    re.IGNORECASE | re.VERBOSE,
)
_TWO_OF_THREE = (
    "it needs two of valid_time, issue_time and lead. If it holds one run, give that run's time in "
    "issue_time= ('first' takes its first valid time, and 'name' the time in its name); for other "
    "names use columns="
)


@dataclass
class When:
    """What a table's columns say of time."""

    valid: pd.Series | None
    issued: pd.Series | None
    lead: pd.Series | None
    hourless: bool  # whether a time came as a date alone, or is always midnight
    predictors: list[str]  # an hour that completed a date, and may serve as a predictor too


def take_times(columns: Columns, table: Table) -> When:
    """Take the times and the lead out of ``columns``."""
    table.zone_remark = table.zone_remark or remark_in_columns(columns)
    parts = _parts(columns)
    used = _needed_days(parts, columns, table)
    loose = _give_an_owner(used, columns, table)
    lead = leads(columns.pop("lead"), table) if "lead" in columns else None
    days = {owner: _date([columns.pop(x) for x in roles]) for owner, roles in used.items()}
    if set(days) == {"issue"} and _follows_the_lead(columns.get("hour"), lead):
        parts.pop(("", "hour"), None)
    for owner, day in days.items():
        # The parts that name no owner, such as hour, go with the day that is short of them.
        owners = [owner, ""] if owner == (loose or _lacking_an_hour(days)) else [owner]
        hour, minute = (_first(parts, owners, part) for part in ("hour", "minute"))
        if hour in columns and _takes_a_clock(day, owner == loose):
            clock = once_each(_clock, columns.pop(hour))
            _note_hours_from_one(clock, table)
            # Beside a date, a column called min is more often the least member.
            minutes = minute in columns and (not minute.endswith("min") or len(used[owner]) == 3)
            if minutes and clock.str.fullmatch(r"\d\d:00").all():
                clock = clock.str[:3] + _whole(columns.pop(minute)).str.zfill(2).to_numpy()
            days[owner] = _at(day, clock)
    stamps = {owner: times(column, table, owner == "valid") for owner, column in days.items()}
    undated = [owner for owner, column in days.items() if dates_alone(column)]
    if "period_number" in columns:
        require("valid" in undated, "a period_number needs a valid_date with no time of day")
        stamps["valid"] += _since_midnight(columns.pop("period_number"), table)
        undated.remove("valid")
    elif "minute" in columns and "valid" in stamps and not stamps["valid"].dt.minute.any():
        minutes = pd.to_numeric(columns["minute"], errors="coerce")
        if minutes.between(0, 59).all():
            stamps["valid"] += pd.to_timedelta(minutes.astype(int), unit="min").to_numpy()
    table.reading.dates_alone |= "valid" in undated
    at_midnight = any((x.dt.normalize() == x).all() for x in list(stamps.values())[:1])
    hourless = bool(undated) or at_midnight
    return When(stamps.get("valid"), stamps.get("issue"), lead, hourless, [] if loose else ["hour"])


def _note_hours_from_one(clock: pd.Series, table: Table) -> None:
    """In a weather file, hour 24 is the next midnight. In a market's, it is often the last hour."""
    counted = table.reading.ledger and clock.min() == "01:00" and clock.max() == "24:00"
    if counted and not marks_ends(clock.name):
        table.reading.log.note(
            f"column '{clock.name}' runs from 1 to 24, and hour 1 was taken to start at 01:00; if "
            "it starts at midnight, map it to 'period_number (1h)' with columns="
        )


def _since_midnight(column: pd.Series, table: Table) -> pd.Series:
    """Periods that are counted from 1 through the day, which may have 23 or 25 hours."""
    length = names.bracket(column.name).split(",")[0]
    hours = hours_in(length, "the length in 'period_number (30min)'")
    count = numbers(column, table)
    valid = (count % 1 == 0) & count.between(1, 25 / hours)
    refuse(column, ~valid, f"is not the number, from 1, of one of a day's periods of {length}")
    return pd.to_timedelta(((count - 1) * hours * 3600).round(), unit="s")


def note_unused_times(columns: Columns, when: When, valid: pd.Series, table: Table) -> None:
    """Beside times that have their hours, a column of hours is a predictor like any other."""
    for role, column in columns.items():
        if _LEAD_UNIT.fullmatch(role) and not distinct_text(column).str.match("[hH]").all():
            table.note_unused(column, "may give the leads' unit; if so, map them to 'lead (days)'")
        lost = when.hourless and _is_time_of_day(role, column)
        if lost and (pd.to_numeric(text(column), errors="coerce") != valid.dt.hour).any():
            last = pd.to_numeric(text(column), errors="coerce").max()
            length = "15min" if last > 50 else "30min" if last > 25 else "1h"
            doubt = (
                "may give the time of day; if so, map it to 'valid_hour' or 'issue_hour', or if it "
                f"counts the day's periods from 1, to 'period_number ({length})',"
            )
            if table.reading.ledger and valid.duplicated().any():
                raise InputError(f"column '{column.name}' {doubt} with columns=")
            table.note_unused(column, doubt)


def _is_time_of_day(role: str, column: pd.Series) -> bool:
    _, part = names.part_of_time(role) or ("", "")
    named = part == "hour" or _TIME_OF_DAY.fullmatch(role)
    if not named and column.dtype.kind in "iuf":
        return False
    words = distinct_text(column)
    counts = named and words.str.fullmatch(r"\D{0,2}\d{0,4}([.,]\d+)?\D{0,3}").all()
    clocks = words.str.match(r"(0 days )?\d\d?[:h]\d[05]|$").all()
    return bool((counts or clocks) and words.str.contains("[1-9]").any())


def _follows_the_lead(hours: pd.Series | None, lead: pd.Series | None) -> bool:
    """Whether a column called just hour is that of the valid time, in runs made at midnight."""
    if hours is None or lead is None:
        return False
    return hours.nunique() > 1 and bool((pd.to_numeric(hours, errors="coerce") == lead % 24).all())


def _parts(columns: Columns) -> Parts:
    usual_first = sorted(columns, key=lambda x: x not in (*names.TIMES, "hour"))
    named = {role: found for role in usual_first if (found := names.part_of_time(role))}
    dated = any(part in ("date", "day") for _, part in named.values())
    parts: Parts = {}
    for role, (owner, part) in named.items():
        if (part == "hour" or (part == "time" and dated)) and _is_clock(columns[role]):
            parts.setdefault((owner, "hour"), role)
        elif part != "hour":
            parts.setdefault((owner, part), role)
    return parts


def _first(parts: Parts, owners: list[str], part: str) -> str:
    return next((parts[owner, part] for owner in owners if (owner, part) in parts), "")


def _whole(column: pd.Series) -> pd.Series:
    """Text, with 12 for the 12.0 of a column that once held floats."""
    return text(column).str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)


def _is_clock(column: pd.Series) -> bool:
    words = _whole(column.drop_duplicates())
    numbers = pd.to_numeric(words, errors="coerce")
    as_hhmm = numbers.max() >= 100 and (numbers % 100).isin(range(0, 60, 5)).all()
    return bool(words.str.fullmatch(_CLOCK).all() and (as_hhmm or not numbers.max() > 24))


def _day_columns(owner: str, parts: Parts) -> list[str]:
    """The column with the whole time or the date, or else those of the year, month and day."""
    whole = [parts[owner, x] for x in ("time", "date") if (owner, x) in parts]
    split = [parts[owner, x] for x in ("year", "month", "day") if (owner, x) in parts]
    whole.sort(key=lambda role: role not in names.TIMES)
    return whole[:1] or (split if len(split) == 3 else [])


def _needed_days(parts: Parts, columns: Columns, table: Table) -> dict[str, list[str]]:
    """The columns of each owner's day. Less usual names count only while a time is lacking."""
    found = {x: roles for x in ("valid", "issue", "") if (roles := _day_columns(x, parts))}
    if "valid" in found and found.get("") == ["date"]:
        could_be_the_run = ("", "hour") in parts and "lead" not in columns
        if not could_be_the_run and found["valid"][0] in names.TIMES:
            del found[""]
    used = {owner: roles for owner, roles in found.items() if roles[0] in names.TIMES}
    otherwise_known = ("lead" in columns) + (table.reading.issue_time is not None)
    for owner, roles in found.items():
        lacking = len(used) + otherwise_known < 2 and not table.reading.outcomes
        if not used or (lacking and (owner or "valid" not in used)):
            used[owner] = roles
    return used


def _give_an_owner(used: dict[str, list[str]], columns: Columns, table: Table) -> str | None:
    """File the day that names no owner under "valid" or "issue", and return which."""
    reading = table.reading
    if reading.outcomes and set(used) == {"issue"} and "lead" not in columns:
        renamed = names.plain(columns[used["issue"][0]].name) in reading.columns
        if renamed:  # columns={"time": "issue_time"} was meant for the forecasts
            used[""] = used.pop("issue")
    roles = used.pop("", None)
    if roles is None or len(used) == 2:
        return None
    owner = _whose(columns[roles[0]], set(used), columns, table)
    used[owner] = roles
    return owner


def _whose(column: pd.Series, others: set[str], columns: Columns, table: Table) -> str:
    """Whether a column called just time or date is the valid time or the run's."""
    if others:
        return "issue" if "valid" in others else "valid"
    lead = names.plain(columns["lead"].name) if "lead" in columns else None
    if lead in ("step", "prediction_timedelta"):  # as in GRIB and WeatherBench
        return "issue"
    require(
        lead in (None, "forecast_period"),  # as in CF
        f"column '{column.name}' may be the valid time or the issue time; "
        f"map it to 'valid_time' or 'issue_time' with {table.reading.option('columns')}",
    )
    return "valid"


def _date(pieces: list[pd.Series]) -> pd.Series:
    if len(pieces) == 1:
        return pieces[0]
    year, month, day = (_whole(piece).str.zfill(2) for piece in pieces)
    refuse(year, year.str.len() != 4, "is not a year of four digits")
    return (year + "-" + month + "-" + day).rename(", ".join(str(x.name) for x in pieces))


def _lacking_an_hour(days: Columns) -> str | None:
    """To whom a column called just hour belongs. Beside two dates, it cannot be told."""
    if len(days) == 1:
        return next(iter(days))
    return None if dates_alone(days["issue"]) else "valid"


def _takes_a_clock(days: pd.Series, loose: bool) -> bool:
    """A spreadsheet writes its dates with a time of 00:00, which then says nothing."""
    called_date = loose or re.search("date(?!_?time)", names.plain(days.name))
    midnights = called_date and distinct_text(days).str.contains(_MIDNIGHT).all()
    return bool(midnights or dates_alone(days))


def _at(day: pd.Series, clock: pd.Series) -> pd.Series:
    dates = _whole(day).str.replace(_MIDNIGHT, "", regex=True)
    both = sorted([str(day.name), str(clock.name)], key=names.bracket)  # a zone stays at the end
    return (dates + " " + clock).rename(" + ".join(both))


def _clock(hours: pd.Series) -> pd.Series:
    """Rewrite 6, 6h, 06Z, 600 and 06:00-07:00 as 06:00."""
    words = _whole(hours).str.upper().str.removesuffix("H")
    if words.str.fullmatch(r"\d+").all() and words.str.len().max() > 2:
        words = words.str.zfill(4).str.replace(r"(\d\d)$", r":\1", regex=True)
    words = period_starts(words.str.replace(r"^(\d+)\s*-.*", r"\1", regex=True), clock_alone=True)
    words = words.str.replace(r"^(\d\d?)([^\d:]|$)", r"\1:00\2", regex=True)
    return words.str.replace(r"^(\d:)", r"0\1", regex=True)


# Two of the three


def valid_and_lead(when: When, variable: str, table: Table) -> Columns:
    """Valid time and lead, from any two of those and the issue time. Outcomes need no lead."""
    valid, issued, lead = when.valid, when.issued, when.lead
    if lead is not None:  # a forecast is issued no sooner because its time has moved to a start
        lead = lead - table.moved
    # Open-Meteo's past runs give the lead in the variable's name.
    days_before = re.search(r"_previous_day(\d+)", variable)
    if days_before and issued is None and lead is None:
        lead = pd.Series(24.0 * int(days_before[1]), table.cells.index)
    elif not table.reading.outcomes:
        issued = _issue_time(when, table)
    if valid is None and issued is not None and lead is not None:
        valid = (issued + pd.to_timedelta(lead, unit="h")).dt.round("s").dt.as_unit("us")
    if table.reading.outcomes:
        require(valid is not None, "it needs a valid_time; map your name with outcomes_columns=")
        return {"valid_time": valid}
    require(valid is not None and (issued is not None or lead is not None), _TWO_OF_THREE)
    if issued is not None:
        between = ((valid - issued) / pd.Timedelta(hours=1)).rename("valid_time - issue_time")
        if lead is not None:
            wrong = abs(lead - between) > 0.01
            refuse(lead, wrong, "h is not valid_time - issue_time; drop the wrong one")
        lead = between
    assert lead is not None
    # A run may hold the hour in progress, come late, or be padded with the hours before it. Such
    # rows are dropped later. But if most rows are like that, the times have been mistaken.
    padded = when.issued is None and when.lead is None
    if (lead < 0).all() or (np.mean(lead <= -1) >= 0.5 and not padded):
        refuse(lead, lead < 0, "is a negative lead; are the valid and issue times swapped?")
    return {"valid_time": valid, "lead": lead.round(6)}


def _issue_time(when: When, table: Table) -> pd.Series | pd.Timestamp | None:
    asked, log = table.reading.issue_time, table.reading.log
    if when.issued is not None:
        given = None if str(asked) in ("None", "first", "name") else instant(asked, "issue_time")
        if given is not None and (when.issued != given).any():
            log.note(f"issue_time= was not used, since column '{when.issued.name}' gives the runs")
        return when.issued
    if str(asked) == "name" or (asked is None and when.valid is None and table.path):
        return _time_in_name(table)
    if str(asked) == "first" and when.valid is not None:
        if table.run_remark:
            log.note(f"issue_time='first' was used in spite of the run '{table.run_remark}'", "run")
        return when.valid.min()
    return None if asked is None else instant(asked, "issue_time")


def _time_in_name(table: Table) -> pd.Timestamp:
    name, asked = table.path.stem if table.path else "", table.reading.issue_time is not None
    found = _IN_A_NAME.findall(name)
    unclear = "its name does not hold one time, such as 2024070112; give that in issue_time="
    require(len(found) == 1, unclear if asked else _TWO_OF_THREE)
    year, month, day, hour, minute = found[0]
    issued = instant(f"{year}-{month}-{day} {hour:0>2}:{minute:0>2}", "the time in its name")
    note = f"runs were timed by their files' names, such as {issued:%Y-%m-%d %H:%M} UTC by {name}"
    hour_elsewhere = not hour and re.search(r"\d", _IN_A_NAME.sub("", name))
    if hour_elsewhere or not asked:
        table.reading.log.note(note + "; if rightly, give issue_time='name'" * (not asked), "names")
    return issued
