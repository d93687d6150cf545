"""What a file says above its table, or in its attributes: a zone, a unit, a place."""

import re
from collections.abc import Sequence
from datetime import timedelta, timezone

from ..._core import require
from .._units import canonical_unit, unit_kind
from . import _names as names
from ._reading import Table
from ._zones import speaks_of_a_zone

Facts = dict[str, str]
_UNIT_IN_WORDS = re.compile(
    r"(?:\bin\s+|[(\[]|,\s*)(?!in\s)((?:0\.1 )?[^\s,;()\[\]]{2,}?)(?=[.,;)\]]?(?:\s|$))"
)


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
    for line in map(", ".join, rows):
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
