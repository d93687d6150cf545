"""Rewrite one table, as its maker laid it out, in the archive's own columns."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._core import Array, InputError, listed, require
from .._units import conversion, unit_kind
from . import _names as names
from ._quantity import Gauge, members_to_columns, take_forecast, take_outcome
from ._sites import at_nearest, take_sites
from ._table import (
    BadRows,
    Columns,
    Part,
    Table,
    distinct_text,
    numbers,
    numbers_or_text,
    refuse,
    reserve,
    text,
)
from ._when import note_unused_times, take_times, valid_and_lead

_UNITS = re.compile(r"((obs|value|forecast)_)?units?(_of_measure\w*)?|uom|einheit")
_MEMBER = re.compile(r"(^|_)(member|ens|realization)_?\d|^member_")


def tidy(table: Table, name: str) -> Iterator[Part]:
    """One part, or one for each unit if a column gives the unit row by row."""
    reading = table.reading
    reading.log.values_read += table.cells.size
    reserve(reading.log.values_read)
    reading.names_seen.update(names.plain(x) for x in table.cells.columns)
    table.cells = with_units_in_header(table.cells)
    require(len(table.cells), "it has no rows")
    if reading.nearest is not None and not (reading.outcomes or table.gridded):
        table.cells = at_nearest(by_role(table), table)
    for column in unit_columns(table):
        units = {word: names.unit(f"({word})") for word in distinct_text(column) if word}
        if units and all(units.values()):
            by_row = text(column).map(units).ffill().bfill().to_numpy()  # a gap often has no unit
            groups = table.cells.groupby(by_row, sort=False)
            if len(groups) > 1 and max(map(len, units)) == 1 and not _are_units(by_row, table):
                doubt = f"holds {listed(units)}, which the values do not bear out as units"
                table.note_unused(column, f"{doubt}; if they are sites, map it to 'site'")
                break
            for unit, cells in groups:
                yield from _sound_part(replace(table, cells=cells, unit=unit), name)
            return
    yield from _sound_part(table, name)


def _sound_part(table: Table, name: str) -> Iterator[Part]:
    """The table as a part; if the call is forgiving, without its bad rows, which may be all."""
    log = table.reading.log
    try:
        yield _part(table, name)
    except BadRows as error:
        bad = table.cells.index.isin(error.rows)
        if not (log.forgiving and bad.any()):
            raise
        when = take_times(by_role(table), table)  # a row whose time is bad may be for any time
        valid = valid_and_lead(when, "", table)["valid_time"] if when.valid is None else when.valid
        log.forgive(f"{name}: {error}", valid[bad])
        if not bad.all():
            yield from _sound_part(replace(table, cells=table.cells[~bad]), name)


def unit_columns(table: Table) -> list[pd.Series]:
    """Those that may give a unit, row by row."""
    return [column for x, column in table.cells.items() if _UNITS.fullmatch(names.plain(x))]


def _are_units(by_row: Array, table: Table) -> bool:
    """Single letters may name a plant's units. Converting true ones brings the values closer."""
    columns = by_role(table)
    measured = [columns[role] for role in columns if names.is_number(role) and role != "sd"]
    if not measured or len({unit_kind(unit) for unit in set(by_row)}) > 1:
        return not measured
    medians = numbers(measured[0], table).groupby(by_row).median()
    converted = [np.polyval(conversion(unit, by_row[0]), x) for unit, x in medians.items()]
    return bool(np.ptp(converted) < np.ptp(medians))


def with_units_in_header(cells: pd.DataFrame) -> pd.DataFrame:
    """Loggers write rows of units under the names. Such a row holds no number."""
    rows = []
    for row in cells.head(3).to_numpy(dtype=object):
        words = ["" if pd.isna(x) is True else str(x).strip("#[]() ") for x in row]
        if any(re.search(r"^[-+.]?\d|\d{4}", x) and not names.unit(f"({x})") for x in words):
            break
        rows.append(words)
    if not any(names.unit(f"({x})") for row in rows for x in row):
        return cells
    header = []
    for name, *words in zip(cells.columns, *rows, strict=True):
        header.append(names.with_bracket(name, ", ".join(filter(None, words))))
    return cells.iloc[len(rows) :].set_axis(header, axis=1).infer_objects()


def _part(table: Table, name: str) -> Part:
    reading, columns, gauge = table.reading, by_role(table), Gauge(table)
    given = dict(columns)
    sites, place, points = take_sites(columns, table)
    when = take_times(columns, table)
    numbering = columns.pop("member", None)
    if reading.outcomes:
        values, variable = take_outcome(columns, gauge)
    else:
        values, variable = take_forecast(columns, numbering is not None, gauge)
        if "obs" in columns:
            values["obs"] = gauge.level(columns.pop("obs"), reading.outcomes_unit)
    _check_values(values, variable, gauge)
    used = {"site": sites, **valid_and_lead(when, variable, table), **values}
    note_unused_times(columns, when, used["valid_time"], table)
    if reading.outcomes:
        columns = {x: column for x, column in columns.items() if names.is_label(x, False)}
    else:
        _note_stray_members(columns, values, table)
        columns = {x: given[x] for x in given if x in columns or x in when.predictors}
    extras = {_label(x, column): numbers_or_text(column, table) for x, column in columns.items()}
    frame = pd.DataFrame({**used, **extras, "_row": table.cells.index, "_file": name})
    if numbering is not None and set(values) - {"obs"} == {"member_0"}:
        frame = members_to_columns(frame, frame.pop("member_0"), numbering, table)
    return Part(frame, name, variable, table.level, gauge.unit, place, points)


def _check_values(values: Columns, variable: str, gauge: Gauge) -> None:
    reading, kind = gauge.reading, unit_kind(gauge.unit or gauge.reading.log.unit or "")
    variable = variable if names.is_component(variable) else reading.forecast_variable or variable
    wind = names.is_speed(variable) and kind in (None, "speed")
    # What is called just wind may be a farm's power, which can be 99 or dip below zero.
    speed = wind and (kind == "speed" or not re.fullmatch(r"wind(_(?!speed|gust)\D+)?", variable))
    gauge.check_lesser_codes(speed)
    if speed or (wind and not reading.outcomes):
        cure = f"if a code, list it in {reading.option('missing')}"
        for column in values.values():
            refuse(column, column < 0, f"is a negative wind speed; {cure}")


def _note_stray_members(columns: Columns, values: Columns, table: Table) -> None:
    counted_from_one = "member_1" in values and "member_0" not in values
    for role, column in columns.items():
        if counted_from_one and names.CONTROL.fullmatch(role):
            table.note_unused(column, "may be a control run; to count it in, map it to 'member_0'")
        elif _MEMBER.search(role) and not names.member(role):
            table.note_unused(column, "may be a member; if so, map it to a name like 'member_1'")


def _label(role: str, column: pd.Series) -> str:
    """Other columns keep the user's name, unless it was renamed or could pass for one of ours."""
    name = str(column.name).strip()
    if role.startswith("member_"):
        return f"other_{role}"
    if names.is_number(role) or name.startswith("_"):
        return f"{role}_given"
    return name if names.plain(name) == role else role


def by_role(table: Table) -> Columns:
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
            column = column.rename(names.with_bracket(name, stated))
        columns[role] = column
    return columns
