"""Rewrite one table, as its maker laid it out, in the archive's own columns."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd

from ..._core import InputError, require
from .._units import canonical_unit, unit_kind
from . import _names as names
from ._forecasts import members_to_columns, take_forecast, take_outcome
from ._gauge import Gauge
from ._leftovers import account_for, zone_remark
from ._reading import Columns, Point, Table
from ._runs import valid_and_lead
from ._sites import at_nearest, take_sites
from ._values import distinct_text, numbers_or_text, refuse, text
from ._variables import is_speed
from ._when import take_times

QUALIFIERS = ("height", "level", "variable", "parameter", "element", "model", "unit")


@dataclass
class Part:
    """A table in our columns, with ``_row`` for messages and perhaps ``_place`` for its site."""

    frame: pd.DataFrame
    name: str
    variable: str
    level: str
    unit: str | None
    points: dict[str, Point]


def tidy(table: Table, name: str) -> Iterator[Part]:
    """One part, or one for each unit if a column gives the unit row by row."""
    require(len(table.cells), "it has no rows")
    table.reading.names_seen.update(names.plain(x) for x in table.cells.columns)
    if table.reading.nearest is not None and not (table.reading.outcomes or table.gridded):
        table.cells = at_nearest(_by_role(table), table)
    stating = [column for x, column in table.cells.items() if names.plain(x) in ("unit", "units")]
    if stating and all(map(unit_kind, distinct_text(stating[0]))):
        for unit, cells in table.cells.groupby(text(stating[0]).to_numpy(), sort=False):
            yield _part(replace(table, cells=cells, unit=canonical_unit(unit)), name)
    else:
        yield _part(table, name)


def _part(table: Table, name: str) -> Part:
    reading, columns, gauge = table.reading, _by_role(table), Gauge(table)
    table.zone_remark = table.zone_remark or zone_remark(columns)
    where, points = take_sites(columns, table)
    when = take_times(columns, table)
    numbering = columns.pop("member", None)
    qualifiers = {x: text(columns[x]) for x in QUALIFIERS if x in columns and reading.outcomes}
    if reading.outcomes:
        values, variable = take_outcome(columns, gauge)
    else:
        values, variable = take_forecast(columns, numbering is not None, gauge)
        if "obs" in columns:
            values["obs"] = gauge.outcome(columns.pop("obs"))
    _check_values(values, variable, gauge)
    used = {**where, **valid_and_lead(when, variable, table), **values}
    account_for(columns, when, used, table)
    reading.dates_alone |= "valid" in when.undated
    if reading.outcomes:
        extras = qualifiers
    else:
        extras = {
            _label(x, column): numbers_or_text(column, table) for x, column in columns.items()
        }
    frame = pd.DataFrame({**used, **extras, "_row": table.cells.index})
    if numbering is not None and set(values) - {"obs"} == {"member_0"}:
        frame = members_to_columns(frame, frame.pop("member_0"), numbering)
    if gauge.unit is None and table.unit_remark not in (None, reading.unit):
        reading.log.note(
            f"a title speaks of {table.unit_remark}, but no column does; "
            f"if that is the unit, say so with {reading.option('unit')}"
        )
    return Part(frame, name, variable, table.level, gauge.unit, points)


def _check_values(values: Columns, variable: str, gauge: Gauge) -> None:
    reading = gauge.table.reading
    may_be_a_speed = gauge.unit is None or unit_kind(gauge.unit) == "speed"
    wind = may_be_a_speed and is_speed(reading.forecast_variable or variable)
    gauge.check_lesser_codes(wind)
    # Outcomes called just wind may be power, which dips below zero.
    if wind and (reading.forecast_variable or not reading.outcomes):
        cure = f"if a code, list it in {reading.option('missing')}"
        for column in values.values():
            refuse(column, column < 0, f"is a negative wind speed; {cure}")


def _label(role: str, column: pd.Series) -> str:
    """Other columns keep the user's name, unless it was renamed or could pass for one of ours."""
    name = str(column.name).strip()
    if role.startswith("member_"):
        return f"other_{role}"
    if names.is_number(role) or name.startswith("_"):
        return f"{role}_given"
    return name if names.plain(name) == role else role


def _by_role(table: Table) -> Columns:
    cells, mapping = table.cells, table.reading.columns
    columns: Columns = {}
    roles = [names.role(name, mapping) for name in cells.columns]
    chosen = {names.role(ours, {}) for ours in mapping.values()}
    for (name, column), role in zip(cells.items(), roles, strict=True):
        plain = names.plain(name)
        if not role or role.startswith("unnamed_"):
            continue
        claimed = role in chosen and roles.count(role) > 1 and plain not in mapping
        if claimed or (role == "site" and plain != "site" and "site" in cells.columns):
            role = f"other_{plain}"
        if role in columns and not column.equals(columns[role]):
            raise InputError(
                f"columns '{columns[role].name}' and '{name}' both mean {role}; "
                f"drop one, or map the right one with {table.reading.option('columns')}"
            )
        if stated := names.bracket(mapping.get(plain, "")):  # as in {"FH": "obs (0.1 m/s)"}
            column = column.rename(f"{name} ({stated})")
        columns[role] = column
    return columns
