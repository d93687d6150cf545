"""Find the outcome or the forecast among the columns, and read it as numbers.

A forecast is members, a mean with a spread, quantiles, or a mean alone. `take_forecast` and
`take_outcome` find the columns. A `Gauge` reads each in the archive's unit, free of codes for gaps.
"""

import re
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._core import Array, listed, number, require
from .._archive import KEY
from .._units import PER_HOUR, canonical_unit, conversion, unit_kind
from . import _names as names
from ._files import blaming
from ._table import Columns, Table, numbers, numbers_or_text, refuse, reserve, text

_CODES = [-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -32767, -32768]
_CODES += [999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999, 32767]
# These are also ordinary values of many quantities, so it takes more to suspect them.
_LESSER_CODES = [99, 99.9, 99.99, 255, 888, 888.8, 990, 998, 6999, 7777, 7999, 8888, 9998, 65535]

Ensembles = dict[str, dict[int, str]]  # for each variable, the column of each member
_NAMED_MEMBER = re.compile(r"member_(control|ctrl|ctr|cf|c00|hres|det)")
_CALENDAR = ("year", "month", "day", "date", "hour", "minute")
_ABOUT_A_ROW = ("latitude", "longitude", "member")
# Those after "value" count only where there is no other forecast; elsewhere they are predictors.
_POINTS = ("mean", "value", "point_forecast", "prediction", "predicted", "pred", "yhat", "y_pred")
_LIKE_A_SPREAD = re.compile(
    r"(^|_)(sd|std\w*|dev\w*|sigma|scale|spread|var|variance|uncert\w*|err|error|se|rmse|iqr|range"
    r"|lo|low|lower|hi|high|upper|min|minimum|max|maximum|median|bound|band|interval|width"
    r"|[cp]i|conf|\w*confidence|quantile|percentile|(q|p|pct|perc|forecast_?|fcst_?)\d)\d*(_|$)|^\d"
)


class Gauge:
    """Measures the columns of one table. One that states no unit has that of those before it."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.reading = table.reading
        self.unit = table.unit
        self._levels: list[pd.Series] = []

    def level(self, column: pd.Series, unit: str | None = None) -> pd.Series:
        """A member, a mean or a quantile; or an outcome, whose ``unit`` the user may have given."""
        values = self._numbers(column)
        self._levels.append(values)
        stated = self._stated(column)
        if stated and (unit is None or unit_kind(stated)):
            unit = stated
        self.unit = self.unit or unit
        self.reading.log.stated_units.add(unit or self.table.unit)
        scale, offset = self._conversion(column, unit)
        return values if (scale, offset) == (1, 0) else scale * values + offset

    def spread(self, column: pd.Series, power: int) -> pd.Series:
        """A standard deviation (``power`` 1) or a variance (2), which no offset moves."""
        root = re.sub(r"²|\^2", "", names.bracket(column.name))
        unit = self._stated(column) if power == 1 else names.unit(f"({root})")
        return self._conversion(column, unit)[0] ** power * self._numbers(column)

    def check_lesser_codes(self, speed: bool) -> None:
        """Judge such codes as 99 by all that was measured: forecasts near 99 vouch for a 99."""
        sizes = [np.abs(column.to_numpy()) for column in self._levels]
        suspects = [self._among(size, _LESSER_CODES) for size in sizes]
        if not any(x.any() for x in suspects):
            return
        pairs = zip(sizes, suspects, strict=True)
        largest = max(np.nanmax(size[~suspect], initial=0) for size, suspect in pairs)
        unit = self.unit or self.reading.log.unit
        beyond_weather = unit in ("m/s", "°C") or (speed and unit is None)
        for column, size, suspect in zip(self._levels, sizes, suspects, strict=True):
            refuse(column, suspect & (size > 2 * largest) & beyond_weather, self._like_a_code)
            far = column[suspect & (size > 5 * largest)]
            if largest and len(far):
                note = f"{far.iloc[0]:g} in column '{column.name}' {self._like_a_code}"
                self.reading.log.note(note, "lesser code")

    def _numbers(self, column: pd.Series) -> pd.Series:
        """Numbers, unless one is a usual code for a gap and lies far from all the others."""
        found = numbers(column, self.table)
        data = found.to_numpy()
        suspect = (np.abs(data) >= 1e19) | self._among(data, _CODES)
        if suspect.any():
            rest = data[~suspect & ~np.isnan(data)]
            low, high = (rest.min(), rest.max()) if rest.size else (0, 0)
            room = (high - low) / 2
            far = (data < (0 if low >= 0 else low - room)) | (data > high + room)
            refuse(column, suspect & far, self._like_a_code)
        return found

    def _among(self, data: Array, codes: list[float]) -> Array:
        found = np.zeros(data.shape, dtype=bool)
        if [str(code).lower() for code in self.reading.missing] != ["none"]:
            large = np.flatnonzero(np.abs(data) >= 99)
            found[large] = np.isin(data[large].round(2), codes)
        return found

    @property
    def _like_a_code(self) -> str:
        option = self.reading.option("missing")
        return f"looks like a code for a gap; list it in {option}, or if not, give {option}'none'"

    def _stated(self, column: pd.Series) -> str | None:
        name = str(column.name)
        stated = self.table.column_units.get(name) or names.unit(name)
        if stated is None and names.bracket(name)[:1].isalpha():
            self.reading.log.mentioned_units.add(names.bracket(name))
        return canonical_unit(stated) if stated else None

    def _conversion(self, column: pd.Series, unit: str | None) -> tuple[float, float]:
        """To the archive's unit, which is the first that is met unless the user chose one."""
        log, source = self.reading.log, unit or self.unit
        target = log.unit = log.unit or source
        if source is None or target is None or source == target:
            return 1, 0
        if (source in PER_HOUR) != (target in PER_HOUR):
            rates = PER_HOUR.get(source, source), PER_HOUR.get(target, target)
            if unit_kind(rates[0]) == unit_kind(rates[1]):
                log.per_hour = f"{source} and {target}"
                source, target = rates
        if source != target and not (unit_kind(source) and unit_kind(target)):
            log.note(
                f"column '{column.name}' is in {source}, which was taken to be {target}; if it is "
                "not, convert it, or map it to a name that ends in a unit that is known"
            )
            return 1, 0
        with blaming(f"column '{column.name}'"):
            return conversion(source, target)


def take_outcome(columns: Columns, gauge: Gauge) -> tuple[Columns, str]:
    """Take the outcome out of the ``columns`` of a source of outcomes, and name its variable."""
    reading = gauge.reading
    if "obs" in columns and names.plain(reading.variable or "") not in columns:
        return {"obs": gauge.level(columns.pop("obs"), reading.outcomes_unit)}, ""
    free = _candidates(columns, gauge.table)
    require(free, "it has no column of outcomes")
    chosen = names.choose_variable(free, reading)
    parts = [gauge.level(columns.pop(x), reading.outcomes_unit) for x in chosen]
    return {"obs": np.hypot(*parts) if len(parts) == 2 else parts[0]}, names.name_of(chosen)


def take_forecast(columns: Columns, in_rows: bool, gauge: Gauge) -> tuple[Columns, str]:
    """Take members, or a mean and any variance, out of ``columns``, and name their variable."""
    reading = gauge.reading
    ensembles = _ensembles(columns) or _numbered_like_quantiles(columns)
    summarised = any(
        names.is_number(x) and x not in ("value", "obs") and not names.member(x) for x in columns
    )
    if summarised and all(len(x) == 1 for x in ensembles.values()) and "member_0" not in columns:
        if moments := _moments(columns, gauge):
            return moments, ""
        ensembles = {}
    if not ensembles:
        point = _point_column(columns)
        if point and not in_rows and names.role(reading.variable or point, {}) == point:
            return _point(point, columns, gauge), "" if point == "mean" else point
        free = [x for x in _candidates(columns, gauge.table) if x != "obs"]
        require(
            free and (in_rows or reading.variable),
            "it has no forecast: give member_0, member_1, ..., or a mean, with any sd or variance, "
            "or at least two quantiles q10, q50, ...; map other names with columns=",
        )
        ensembles = {x: {0: x} for x in free}
    chosen = names.choose_variable(list(ensembles), reading)
    parts = [{i: gauge.level(columns.pop(x)) for i, x in ensembles[v].items()} for v in chosen]
    for role in ("mean", "variance", "sd"):  # the members decide these
        columns.pop(role, None)
    members = parts[0]
    if len(parts) == 2:
        odd = parts[0].keys() ^ parts[1].keys()
        require(not odd, f"member {listed(sorted(odd))} has only one of u and v")
        members = {i: np.hypot(u, parts[1][i]) for i, u in parts[0].items()}
    return {f"member_{i}": column for i, column in members.items()}, names.name_of(chosen)


def _candidates(columns: Columns, table: Table) -> list[str]:
    """The columns that may be the quantity."""
    reading = table.reading
    free = [x for x in columns if x not in _ABOUT_A_ROW]
    asked = ("value", names.plain(reading.variable or ""))

    def measured(role: str) -> bool:
        found = numbers_or_text(columns[role], table)
        if not reading.outcomes:
            return found.dtype == float
        # Reports with a letter for each gap must not lose to the column beside them.
        numeric = found.dtype == float or found.str.fullmatch(r"[-+]?[\d.,]+|\w").any()
        return numeric and role not in _CALENDAR and not names.is_label(role, True)

    return [x for x in free if x in asked or measured(x)] or free


def _ensembles(columns: Columns) -> Ensembles:
    ensembles: Ensembles = {}
    for role in columns:
        if found := names.member(role):
            variable, i = found
            require(i not in ensembles.setdefault(variable, {}), f"member {i} has two columns")
            ensembles[variable][i] = role
    for variable, members in ensembles.items():
        if variable in columns and variable != "obs":  # Open-Meteo's control carries no number
            members[0 if 0 not in members else max(members) + 1] = variable
    for role in filter(_NAMED_MEMBER.fullmatch, columns if "" in ensembles else ()):
        ensembles[""][max(ensembles[""]) + 1] = role
    return ensembles


def _numbered_like_quantiles(columns: Columns) -> Ensembles:
    """P1, P2, P3 count members: nobody gives just the lowest few percentiles."""
    found = {
        int(match[1]): x for x in columns if (match := re.fullmatch(r"(?:p|q|quantile)_?(\d+)", x))
    }
    if len(found) < 2 or max(found) in (99, 100) or (50 in found and min(found) > 1):
        return {}
    counting = 2 * len(found) > max(found) - (min(found) if len(found) > 2 else 0)
    fractions = any(re.fullmatch(r"(p|q|quantile)_?0_\d+", x) for x in columns)
    if not counting or fractions or {"sd", "variance"} & set(columns):
        return {}
    if all(role.startswith("p") for role in found.values()):
        return {"": found}
    named_by_the_user = any(names.plain(columns[role].name) != role for role in found.values())
    require(
        named_by_the_user or sorted(found) != list(range(min(found), max(found) + 1)),
        f"are {listed(found.values())} members, or quantiles at which levels? Map them to "
        "member_1, member_2, ... or to percentages such as q25, q50, q75 with columns=",
    )
    return {}


def _point_column(columns: Columns) -> str:
    return next((x for x in _POINTS if x in columns), "")


def _point(point: str, columns: Columns, gauge: Gauge) -> Columns:
    """A mean alone, with a note on each other column that may have been meant to go with it."""
    mean = gauge.level(columns.pop(point))
    for role, column in columns.items():
        if role in _POINTS:
            gauge.table.note_unused(column, "may be the forecast; if so, map it to 'mean'")
        elif _LIKE_A_SPREAD.search(role):
            gauge.table.note_unused(
                column,
                f"may give a spread, without which '{mean.name}' is a point forecast; if so, map a "
                "column to 'sd' or 'variance', or two to quantiles such as 'q10' and 'q90',",
            )
    return {"member_0" if point == "value" else "mean": mean}  # a column of values is a member


def _moments(columns: Columns, gauge: Gauge) -> Columns | None:
    """None if there is no spread. Quantiles give the normal law that fits them in least squares."""
    for role, power in [("variance", 2), ("sd", 1)]:
        if role in columns:
            point = _point_column(columns)
            require(point, f"column '{columns[role].name}' needs a column called mean")
            mean = gauge.level(columns.pop(point))
            spread = gauge.spread(columns.pop(role), power)
            refuse(spread, spread < 0, f"is a negative {role}")
            return {"mean": mean, "variance": spread ** (2 // power)}
    levels = _levels(columns, gauge.reading.interval)
    if len(set(levels.values())) < 2:
        return None
    order = sorted(levels, key=levels.__getitem__)
    if max(levels.values()) < 0.1 and any(names.plain(columns[x].name) == x for x in order):
        gauge.reading.log.note(
            f"{listed(order)} were read as quantiles at so many percent; if they are at tenths, "
            "map them to q10, q50, ... with columns="
        )
    mean = gauge.level(columns.pop("mean")) if "mean" in columns else None
    quantiles = [gauge.level(columns.pop(x)) for x in order]
    for below, above in pairwise(quantiles):
        refuse(above, above < below, f"is below '{below.name}'; quantiles must not cross")
    centre, slope = np.polyfit(ndtri([levels[x] for x in order]), np.eye(len(order)), 1)[::-1]
    block = pd.concat(quantiles, axis=1, ignore_index=True)
    return {"mean": block @ centre if mean is None else mean, "variance": (block @ slope) ** 2}


def _levels(columns: Columns, interval: float | None) -> dict[str, float]:
    """The probability below each quantile. The median, q50, says nothing of the others' scale."""
    given = {x: level for x in columns if (level := names.quantile(x)) is not None and x != "q50"}
    in_percent = any(level > 1 for level in given.values()) or list(given.values()) == [1]
    levels = {x: level / 100 if in_percent else level for x, level in given.items()}
    if "q50" in columns:
        levels["q50"] = 0.5
    if {"lower", "upper"} <= set(columns):
        require(interval, "give the probability between lower and upper in interval=")
        inside = number(interval, "interval", 0.01, 0.9999)
        levels |= {"lower": (1 - inside) / 2, "upper": (1 + inside) / 2}
    return {x: level for x, level in levels.items() if 0 < level < 1}


def members_to_columns(
    frame: pd.DataFrame, forecasts: pd.Series, numbering: pd.Series, table: Table
) -> pd.DataFrame:
    labels = text(numbering)
    refuse(labels, labels == "", "names no member; fill in every row")
    slots, members = pd.factorize(labels)
    rows = frame.groupby(KEY, sort=False).ngroup().to_numpy()
    reserve((rows.max() + 1) * len(members))
    block, known = np.full((rows.max() + 1, len(members)), np.nan), forecasts.notna().to_numpy()
    block[rows[known], slots[known]] = forecasts[known]
    clash = known & (block[rows, slots] != forecasts)
    refuse(forecasts, clash, "conflicts with a duplicate of its site, time, lead and member")
    wide = frame.groupby(rows, sort=True).first()
    for name in frame:
        telling = names.is_level(name) or names.is_label(names.plain(name), numeric=False)
        if telling and name != "site" and frame[name].groupby(rows).nunique().max() > 1:
            table.note_unused(
                frame[name], "differs among members that were pooled; keep one, or map it to 'site'"
            )
    if "obs" in frame:
        differs = frame["obs"].notna() & (frame["obs"] != wide["obs"].to_numpy()[rows])
        refuse(frame["obs"], differs, "differs from the outcome given with other members")
    headers = [f"member_{int(x) if x.isdecimal() else x}" for x in members]
    return pd.concat([wide, pd.DataFrame(block, columns=headers)], axis=1)
