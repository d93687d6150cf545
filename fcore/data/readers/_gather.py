"""Pool the files of one source: in one unit, of one quantity, and with their sites told apart."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..._core import InputError, listed, require
from .._archive import COLUMNS, KEY, member_columns, rescaled
from .._units import conversion
from . import _names as names
from ._formats import is_grib, open_table
from ._grib import grib_tables, list_fields
from ._places import ONLY_SITE, is_point_name, kilometres, likeness
from ._reading import Log, Point, Reading, Table
from ._sources import Opened, Source, blaming, expand, reserve
from ._tidy import QUALIFIERS, Part, tidy

PLACE = KEY[:2]
_APART = 100  # km; a station may lie this far from the point of a coarse grid


@dataclass
class Pool:
    """All the forecasts, or all the outcomes."""

    frame: pd.DataFrame
    name: str
    variable: str
    unit: str | None
    points: dict[str, Point]
    place: str | None  # what the source calls its only site, if that is not in the site column


def gather(source: Source, reading: Reading, several_sites: bool = False) -> Pool:
    files = list(expand(source))
    parts = list(_parts(files, reading))
    kinds = {"mean" in part.frame: part.name for part in parts}
    require(len(kinds) == 1, f"{kinds.get(False)} has members and {kinds.get(True)} has none")
    width = len({column for part in parts for column in part.frame})
    reserve(sum(len(part.frame) for part in parts) * width)
    unit = _common_unit(parts, reading)
    frame = pd.concat([x.frame.copy().assign(_file=x.name) for x in parts], ignore_index=True)
    frame = _drop_untimely(frame, reading)
    place = _settle_sites(frame, reading, several_sites)
    _note_mixtures(frame, parts, reading.log)
    points: dict[str, Point] = {}
    for part in parts:
        if place or "_place" not in part.frame:  # otherwise its place has become a site of its own
            note_distances(points, part.points, reading.log)
            points |= part.points
    frame = _merge_duplicates(frame, PLACE if reading.outcomes else KEY, reading.log)
    return Pool(frame, _name([name for name, _ in files]), parts[0].variable, unit, points, place)


def _name(files: list[str]) -> str:
    return files[0] + (f" and {len(files) - 1:,} more" if len(files) > 1 else "")


def _parts(files: list[tuple[str, Opened]], reading: Reading) -> Iterator[Part]:
    def counted(table: Table) -> Table:
        reading.log.values_read += table.cells.size
        reserve(reading.log.values_read)
        return table

    gribs = {}
    for name, item in files:
        with blaming(name):
            if isinstance(item, Path) and is_grib(item):
                gribs[name] = list_fields(item)
            else:
                yield from tidy(counted(open_table(item, reading)), name)
    if gribs:
        name = _name(list(gribs))
        with blaming(name):
            for table in grib_tables(list(gribs.values()), reading):
                yield from tidy(counted(table), name)


def _common_unit(parts: list[Part], reading: Reading) -> str | None:
    """Convert the parts to the unit that was asked for, or else to the first that one states."""
    stating = [part for part in parts if part.unit]
    if not stating:
        return reading.unit
    unit = reading.unit or stating[0].unit
    origin = f"{reading.option('unit')} is" if reading.unit else f"{stating[0].name} is in"
    if not reading.unit and len(stating) < len(parts):
        silent = next(part.name for part in parts if not part.unit)
        reading.log.note(f"{silent} states no unit, and was taken to be in {unit} like the others")
    for part in stating:
        part.frame = in_unit(part.frame, part.unit, unit, f"{part.name}, while {origin} {unit}")
    return unit


def in_unit(frame: pd.DataFrame, unit: str | None, target: str | None, name: str) -> pd.DataFrame:
    if unit is None or target is None or unit == target:
        return frame
    with blaming(name):
        return rescaled(frame, *conversion(unit, target))


def _drop_untimely(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Outcomes at times that a change of the clocks left unclear, and the hours before a run."""
    keep = frame["valid_time"].notna() if reading.outcomes else frame["lead"] >= 0
    if keep.all():
        return frame
    if not reading.outcomes:
        reading.log.note(f"dropped {(~keep).sum():,} rows that are valid before the issue time")
    require(keep.any(), "no outcome has a clear time")
    return frame[keep].reset_index(drop=True)


def _settle_sites(frame: pd.DataFrame, reading: Reading, several_sites: bool) -> str | None:
    """Make sites of the fallback places if more than one is in play. Otherwise return the one."""
    place = None
    if "_place" in frame:
        places = frame.pop("_place")
        found = places.dropna().unique()
        if len(found) > 1 or several_sites or frame["site"].nunique() > 1:
            frame["site"] = places.where(places.notna(), frame["site"])
            if not (reading.outcomes or all(map(is_point_name, found))):
                reading.log.note(
                    f"{listed(found)} were taken as sites; to say so, give a column called site"
                )
        else:
            place = found[0]
    spellings: dict[str, str] = {}
    for site in frame["site"].unique():
        if (other := spellings.setdefault(likeness(site), site)) != site:
            note = (
                f"'{other}' and '{site}' were kept as two sites; if they are one, spell them alike"
            )
            reading.log.note(note, "spellings")
    return place


def note_distances(known: dict[str, Point], new: dict[str, Point], log: Log) -> None:
    for site in sorted(known.keys() & new.keys()):
        if known[site] != new[site] and (apart := kilometres(*known[site], new[site])) > _APART:
            which = "the site" if site == ONLY_SITE else f"site {site}"
            log.note(f"the sources put {which} at places {apart:.0f} km apart", "distance")


def _note_mixtures(frame: pd.DataFrame, parts: list[Part], log: Log) -> None:
    """Two names may mean one quantity, so a mixture that the units allow is only noted."""
    variables = {re.sub(r"_previous_day\d+", "", x.variable) for x in parts} - {"", "value"}
    for found in (variables, {part.level for part in parts} - {""}):
        if len(found) > 1:
            log.note(f"{listed(sorted(found))} were pooled as one quantity")
    for column in frame:
        telling = names.plain(column) in QUALIFIERS
        if telling and 1 < frame.groupby("site")[column].nunique().max() <= 10:  # more: a predictor
            found = frame[column].dropna().unique()
            log.note(f"rows whose {column} differs ({listed(found)}) were pooled as one quantity")


def require_agreement(frame: pd.DataFrame, key: list[str], columns: list[str], what: str) -> None:
    groups = frame.groupby(key, sort=False)
    for column in columns:
        given, first = frame[column], groups[column].transform("first")
        clash = np.flatnonzero(abs(given - first) > 1e-6 * abs(first))
        if clash.size:
            row = frame.iloc[clash[0]]
            other = frame[(frame[key] == row[key]).all(axis=1) & given.notna()].iloc[0]
            raise InputError(
                f"{what}: {column} at {row['site']}, {row['valid_time']:%Y-%m-%d %H:%M}, is "
                f"{other[column]:g} in {other['_file']}, row {other['_row']}, and {row[column]:g} "
                f"in {row['_file']}, row {row['_row']}. Correct one; or, if these are different "
                "sites or times, name that column with columns= or the zone with timezone="
            )


def _merge_duplicates(frame: pd.DataFrame, key: list[str], log: Log) -> pd.DataFrame:
    twice = frame.duplicated(key, keep=False)
    if not twice.any():
        return frame
    checked = [*frame.columns.intersection(COLUMNS[3:]), *member_columns(frame)]
    require_agreement(frame[twice], key, checked, "conflicting duplicates")
    merged = frame[twice].groupby(key).first().copy().reset_index()
    log.note(f"merged {twice.sum() - len(merged):,} duplicate rows that agree")
    return pd.concat([frame[~twice], merged], ignore_index=True)
