"""Which of a source's variables to read: one, or the two components of a wind."""

import re

from ..._core import InputError
from . import _names as names
from ._reading import Reading

_COMPONENT = (
    r"\d*{0}|{0}_?\d+m?|{0}grd\w*|{1}_wind(_\d+m)?|{2}ward_wind|{0}_wind|wind_{0}(_\w+)?"
    r"|(\d+m_)?{0}_component_of_wind"
)
_U = re.compile(_COMPONENT.format("u", "x", "east"))
_V = re.compile(_COMPONENT.format("v", "y", "north"))
_SPEED = re.compile(r"^wind(?!_power|_?chill)|speed|gust|wspd|^(si|ws|fg)\d")
_WIND_AT = re.compile(r"wind(?:_?(\d+)_?m?)?")
_NO_OUTCOME = re.compile(r"qn(_\d+)?|eor|dd?|drct|wdir|(\w+_)?(direction|quality|flag|qc)(_\w+)?")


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
    wanted = names.plain(wanted)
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
