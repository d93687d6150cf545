"""What a column's name means, and which of a source's variables to read.

A name is first made `plain`, and then looked up for its `role`, which is our name for it. A name
may also hold a unit, a member's number, a quantile's level or a part of a time. Where a source has
several variables, `choose_variable` picks one, or the two components of a wind.
"""

import re
from collections.abc import Mapping
from functools import lru_cache

from ..._core import InputError, require
from .._units import canonical_unit, unit_kind
from ._table import Reading

_COMPONENT = (
    r"\d*{0}|{0}_?\d+m?|{0}grd\w*|{1}_wind(_\d+m)?|{2}ward_wind|{0}_wind|wind_{0}(_\w+)?"
    r"|(\d+m_)?{0}_component_of_wind"
)
_U = re.compile(_COMPONENT.format("u", "x", "east"))
_V = re.compile(_COMPONENT.format("v", "y", "north"))
_SPEED = re.compile(r"^wind(?!_power|_?chill)|speed|gust|wspd|^(si|ws|fg)\d")
_WIND_AT = re.compile(r"wind(?:_?(\d+)_?m?)?")
_NO_OUTCOME = re.compile(r"qn(_\d+)?|eor|dd?|drct|wdir|(\w+_)?(direction|quality|flag|qc)(_\w+)?")


def _by_alias(aliases: dict[str, str]) -> dict[str, str]:
    return {alias: ours for ours, words in aliases.items() for alias in words.split()}


_ROLES = _by_alias(
    {
        "site": "site site_id site_name station station_id station_name location location_id",
        "valid_time": "valid_time validtime valid valid_datetime target_time verification_time "
        "delivery_time",
        "issue_time": "issue_time issuetime issued forecast_reference_time reference_time reftime "
        "init init_time initial_time initialization_time run run_time runtime base_time",
        "valid_date": "valid_date",
        "issue_date": "issue_date",
        "time": "time datetime date_time timestamp",
        "lead": "lead leadtime lead_time step forecast_period horizon fcsthour forecast_hour fhour "
        "prediction_timedelta",
        "obs": "obs observation observations observed outcome actual measured",
        "mean": "mean ens_mean ensemble_mean forecast_mean",
        "sd": "sd std stdev stddev spread ens_sd ens_std ensemble_sd ensemble_std ensemble_spread",
        "variance": "variance var ens_var ensemble_variance",
        "member": "member number realization realisation ensemble_member member_id ens ensemble",
        "value": "value forecast fcst",
        "latitude": "latitude lat",
        "longitude": "longitude lon",
        "lower": "lower lower_bound",
        "upper": "upper upper_bound",
        "q50": "median",
    }
)
# The name of a part of a time says whose it is, and then which part: init_hour, valid_date, HH.
_OWNERS = _by_alias(
    {
        "valid": "valid validity target delivery verification",
        "issue": "issue issued init initial initialization run ref reference base cycle data",
    }
)
_PARTS = _by_alias(
    {
        "time": "time datetime zeit zeitstempel mtu",
        "date": "date yyyymmdd datum",
        "year": "year yr yyyy jahr",
        "month": "month mo mm monat",
        "day": "day dy dd tag",
        "hour": "hour hr hh hhmm stunde uhrzeit tid",
        "minute": "minute min",
    }
)
_PART_OF_TIME = re.compile(
    f"(?:({'|'.join(_OWNERS)})_?|(?:obs|observation|mess|local|utc)_)?({'|'.join(_PARTS)})"
    "(?:_(?:utc|z|local|of_day|ending|beginning))?"
)
_BRACKET = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_SIGNS = {"+ ": "plus_", "- ": "minus_"}
_SUFFIX = re.compile(r"(.+?)_(utc|h|hours?|hrs?|days?|minutes?|min|seconds?)")
_LEAD_UNIT = re.compile(r"_(h|hr|hour|day|week|minute|min|second|sec)(?:s?$|s_)")
_MEMBER = re.compile(
    r"(?:(\w*?)_)??(?:(?:ensemble_|ens_)?member|mem|ens|m|gep|gec|number|reali[sz]ation)"
    r"_?(\d+)(?:_([uv]))?|([uv])_(\d+)"
)
_MEMBER_OF_MODEL = re.compile(r"(\w+)_member(\d+)(_\w\w+)")
_QUANTILE = re.compile(r"(?:q|p|quantile)_?(\d\d?(?:_\d+)?)")
_LIKE_A_UNIT = re.compile(r"(?!n/a)\w{1,3}/\w{1,3}|pp[mb]|°|oktas?")
_AIRPORT_UNITS = {"sknt": "kt", "sped": "mph", "tmpf": "°F", "dwpf": "°F", "tmpc": "°C"}
_STATION = r"(stn|stations?|stid|wmo|icao|site)(_?(id|code|no|nr|number))?"
PLACE = re.compile(
    rf"{_STATION}|(area|(bidding_)?zone|region|country|city|town|place|ort|standort"
    r"|(wind_?)?(farm|park)|plant|turbine)(_?(id|code|name))?"
)
TIMES = ("valid_time", "issue_time", "valid_date", "issue_date", "time", "date")
CONTROL = re.compile(r"(\w+_)?(control|ctrl|ctr|c00)(_\w+)?|cf")


def bracket(name: object) -> str:
    """What stands in brackets at the end of a name, as it is written."""
    found = _BRACKET.search(str(name).strip())
    return found[1].strip() if found else ""


def with_bracket(name: object, words: str) -> str:
    """The name with ``words`` first in its brackets, where they count before what stood there."""
    inside = ", ".join(filter(None, [words, bracket(name)]))
    return f"{_BRACKET.sub('', str(name).strip()).strip()} ({inside})" if words else str(name)


def spaced(name: object) -> str:
    """The words of a name, in capitals, parted also where its case changes: HourUTC is HOUR UTC."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|_", " ", str(name)).upper()


def _words(name: str) -> str:
    name = _BRACKET.sub("", name.strip().lower())
    sign = _SIGNS.get(name[:2], "")  # it may be all that tells two columns apart
    return sign + re.sub(r"[\W_]+", "_", name).strip("_")


def plain(name: object) -> str:
    """A name in lower case with underscores, without the unit or zone that followed it."""
    return _plain(str(name))


@lru_cache(4096)  # a folder of runs asks for the same few names in every file
def _plain(name: str) -> str:
    words = _words(name)
    suffix = _SUFFIX.fullmatch(words)
    if words in _ROLES or not suffix:
        return words
    takes_it = TIMES if suffix[2] == "utc" else ["lead"]
    return suffix[1] if _ROLES.get(suffix[1]) in takes_it else words


def role(name: object, mapping: Mapping[str, str]) -> str:
    """Our name for a column. ``mapping`` holds the user's renamings, by plain name."""
    words = plain(mapping.get(plain(name), name))
    return _ROLES.get(words, words)


def renamings(columns: Mapping[str, str] | None) -> dict[str, str]:
    columns = {} if columns is None else columns
    valid = isinstance(columns, Mapping) and all(isinstance(x, str) for x in columns.values())
    require(valid, "columns= maps your names to ours, such as {'Messwert': 'obs'}")
    return {plain(theirs): ours for theirs, ours in columns.items()}


def part_of_time(role: str) -> tuple[str, str] | None:
    """Whose time a column gives ("valid", "issue", or "" if it does not say), and which part."""
    match = _PART_OF_TIME.fullmatch("cycle_hour" if role == "cycle" else role)
    return (_OWNERS.get(match[1], ""), _PARTS[match[2]]) if match else None


def lead_unit(name: object) -> str:
    """As in "lead (days)", "lead_day" or "days_ahead". "day_ahead" and "min_lead" name none."""
    in_words = _LEAD_UNIT.search("_" + _words(str(name)))
    return bracket(name).split(",")[0].lower() or (in_words[1] if in_words else "h")


@lru_cache(4096)
def unit(name: str) -> str | None:
    """The unit in a name such as "wind (km/h)", "wind_kmh" or "temp_c"."""
    for words in re.split(r"\s*[,;]\s*", ",".join(re.findall(r"[(\[](.*?)[)\]]", name))):
        if unit_kind(words) or _LIKE_A_UNIT.fullmatch(words):
            return canonical_unit(words)
    words = _words(name).replace("_per_", "_")
    if unmistakable := re.search(r"(kmh|kph|mph|knots)(_|$)", words):
        return canonical_unit(unmistakable[1])
    words = (member(words) or [words])[0]
    *start, last = words.split("_")
    if start and unit_kind(f"{start[-1]}/{last}"):
        return canonical_unit(f"{start[-1]}/{last}")
    # One letter is a unit only of temperature: wind_10_m is no length.
    sure = last not in ("in", "pa") and (len(last) > 1 or (last in "cfk" and "temp" in words))
    return canonical_unit(last) if start and sure and unit_kind(last) else _AIRPORT_UNITS.get(words)


def member(name: str) -> tuple[str, int] | None:
    """The variable and the number of a member's column."""
    if match := _MEMBER.fullmatch(name):
        return match[1] or match[3] or match[4] or "", int(match[2] or match[5])
    match = _MEMBER_OF_MODEL.fullmatch(name)
    return (match[1] + match[3], int(match[2])) if match else None


def quantile(name: str) -> float | None:
    match = _QUANTILE.fullmatch(name)
    return float(match[1].replace("_", ".")) if match else None


def is_label(role: str, numeric: bool) -> bool:
    """Whether a column says where or what was measured. Numbers are more often predictors."""
    if numeric:
        return bool(re.fullmatch(_STATION, role))
    return bool(PLACE.fullmatch(role)) or role in ("variable", "parameter", "element")


def is_level(name: object) -> bool:
    """Whether a column says at which height a forecast is, or by which model."""
    return plain(name) in ("height", "level", "altitude", "depth", "model")


def is_number(name: str) -> bool:
    """Whether a column with this name of ours is known to hold measurements."""
    measured = name in ("obs", "mean", "sd", "variance", "value", "lower", "upper")
    return measured or member(name) is not None or quantile(name) is not None


# Variables


def is_component(name: str) -> bool:
    return bool(_U.fullmatch(name) or _V.fullmatch(name))


def is_speed(name: str) -> bool:
    return bool(_SPEED.search(name)) and not is_component(name)


def _height(name: str) -> str:
    return "".join(re.findall(r"\d+", name))


def winds(found: list[str]) -> dict[str, list[str]]:
    """The pairs of u and v, by their height; "" if their names give none."""
    pairs = [(u, v) for u in found if _U.fullmatch(u) for v in found if _V.fullmatch(v)]
    pairs = [(u, v) for u, v in pairs if _height(u) == _height(v)]
    heights = [_height(u) for u, _ in pairs]
    return {_height(u): [u, v] for u, v in pairs if heights.count(_height(u)) == 1}


def _matching(found: list[str], wanted: str) -> list[str] | None:
    wanted = plain(wanted)
    wind = _WIND_AT.fullmatch(wanted)
    if wanted in found or not wind:
        return [wanted] if wanted in found else None
    components = [x for x in found if is_component(x) and wind[1] in (None, _height(x))]
    pairs = list(winds(components).values())
    if len(components) == 1:  # another file may hold the other half
        return components
    return pairs[0] if len(pairs) == 1 else None


def _unasked(found: list[str], reading: Reading) -> list[str] | None:
    """The choice that needs no option, if there is one."""
    if reading.outcomes:
        if like_forecast := _matching(found, reading.forecast_variable):
            return like_forecast
        found = [x for x in found if not _NO_OUTCOME.fullmatch(x)] or found
    if "value" in found or len(found) == 1:
        return ["value"] if "value" in found else found
    only_wind = all(is_component(name) or is_speed(name) for name in found)
    return _matching([x for x in found if is_component(x)], "wind") if only_wind else None


def choose_variable(found: list[str], reading: Reading) -> list[str]:
    """The one variable to read, or the two components of the wind."""
    wanted = reading.variable
    chosen = _unasked(found, reading) if wanted is None else _matching(found, wanted)
    if chosen:
        return chosen
    heights = list(winds(found))
    speeds = ["'wind'"] if len(heights) == 1 else [f"'wind{x}'" for x in heights if x]
    raise InputError(
        f"choose the {'outcome' if reading.outcomes else 'forecast'} with "
        f"{reading.option('variable')} from: {', '.join(x or '(unnamed)' for x in found)}"
        + (f"; or {' or '.join(speeds)} for the speed from u and v" if speeds else "")
    )


def name_of(chosen: list[str]) -> str:
    return chosen[0] if len(chosen) == 1 else f"wind{_height(chosen[0])}"
