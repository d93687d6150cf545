"""What a column's name means."""

import re
from collections.abc import Mapping

from ..._core import require

_ALIASES = {
    "site": "site site_id site_name station station_id station_name location location_id",
    "valid_time": "valid_time validtime valid valid_date valid_datetime target_time "
    "verification_time delivery_time",
    "issue_time": "issue_time issuetime issued issue_date forecast_reference_time reference_time "
    "reftime init init_time initial_time initialization_time run run_time runtime base_time",
    "time": "time datetime date_time timestamp",
    "lead": "lead leadtime lead_time step forecast_period horizon fcsthour forecast_hour fhour",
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
_ROLES = {alias: role for role, aliases in _ALIASES.items() for alias in aliases.split()}
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_SUFFIX = re.compile(r"(.+?)_(utc|h|hours?|hrs?|days?|minutes?|min|seconds?)")
_COMPONENT = r"(?:\d*{0}|{0}_?\d+m?|{0}grd\w*|{1}_wind|{2}ward_wind|{0}_wind|wind_{0}(?:_\w+)?)"
_U = re.compile(_COMPONENT.format("u", "x", "east"))
_V = re.compile(_COMPONENT.format("v", "y", "north"))
_MEMBER = re.compile(
    r"(?:(\w*?)_)??(?:(?:ensemble_|ens_)?member|mem|ens|m|gep|gec|number|reali[sz]ation)"
    r"_?(\d+)(?:_([uv]))?|([uv])_(\d+)"
)
_QUANTILE = re.compile(r"(?:q|p|quantile)_?(\d\d?(?:_\d+)?)")
TIMES = ("valid_time", "issue_time", "time", "date")
WIND = re.compile(r"^wind(?!_power)|speed|gust|wspd|^(si|ws|fg)\d")


def plain(name: object) -> tuple[str, str]:
    """A name in lower case with underscores, and the unit that followed it."""
    text = str(name).strip().lower()
    unit = _UNIT.search(text)
    text = re.sub(r"[\W_]+", "_", _UNIT.sub("", text)).strip("_")
    suffix = _SUFFIX.fullmatch(text)
    if (
        text not in _ROLES
        and suffix
        and _ROLES.get(suffix[1]) in (TIMES if suffix[2] == "utc" else ["lead"])
    ):
        return suffix[1], suffix[2]
    return text, unit[1].strip() if unit else ""


def role(name: object, mapping: Mapping[str, str]) -> str:
    """Our name for a column. ``mapping`` holds the user's renamings, by plain name."""
    text = plain(name)[0]
    text = plain(mapping[text])[0] if text in mapping else text
    return _ROLES.get(text, text)


def renamings(columns: Mapping[str, str] | None) -> dict[str, str]:
    columns = {} if columns is None else columns
    valid = isinstance(columns, Mapping) and all(isinstance(x, str) for x in columns.values())
    require(valid, "columns= maps your names to ours, such as {'Messwert': 'obs'}")
    return {plain(theirs)[0]: ours for theirs, ours in columns.items()}


def member(name: str) -> tuple[str, int] | None:
    """The variable and the number of a member's column."""
    match = _MEMBER.fullmatch(name)
    return (match[1] or match[3] or match[4] or "", int(match[2] or match[5])) if match else None


def quantile(name: str) -> float | None:
    match = _QUANTILE.fullmatch(name)
    return float(match[1].replace("_", ".")) if match else None


def is_number(name: str) -> bool:
    """Whether a column with this name of ours is known to hold measurements."""
    measured = name in ("obs", "mean", "sd", "variance", "value", "lower", "upper")
    return measured or member(name) is not None or quantile(name) is not None


def components(found: list[str]) -> list[str]:
    """The names that are a component of the wind, eastward ones first."""
    return [name for pattern in (_U, _V) for name in found if pattern.fullmatch(name)]


def choose_variable(found: list[str], wanted: str | None) -> list[str]:
    """The one variable to read, or the two components of the wind."""
    wind = components(found)
    if wanted is not None and plain(wanted)[0] in found:
        return [plain(wanted)[0]]
    if wanted is None and "value" in found:
        return ["value"]
    if wanted is None and len(found) == 1:
        require(not wind, f"{found[0]} is half of a wind: add the other, or name it in variable=")
        return found
    pair = len(wind) == 2 and bool(_U.fullmatch(wind[0]) and _V.fullmatch(wind[1]))
    only_wind = wanted is None and all(name in wind or WIND.search(name) for name in found)
    require(
        pair and (wanted == "wind" or only_wind),
        f"choose the forecast with variable= from: {', '.join(x or '(unnamed)' for x in found)}"
        + "; or 'wind' for the speed from u and v" * pair,
    )
    return wind
