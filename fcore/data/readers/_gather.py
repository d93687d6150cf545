"""Pool the files of one source, and join the forecasts to their outcomes.

`gather` makes sure that its files hold one quantity, tells their sites apart, and merges rows that
agree. `join` gives each forecast the outcome at its site and valid time.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..._core import InputError, listed, require
from .._archive import COLUMNS, KEY, member_columns
from .._periods import lengths, lengths_within, regrouped
from .._units import unit_kind
from . import _names as names
from ._files import Opened, Source, blaming, expand, is_grib, open_table
from ._grids import grib_tables, list_fields
from ._sites import NEAR, ONLY_SITE, is_point_name, kilometres, likeness, note_distances
from ._table import Log, Part, Point, Reading, reserve
from ._tidy import tidy

PLACE = KEY[:2]

_WORTH_A_HINT = pd.Timedelta(minutes=30)


def gather(source: Source, reading: Reading, wait: float = 0.0) -> Part:
    """All the files as one part. Forecasts are published ``wait`` hours after their issue time."""
    files = list(expand(source))
    key = PLACE if reading.outcomes else KEY
    parts = list(_parts(files, reading))
    reading.log.require_some(len(parts))
    _make_one_kind(parts)
    width = len({column for part in parts for column in part.frame})
    reserve(sum(len(part.frame) for part in parts) * width)
    if _are_sites(parts, key, reading):
        for part in filter(lambda x: x.place, parts):
            part.frame["site"], part.place, part.points = part.place, None, {}
    points: dict[str, Point] = {}
    for part in parts:
        note_distances(points, part.points, reading.log)
        points |= part.points
    parts = _join_halves(parts, key, reading)
    frame = pd.concat([x.frame for x in parts], ignore_index=True)
    if wait:
        frame["lead"] = (frame["lead"] - wait).round(6)
    frame = _drop_untimely(frame, reading)
    _note_mixtures(frame, parts, reading)
    frame = _merge_duplicates(frame, key, reading.log)
    reading.log.require_some(len(frame))
    return replace(parts[0], frame=frame, name=_name([x for x, _ in files]), points=points)


def _name(files: list[str]) -> str:
    return files[0] + (f" and {len(files) - 1:,} more" if len(files) > 1 else "")


def _parts(files: list[tuple[str, Opened]], reading: Reading) -> Iterator[Part]:
    gribs = {}
    for name, item in files:
        with blaming(name):
            if isinstance(item, Path) and is_grib(item):
                gribs[name] = list_fields(item)
            else:
                yield from tidy(open_table(item, reading), name)
    if gribs:
        name = _name(list(gribs))
        with blaming(name):
            for table in grib_tables(list(gribs.values()), reading):
                yield from tidy(table, name)


def _make_one_kind(parts: list[Part]) -> None:
    """Members, moments and points do not mix. But a column of values beside members is one more."""
    if any("mean" not in part.frame for part in parts):
        for part in filter(lambda x: x.variable, parts):
            part.frame = part.frame.rename(columns={"mean": "member_0"})
    means = {"mean" in part.frame: part.name for part in parts}
    require(len(means) == 1, f"{means.get(False)} has members and {means.get(True)} has none")
    spreads = {"variance" in part.frame: part.name for part in parts}
    require(
        len(spreads) == 1, f"{spreads.get(True)} has a spread and {spreads.get(False)} has none"
    )


def _are_sites(parts: list[Part], key: list[str], reading: Reading) -> bool:
    """Whether the places in the files' titles are sites. A service may shift its grid a little."""
    places = sorted({part.place for part in parts if part.place})
    if not places:
        return False
    if len(reading.forecast_sites) > 1 or any(x.frame["site"].iloc[0] != ONLY_SITE for x in parts):
        return True
    points = np.array([part.points.get(ONLY_SITE, (np.nan, np.nan)) for part in parts])
    apart = kilometres(points[:, 0], points[:, 1], points[0]).max()  # NaN with no coordinates
    if len(places) == 1 or apart > NEAR:
        return len(places) > 1
    rows = pd.concat([part.frame[key].assign(place=part.place) for part in parts])
    if rows.drop_duplicates().duplicated(key).any():
        return True
    if np.isnan(apart):
        reading.log.note(
            f"{listed(places)} were taken as sites, by their files' titles; to pool them, pass "
            "[fcore.read_archive(file).to_frame(full=True) for file in files]"
        )
        return True
    reading.log.note(f"{listed(places)} lie within {NEAR} km, and were taken as one site")
    return False


def _join_halves(parts: list[Part], key: list[str], reading: Reading) -> list[Part]:
    """Make wind speeds of the files that hold only u and those that hold only v."""
    halves = [x for x in parts if names.is_component(x.variable)]
    found = list(dict.fromkeys(x.variable for x in halves))
    pair = next(iter(names.winds(found).values()), [])
    if not halves or found == [names.plain(reading.variable or "")]:
        return parts
    if reading.outcomes and len(found) == 1:  # engineers call a speed just u or v
        a_speed = found[0] in ("u", "v") and not any(x.frame["obs"].min() < 0 for x in halves)
        if a_speed or not names.is_speed(reading.forecast_variable):
            return parts
    problem = (
        f"{halves[0].name}: {listed(found)} is half of a wind: add the other, for the same sites, "
        f"height, times and members, or name the one that you want in {reading.option('variable')}"
    )
    require(len(pair) == len(found) and len({x.level for x in halves}) == 1, problem)
    frames = [pd.concat([x.frame for x in halves if x.variable == name]) for name in pair]
    u, v = (_merge_duplicates(x, key, reading.log).sort_values(key) for x in frames)
    u, v = u.reset_index(drop=True), v.reset_index(drop=True)
    values = member_columns(u) or ["obs"]
    require(u[key].equals(v[key]) and member_columns(u) == member_columns(v), problem)
    u[values] = np.hypot(u[values], v[values])
    whole = [x for x in parts if not names.is_component(x.variable)]
    return [*whole, replace(halves[0], frame=u, variable=names.name_of(pair))]


def _drop_untimely(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Outcomes at times that a change of the clocks left unclear, and the hours before a run."""
    keep = frame["valid_time"].notna() if reading.outcomes else frame["lead"] >= 0
    if keep.all():
        return frame
    if not reading.outcomes:
        reading.log.note(f"dropped {(~keep).sum():,} rows that are valid before the issue time")
    problem = "no outcome has a clear time" if reading.outcomes else "no forecast is out in time"
    require(keep.any(), problem)
    return frame[keep].reset_index(drop=True)


def _note_mixtures(frame: pd.DataFrame, parts: list[Part], reading: Reading) -> None:
    """Two names may mean one thing, so a mixture that the units allow is only noted."""
    log = reading.log
    variables = {re.sub(r"_previous_day\d+", "", x.variable) for x in parts} - {"", "value"}
    for found in (variables, {part.level for part in parts} - {""}):
        if len(found) > 1:
            log.note(f"{listed(sorted(found))} were pooled as one quantity")
    silent = [part.name for part in parts if not part.unit]
    if 0 < len(silent) < len(parts) and not reading.unit:
        log.note(f"{silent[0]} states no unit, and was taken to be in {log.unit}")
    for column in frame:
        role = names.plain(column)
        telling = names.is_label(role, frame[column].dtype == float)
        if names.is_level(role) and frame["_file"].nunique() > 1:
            by_file = frame.groupby("_file")[column].nunique().max() == 1
            telling = by_file and frame[column].nunique() <= 3  # more values make a predictor
        if telling and frame.groupby("site")[column].nunique().max() > 1:
            log.note(
                f"rows whose {column} differs ({listed(frame[column].dropna().unique())}) were "
                f"pooled; keep one, or for sites map it to 'site' with {reading.option('columns')}"
            )
    spellings: dict[str, str] = {}
    for site in frame["site"].unique():
        if (other := spellings.setdefault(likeness(site), site)) != site:
            note = f"'{other}' and '{site}' were kept as two sites; if one, spell them alike"
            log.note(note, "spellings")


def agreeing(
    frame: pd.DataFrame, key: list[str], columns: list[str], what: str, log: Log
) -> pd.DataFrame:
    """Rows that share a key must agree. A forgiving call leaves out all those that do not."""
    groups = frame.groupby(key, sort=False)
    doubtful = np.zeros(len(frame), dtype=bool)
    for column in columns:
        given, first = frame[column], groups[column].transform("first")
        clash = np.flatnonzero((abs(given - first) > 1e-6 * abs(first)) & ~doubtful)
        if clash.size:
            row = frame.iloc[clash[0]]
            other = frame[(frame[key] == row[key]).all(axis=1) & given.notna()].iloc[0]
            problem = (
                f"{what}: {column} at {row['site']}, {row['valid_time']:%Y-%m-%d %H:%M}, is "
                f"{other[column]:g} in {other['_file']}, row {other['_row']}, and {row[column]:g} "
                f"in {row['_file']}, row {row['_row']}. Correct one; or, if these are different "
                "sites or times, name that column with columns= or the zone with timezone="
            )
            group = groups.ngroup().to_numpy()
            involved = np.isin(group, group[clash])
            log.forgive(problem, frame["valid_time"][involved])
            doubtful |= involved
    return frame[~doubtful] if doubtful.any() else frame


def _merge_duplicates(frame: pd.DataFrame, key: list[str], log: Log) -> pd.DataFrame:
    twice = frame.duplicated(key, keep=False)
    if not twice.any():
        return frame
    checked = [*frame.columns.intersection(COLUMNS[3:]), *member_columns(frame)]
    alike = agreeing(frame[twice], key, checked, "conflicting duplicates", log)
    merged = alike.groupby(key).first().copy().reset_index()
    if len(merged):
        log.note(f"merged {len(alike) - len(merged):,} duplicate rows that agree")
    return pd.concat([frame[~twice], merged], ignore_index=True)


# Outcomes from a second source


def join(
    forecasts: Part, outcomes: Part, tolerance: pd.Timedelta, period: float | None, log: Log
) -> pd.DataFrame:
    """The forecasts' table, with the outcomes in it. ``period`` is what each is for, if stated."""
    frame, known = _on_the_same_sites(forecasts, outcomes, log)
    known = _for_each_period(known, frame["valid_time"], period, outcomes.unit, tolerance, log)
    kinds = {unit_kind(unit or "") for unit in (forecasts.unit or log.unit, log.unit)}
    if kinds in ({"energy"}, {"power"}) and lengths(outcomes.frame["valid_time"]).min() < 1:
        log.per_hour = ""  # an energy and a power have now been converted by their period
    wanted = frame[PLACE].drop_duplicates()
    if tolerance:
        near = _nearest(wanted, known.dropna(subset="obs"))
        matched = near[near["_gap"] <= tolerance]
        used = len(matched.drop_duplicates(["site", "_reported"]))
    else:
        matched = wanted.merge(known, on=PLACE)
        used = len(matched)
    hint = _hint(wanted, matched, known) if used < len(known) else ""
    if matched.empty:
        raise InputError(
            f"{outcomes.name}: no outcome matches a forecast's site and valid time{hint}. "
            f"Its sites are {listed(known['site'].unique())}, from {known['valid_time'].min()}; "
            f"the forecasts' are {listed(frame['site'].unique())}, "
            f"from {frame['valid_time'].min()}"
        )
    if used < len(known):
        log.note(f"left out {len(known) - used:,} outcomes that match no forecast{hint}")
    matched = matched[[*PLACE, "obs", "_file", "_row"]]
    if "obs" in frame:
        both = pd.concat([frame[matched.columns], matched], ignore_index=True)
        both = agreeing(both, PLACE, ["obs"], "the two sources give different outcomes", log)
        frame = frame.merge(both[PLACE].drop_duplicates())
    found = frame[PLACE].merge(matched, how="left", on=PLACE)
    return frame.assign(obs=found["obs"].fillna(frame.get("obs", np.nan)))


def _for_each_period(
    known: pd.DataFrame,
    wanted: pd.Series,
    period: float | None,
    unit: str | None,
    tolerance: pd.Timedelta,
    log: Log,
) -> pd.DataFrame:
    """A meter's readings, as outcomes of the forecasts' periods. ``unit`` is the meter's own.

    Energy must be summed. Power may be meant for the instant, so it is averaged only if asked.
    """
    kind = unit_kind(unit or log.unit or "")
    if period is None and kind not in ("energy", "power"):
        return known
    hours = period or lengths(wanted).min()
    known = known.assign(length=lengths_within(known["valid_time"], known["site"]))
    finer = known["length"].min() < hours
    as_energy = unit_kind(log.unit or "") == "energy"
    if kind == "energy" and known["length"].median() > hours:
        raise InputError(
            f"the outcomes are energies of {60 * known['length'].median():g} minutes, and the "
            f"forecasts are {60 * hours:g} apart. Bring the forecasts to the outcomes' period"
        )
    if finer and (period or kind == "energy" or as_energy):
        amounts, rates = (["obs"], []) if kind == "energy" else ([], ["obs"])
        known = known[[*PLACE, "obs", "length", "_file", "_row"]]
        known = regrouped(known, hours, wanted.min(), ["site"], amounts, rates)
        if not period:
            log.note(f"the outcomes were gathered into periods of {60 * hours:g} minutes")
    elif finer and not tolerance:
        log.note(
            "each outcome is the one reading at its valid time; for the mean of the period, give "
            f"outcomes_period='{60 * hours:g}min'"
        )
    # The gauge took an energy and a power to be the same number, as they are over an hour.
    if kind == "energy" and not as_energy:
        return known.assign(obs=known["obs"] / hours)
    return known.assign(obs=known["obs"] * hours) if kind == "power" and as_energy else known


def _on_the_same_sites(
    forecasts: Part, outcomes: Part, log: Log
) -> tuple[pd.DataFrame, pd.DataFrame]:
    frame, known = forecasts.frame, outcomes.frame
    if forecasts.place and known["site"].nunique() > 1:
        frame = frame.assign(site=forecasts.place)
    ours, theirs = frame["site"].unique(), known["site"].unique()
    if len(ours) == len(theirs) == 1 and ONLY_SITE in (ours[0], theirs[0]):
        site = theirs[0] if ours[0] == ONLY_SITE else ours[0]
        called = [forecasts.place or ours[0], outcomes.place or theirs[0]]
        named = {likeness(x) for x in called if x != ONLY_SITE and not is_point_name(x)}
        if len(named) > 1:
            log.note("the forecasts for '{}' were given the outcomes of '{}'".format(*called))
        for here, there in zip(forecasts.points.values(), outcomes.points.values(), strict=False):
            note_distances({site: here}, {site: there}, log)
        return frame.assign(site=site), known.assign(site=site)
    note_distances(forecasts.points, outcomes.points, log)
    lacking = {likeness(site): site for site in sorted(set(ours) - set(theirs))}
    spare = sorted(set(theirs) - set(ours))
    respelled = {site: lacking.pop(likeness(site)) for site in spare if likeness(site) in lacking}
    for site, spelling in respelled.items():
        log.note(
            f"the outcomes' site '{site}' was taken as the forecasts' '{spelling}'", "respelled"
        )
    return frame, known.assign(site=known["site"].replace(respelled))


def _nearest(wanted: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """For each wanted site and time the nearest report, and the ``_gap`` to it."""
    known = known.assign(_reported=known["valid_time"])
    left, right = (x.astype({"site": object}).sort_values("valid_time") for x in (wanted, known))
    near = pd.merge_asof(left, right, on="valid_time", by="site", direction="nearest")
    near["_gap"] = (near["_reported"] - near["valid_time"]).abs()
    return near.astype({"site": wanted["site"].dtype})


def _hint(wanted: pd.DataFrame, matched: pd.DataFrame, known: pd.DataFrame) -> str:
    """The tolerance that would serve the forecasts that are left without an outcome."""
    unserved = pd.concat([wanted, matched[PLACE]]).drop_duplicates(keep=False)
    gaps = _nearest(unserved, known.dropna(subset="obs"))["_gap"]
    gaps = gaps[gaps <= _WORTH_A_HINT]
    if gaps.empty:
        return ""
    minutes = 5 * math.ceil(gaps.max() / pd.Timedelta(minutes=5))
    return f"; tolerance='{minutes}min' would give {len(gaps):,} valid times their nearest report"
