"""Complete a table's valid time and lead, with the run's time from elsewhere if need be."""

import re

import pandas as pd

from ..._core import require
from .._archive import instant
from ._reading import Columns, Table
from ._values import refuse
from ._when import When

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


def valid_and_lead(when: When, variable: str, table: Table) -> Columns:
    """Valid time and lead, from any two of those and the issue time. Outcomes need no lead."""
    valid, issued, lead = when.valid, when.issued, when.lead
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
    # A service may pad a run with the hours before it. Those rows are dropped later.
    padded = when.issued is None and when.lead is None and (lead >= 0).any()
    if not padded:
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
