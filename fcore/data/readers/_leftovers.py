"""The final account of a table: note each column that was not used, and yet seems to matter."""

import re

import pandas as pd

from . import _names as names
from ._reading import Columns, Table
from ._values import distinct_text, text
from ._when import When
from ._zones import speaks_of_a_zone

_TIME_OF_DAY = re.compile(
    r"(\w+_)?(hour|hr|hh|he|stunde|heure|hora|ora|uur|time|zeit|period|periode|quarter|cycle|run)(_\w+)?"
)
_ZONE = re.compile(r"(\w+_)?(time_?zone|zeitzone|tz|(utc|gmt)_offset)(_\w+)?|zone")
_UNIT = re.compile(r"(lead|leadtime|step|horizon)_?units?")
_MEMBER = re.compile(r"(^|_)(member|ens|realization)_?\d|^member_")


def zone_remark(columns: Columns) -> str | None:
    """A column of zones may describe the sites and not the times, so it settles nothing."""
    for role in filter(_ZONE.fullmatch, columns):
        for word in distinct_text(columns[role]):
            offset = role != "zone" and re.fullmatch(r"[-+]?[\d:.]*[1-9][\d:.]*", word)
            if offset or speaks_of_a_zone(word):
                return f"'{word}' in column '{columns[role].name}'"
    return None


def account_for(columns: Columns, when: When, used: Columns, table: Table) -> None:
    """``columns`` are those left over, and ``used`` is what was made of the others."""
    counted_from_one = "member_1" in used and "member_0" not in used
    for role, column in columns.items():
        if _is_lost_time(role, column, when, used["valid_time"]):
            doubt = "may give the time of day; if so, map it to 'valid_hour' or 'issue_hour'"
        elif _UNIT.fullmatch(role) and not distinct_text(column).str.match("[hH]").all():
            doubt = "may give the leads' unit; if so, map the lead to a name such as 'lead (days)'"
        elif counted_from_one and names.CONTROL.fullmatch(role):
            doubt = "may be a control run; to count it in, map it to 'member_0'"
        elif _MEMBER.search(role) and not (names.member(role) or table.reading.outcomes):
            doubt = "may be a member; if so, map it to a name such as 'member_1'"
        else:
            continue
        option = table.reading.option("columns")
        table.reading.log.note(f"column '{column.name}' was not used, but {doubt} with {option}")


def _is_lost_time(role: str, column: pd.Series, when: When, valid: pd.Series) -> bool:
    """Beside times that have their hours, a column of hours is a predictor like any other."""
    owner, part = names.part_of_time(role) or ("", "")
    if part == "minute" and not role.endswith("min"):
        return bool((valid.dt.minute == 0).all() and _not_all_zero(column))
    stamps = when.issued if owner == "issue" or when.valid is None else when.valid
    if not (when.undated or (stamps is not None and (stamps.dt.normalize() == stamps).all())):
        return False
    words = distinct_text(column)
    counts = words.str.fullmatch(r"\D{0,2}\d{0,4}([.,]0+)?\D{0,3}").all()
    clocks = words.str.match(r"(0 days )?\d\d?[:h]\d\d|$").all()
    if not (part == "hour" or clocks or (counts and _TIME_OF_DAY.fullmatch(role))):
        return False
    repeats = (pd.to_numeric(text(column), errors="coerce") == valid.dt.hour).all()
    return _not_all_zero(column) and not repeats


def _not_all_zero(column: pd.Series) -> bool:
    return bool(distinct_text(column).str.contains("[1-9]").any())
