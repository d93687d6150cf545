"""Rewrite one table, as its maker laid it out, in the archive's own columns."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._core import InputError, listed, number, require
from .._archive import KEY, instant
from . import _names as names
from . import _values as values
from ._grids import nearest_points, point_name
from ._sources import reserve
from ._values import Places, Reading, refuse

Columns = dict[str, pd.Series]
ONLY_SITE = "site"
_CODES = [-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -32767, -32768]
_CODES += [999, 999.9, 9999, 9999.9, 99999, 32767]


def tidy(table: pd.DataFrame, reading: Reading, outcomes: bool) -> pd.DataFrame:
    """Site, valid time and outcome; for forecasts, also lead, forecast and any other columns."""
    require(len(table), "it has no rows")
    reading.names_seen.update(names.plain(name)[0] for name in table.columns)
    if reading.nearest is not None and not outcomes:
        table = _at_nearest(table, reading.nearest, reading)
    columns = _by_role(table, reading)
    result = {"site": _sites(columns, reading), **_when(columns, reading, outcomes)}
    if outcomes and "obs" not in columns:
        free = [x for x in columns if x not in ("latitude", "longitude")]
        require(free, "it has no column of outcomes")
        require(len(free) == 1, f"map one of {listed(free)} to 'obs' with columns=")
        columns["obs"] = columns.pop(free[0])
    if "obs" in columns:
        result["obs"] = _measured(columns.pop("obs"), reading)
    if outcomes:
        return pd.DataFrame(result).assign(_row=table.index)
    numbering = columns.pop("member", None)
    forecast, wind = _forecast(columns, numbering is not None, reading)
    if wind:
        for column in [*forecast.values(), *([result["obs"]] if "obs" in result else [])]:
            refuse(column, column < 0, "is a negative wind speed; if a code, list it in missing=")
    extras = {_label(x, column): _extra(column, reading) for x, column in columns.items()}
    frame = pd.DataFrame({**result, **forecast, **extras, "_row": table.index})
    if numbering is None or len(forecast) > 1:
        return frame
    return _members_to_columns(frame, frame.pop(*forecast), numbering)


def _label(role: str, column: pd.Series) -> str:
    """Other columns keep the user's name, unless it was renamed or could pass for one of ours."""
    name = str(column.name).strip()
    if names.is_number(role) or name.startswith("_"):
        return f"{role}_given"
    return name if names.plain(name)[0] == role else role


def _by_role(table: pd.DataFrame, reading: Reading) -> Columns:
    columns: Columns = {}
    roles = [names.role(name, reading.columns) for name in table.columns]
    chosen = {names.role(ours, {}) for ours in reading.columns.values()}
    for (name, column), role in zip(table.items(), roles, strict=True):
        plain = names.plain(name)[0]
        if not role or role.startswith("unnamed_"):
            continue
        claimed = role in chosen and roles.count(role) > 1 and plain not in reading.columns
        if claimed or (role == "site" and plain != "site" and "site" in table.columns):
            role = f"other_{plain}"
        if role in columns and not column.equals(columns[role]):
            raise InputError(
                f"columns '{columns[role].name}' and '{name}' both mean {role}; "
                "drop one, or map the right one with columns="
            )
        columns[role] = column
    return columns


def _at_nearest(table: pd.DataFrame, wanted: Places, reading: Reading) -> pd.DataFrame:
    columns = _by_role(table, reading)
    require({"latitude", "longitude"} <= set(columns), "nearest= needs latitude and longitude")
    places = [values.numbers(columns[x], reading) for x in ("latitude", "longitude")]
    codes, points = pd.MultiIndex.from_arrays(places).factorize()
    north, east = (points.get_level_values(i).to_numpy() for i in (0, 1))
    table = table.drop(columns=[columns["site"].name] if "site" in columns else [])
    chosen = nearest_points(north, east, wanted)
    return pd.concat([table[codes == i].assign(site=name) for name, i in chosen.items()])


def _sites(columns: Columns, reading: Reading) -> pd.Series | str:
    if "site" in columns:
        column = columns.pop("site")
        if isinstance(column.iloc[0], bytes):
            column = column.str.decode("utf-8")
        sites = values.text(column)
        refuse(sites, sites == "", "names no site; fill in every row")
        return sites
    if not {"latitude", "longitude"} <= set(columns):
        return ONLY_SITE
    places = [values.numbers(columns[x], reading) for x in ("latitude", "longitude")]
    for place in places:
        refuse(place, place.isna(), "is no coordinate; fill in every row")
    codes, points = pd.MultiIndex.from_arrays(places).factorize()
    return pd.Series([point_name(*x) for x in points]).iloc[codes].set_axis(places[0].index)


def _when(columns: Columns, reading: Reading, outcomes: bool) -> Columns:
    """Valid time and lead, from any two of those and the issue time."""
    _join_date_and_hour(columns)
    stepped = "lead" in columns and names.plain(columns["lead"].name)[0] == "step"
    if "time" in columns and not {"valid_time", "issue_time"} <= set(columns):
        # GRIB's time, beside a step, is the run's. Elsewhere it is the valid time if it is alone.
        of_run = "valid_time" in columns or (stepped and "issue_time" not in columns)
        in_cf = "lead" in columns and names.plain(columns["lead"].name)[0] == "forecast_period"
        require(
            of_run or in_cf or "lead" not in columns or "issue_time" in columns,
            f"column '{columns['time'].name}' may be the valid time or the issue time; "
            "map it to 'valid_time' or 'issue_time' with columns=",
        )
        columns["issue_time" if of_run else "valid_time"] = columns.pop("time")
    valid, issued = (_time(columns.pop(x, None), reading) for x in ("valid_time", "issue_time"))
    given = columns.pop("lead", None)
    lead = None if given is None else values.leads(given, names.plain(given.name)[1], reading)
    if issued is None and reading.issue_time is not None and not outcomes:
        if valid is not None and str(reading.issue_time) == "first":
            issued = valid.min()
        else:
            issued = instant(reading.issue_time, "issue_time")
    if valid is None and issued is not None and lead is not None:
        valid = (issued + pd.to_timedelta(lead, unit="h")).dt.round("s").dt.as_unit("us")
    if outcomes and valid is not None:
        return {"valid_time": valid}
    require(
        valid is not None and (issued is not None or lead is not None),
        "it needs two of valid_time, issue_time and lead. If it holds one run, give that run's "
        "time in issue_time= ('first' takes its first valid time); for other names use columns=",
    )
    if issued is not None:
        between = ((valid - issued) / pd.Timedelta(hours=1)).rename("valid_time - issue_time")
        if lead is not None:
            refuse(
                lead,
                abs(lead - between) > 0.01,
                "h is not valid_time - issue_time; drop the wrong one",
            )
        lead = between
    assert lead is not None
    refuse(lead, lead < 0, "is a negative lead; are the valid and issue times swapped?")
    return {"valid_time": valid, "lead": lead.round(6)}


def _join_date_and_hour(columns: Columns) -> None:
    for date, clock, joined in [
        ("valid_time", "valid_hour", "valid_time"),
        ("issue_time", "issue_hour", "issue_time"),
        ("date", "time", "time"),
        ("date", "hour", "time"),
    ]:
        if date in columns and clock in columns:
            days, hours = values.text(columns[date]), values.text(columns[clock])
            if hours.str.match(r"\d\d?(:|$)").all() and not days.str.contains(r"\d:\d").any():
                del columns[date], columns[clock]
                hours = hours.str.replace(r"^(\d\d?)$", r"\1:00", regex=True).str.zfill(5)
                columns[joined] = (days + " " + hours).rename(days.name)
    if "date" in columns and not {"time", "valid_time"} & set(columns):
        columns["time"] = columns.pop("date")


def _time(column: pd.Series | None, reading: Reading) -> pd.Series | None:
    if column is None:
        return None
    zone = names.plain(column.name)[1]
    if zone in ("utc", "gmt", "z"):
        reading = replace(reading, timezone="UTC")
    elif zone in ("local", "local time") or (zone.isalpha() and zone.endswith(("t", "z"))):
        require(reading.timezone, f"column '{column.name}' names a zone; give it in timezone=")
    return values.times(column, reading)


def _measured(column: pd.Series, reading: Reading) -> pd.Series:
    """Numbers, unless one is a usual code for a gap and lies far from all the others."""
    found = values.numbers(column, reading)
    data = found.to_numpy()
    suspect = np.abs(data) >= 1e19
    large = np.flatnonzero(np.abs(data) >= 99)
    suspect[large] |= np.isin(data[large].round(2), _CODES)
    if suspect.any():
        rest = data[~suspect & ~np.isnan(data)]
        low, high = (rest.min(), rest.max()) if rest.size else (0, 0)
        room = (high - low) / 2
        far = (data < (0 if low >= 0 else low - room)) | (data > high + room)
        refuse(column, suspect & far, "looks like a code for a gap; if so, list it in missing=")
    return found


def _extra(column: pd.Series, reading: Reading) -> pd.Series:
    try:
        return values.numbers(column, reading)
    except InputError:
        return values.text(column)


def _forecast(columns: Columns, in_rows: bool, reading: Reading) -> tuple[Columns, bool]:
    """Take the forecast out of ``columns``: members, or a mean and variance. Is it a wind?"""
    groups: dict[str, dict[int, str]] = {}
    for role in columns:
        if found := names.member(role):
            require(
                found[1] not in groups.setdefault(found[0], {}),
                f"member {found[1]} has two columns",
            )
            groups[found[0]][found[1]] = role
    for variable, group in groups.items():
        if variable in columns:  # Open-Meteo's control run carries no number
            group[0 if 0 not in group else max(group) + 1] = variable
    summarised = any(names.is_number(x) and x != "value" and not names.member(x) for x in columns)
    if (
        summarised
        and all(len(group) == 1 for group in groups.values())
        and "member_0" not in columns
    ):
        return _moments(columns, reading), False
    if not groups:
        free = [x for x in columns if x not in ("latitude", "longitude")]
        free = [
            x for x in free if x == "value" or _extra(columns[x], reading).dtype == float
        ] or free
        require(
            free and (in_rows or reading.variable or "value" in free),
            "it has no forecast: give member_0, member_1, ..., or mean with sd or variance, or "
            "quantiles q10, q50, ...; map other names with columns=",
        )
        groups = {x: {0: x} for x in free}
    chosen = names.choose_variable(list(groups), reading.variable)
    parts = [{i: _measured(columns.pop(x), reading) for i, x in groups[v].items()} for v in chosen]
    for role in ("mean", "variance", "sd"):  # the members decide these
        columns.pop(role, None)
    if len(parts) == 2:
        odd = parts[0].keys() ^ parts[1].keys()
        require(not odd, f"member {listed(sorted(odd))} has only one of u and v")
        return {f"member_{i}": np.hypot(u, parts[1][i]) for i, u in parts[0].items()}, True
    component = len(names.components([chosen[0]])) > 0
    wind = bool(names.WIND.search(chosen[0])) and not component
    return {f"member_{i}": column for i, column in parts[0].items()}, wind


def _moments(columns: Columns, reading: Reading) -> Columns:
    """Quantiles give the normal law that fits them best in least squares."""
    mean = _measured(columns.pop("mean"), reading) if "mean" in columns else None
    for role, power in [("variance", 1), ("sd", 2)]:
        if role in columns:
            spread = _measured(columns.pop(role), reading)
            refuse(spread, spread < 0, f"is a negative {role}")
            require(mean is not None, f"column '{spread.name}' needs a column called mean")
            return {"mean": mean, "variance": spread**power}
    levels = {x: level for x in columns if (level := names.quantile(x)) is not None}
    if any(level >= 1 for level in levels.values()):
        levels = {x: level / 100 for x, level in levels.items()}
    if {"lower", "upper"} <= set(columns):
        require(reading.interval, "give the probability between lower and upper in interval=")
        inside = number(reading.interval, "interval", 0.01, 0.9999)
        levels |= {"lower": (1 - inside) / 2, "upper": (1 + inside) / 2}
    order = sorted((x for x in levels if 0 < levels[x] < 1), key=levels.__getitem__)
    require(len(order) > 1, "the forecast needs sd, variance, two quantiles, or lower and upper")
    quantiles = [_measured(columns.pop(x), reading) for x in order]
    for below, above in pairwise(quantiles):
        refuse(above, above < below, f"is below '{below.name}'; quantiles must not cross")
    centre, slope = np.polyfit(ndtri([levels[x] for x in order]), np.eye(len(order)), 1)[::-1]
    block = pd.concat(quantiles, axis=1, ignore_index=True)
    return {"mean": block @ centre if mean is None else mean, "variance": (block @ slope) ** 2}


def _members_to_columns(
    frame: pd.DataFrame, forecasts: pd.Series, numbering: pd.Series
) -> pd.DataFrame:
    labels = values.text(numbering)
    refuse(labels, labels == "", "names no member; fill in every row")
    slots, members = pd.factorize(labels)
    rows = frame.groupby(KEY, sort=False).ngroup().to_numpy()
    reserve((rows.max() + 1) * len(members))
    block, known = np.full((rows.max() + 1, len(members)), np.nan), forecasts.notna().to_numpy()
    block[rows[known], slots[known]] = forecasts[known]
    clash = known & (block[rows, slots] != forecasts)
    refuse(forecasts, clash, "conflicts with a duplicate of its site, time, lead and member")
    wide = frame.groupby(rows, sort=True).first()
    if "obs" in frame:
        differs = frame["obs"].notna() & (frame["obs"] != wide["obs"].to_numpy()[rows])
        refuse(frame["obs"], differs, "differs from the outcome given with other members")
    headers = [f"member_{int(x) if x.isdecimal() else x}" for x in members]
    return pd.concat([wide, pd.DataFrame(block, columns=headers)], axis=1)
