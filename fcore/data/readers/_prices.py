"""The two tables of a trading desk: past prices, and today's deliveries.

Both are *ledgers*: figures by delivery, with times, perhaps sites, and named numbers. They are
opened, and their times are read, just as forecasts are.
"""

import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from ..._core import DataWarning, InputError, listed, require
from . import _names as names
from ._files import Source, blaming, expand, open_table
from ._read import checked
from ._sites import take_sites
from ._table import Log, Reading, Table, numbers, refuse
from ._tidy import by_role, with_units_in_header
from ._when import note_unused_times, take_times

_SETTLING = ["imbalance_price", "long_price", "short_price"]
_CODES = [-999, -999.9, -99999]  # -9999 and 9999 are the limits of real markets

_STARTS = {  # by which the header is found
    f"{name}{zone}": "valid_time"
    for name in ("delivery", "delivery_start", "delivery_begin", "period_start", "interval_start")
    for zone in ("", "_utc")
}
_ALIASES = {
    "valid_time": "|".join(_STARTS),
    "issue_time": r"(gate(_closure)?|auction)(_time)?|(trade|trading)_(date)?time|traded_at",
    "issue_date": r"(trade|trading|gate|auction)_date",
    "issue_hour": r"(trade|trading|gate|auction)_hour",
    "price": r"((trade|clearing|market|spot|day_?ahead|da|dam|intraday)_)?price|day_?ahead|spot",
    "imbalance_price": r"imbalance_price|price_imbalance|imb_price",
    "long_price": r"(imbalance_)?(long|surplus)_price|(imbalance_)?price_(long|surplus)",
    "short_price": r"(imbalance_)?(short|shortfall|deficit)_price|(imbalance_)?price_short",
    "cost": r"(trading_)?(cost|fee)",
    "held": r"held|(already_)?sold|position_held",
    "position": r"position",
}
_SUFFIX = re.compile(r"(_(utc|eur|gbp|usd|ct|per|[km]wh?))+$")
_OTHER_UNIT = re.compile(r"(?i)(?<![a-z])(kwh?|gwh?|ct|cents?)(?![a-z])")


def read_prices(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    timezone: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Sequence[str | float] = (),
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read and check a table of prices, with a row for each delivery and each chance to trade it.

    It needs ``valid_time``, the start of the delivery; ``trade_time``, the gate; ``price``; and
    either ``imbalance_price``, or ``long_price`` and ``short_price``. It may have a ``site``, and a
    ``cost`` for each MWh traded. The sources and options are those of `read_archive`.

    Examples
    --------
    >>> table = pd.DataFrame({"Delivery start": ["2025-03-01 13:00"], "Gate": ["2025-02-28 12:00"],
    ...                       "Price (EUR/MWh)": ["-4,5"], "Imbalance price": [80]})
    >>> fcore.read_prices(table, timezone="Europe/Brussels").iloc[0]
    valid_time         2025-03-01 12:00:00+00:00
    trade_time         2025-02-28 11:00:00+00:00
    price                                   -4.5
    imbalance_price                         80.0
    Name: 0, dtype: object
    """
    options = {name: x for name, x in locals().items() if name != "source"}
    reading = checked(Reading(Log(), prices=True, **options))
    frame = _read_ledger(source, reading, ["price", *_SETTLING, "cost"])
    settling = [name for name in _SETTLING if name in frame]
    cure = "map your names with columns="
    for name in ("trade_time", "price"):
        require(name in frame, f"the prices need a column {name}; {cure}")
    require(
        settling in (_SETTLING[:1], _SETTLING[1:]),
        f"the prices need either imbalance_price, or both long_price and short_price; {cure}",
    )
    _refuse(frame, frame["trade_time"] > frame["valid_time"], "trade_time is after valid_time")
    if "cost" in frame:
        _refuse(frame, frame["cost"].isna(), "it has no cost, while other files have")
    delivery = [name for name in ("site", "valid_time") if name in frame]
    trade = [*delivery, "trade_time"]
    frame = _one_each(frame, delivery, settling)
    frame = _one_each(frame, trade, [name for name in ("price", "cost") if name in frame])
    _note_doubts(frame, ["price", *settling], reading)
    _warn(reading)
    frame = frame.drop_duplicates(trade).sort_values(trade, ignore_index=True)
    return frame.drop(columns="_where").astype({"trade_time": frame["valid_time"].dtype})


def read_deliveries(source: Source, **options: object) -> pd.DataFrame:
    """Any site, the valid time, and ``held`` or ``price`` or both. A ``position`` is now held."""
    if isinstance(source, pd.DataFrame) and "_where" in source:  # it has been read already
        return source
    reading = checked(Reading(Log(), **{"columns": None, **options}))  # type: ignore[arg-type]
    frame = _read_ledger(source, reading, ["held", "position", "price"])
    if "position" in frame:
        frame["held"] = frame.pop("position")
    values = [name for name in ("held", "price") if name in frame]
    require(values, "the deliveries need a column held or price; map your names with columns=")
    key = [name for name in ("site", "valid_time") if name in frame]
    _warn(reading)
    return _one_each(frame, key, values).drop_duplicates(key)[[*key, *values, "_where"]]


def _refuse(frame: pd.DataFrame, bad: pd.Series, problem: str) -> None:
    if bad.any():
        raise InputError(f"{frame['_where'][bad].iloc[0]}: {problem} ({bad.sum():,} such rows)")


def _note_doubts(frame: pd.DataFrame, prices: list[str], reading: Reading) -> None:
    if "long_price" in frame:
        wedge = frame["short_price"] - frame["long_price"]
        if wedge.sum() < 0:
            _refuse(frame, wedge < 0, "long_price is above short_price; are the two swapped?")
    for name in prices:
        coded = frame[frame[name].isin(_CODES)]
        if len(coded) and not reading.missing:
            reading.log.note(
                f"{coded['_where'].iloc[0]}: {coded[name].iloc[0]:g} was read as a price; if it "
                "marks a gap, list it in missing=, and if not, give missing='none'",
                "codes",
            )


def _warn(reading: Reading) -> None:
    for note in reading.log.notes.values():
        warnings.warn(note, DataWarning, stacklevel=3)


# Ledgers


def _read_ledger(source: Source, reading: Reading, wanted: Collection[str]) -> pd.DataFrame:
    """The times, any site, and those ``wanted`` that it has; ``_where`` is for messages."""
    parts = []
    for name, item in expand(source):
        with blaming(name):
            table = open_table(item, replace(reading, columns=_STARTS | _given(reading)))
            part = _part(replace(table, reading=reading), wanted)
        parts.append(part.assign(_where=f"{name}, row " + part.index.astype(str)))
    unused = sorted(set(reading.columns) - reading.names_seen)
    require(not unused, f"{name} has no column {listed(unused)}; columns= maps your names to ours")
    require(
        len({"site" in part for part in parts}) == 1,
        "some of the files name sites, and some do not",
    )
    return pd.concat(parts, ignore_index=True)


def _part(table: Table, wanted: Collection[str]) -> pd.DataFrame:
    table.cells = with_units_in_header(table.cells)
    require(len(table.cells), "it has no rows")
    table.reading.names_seen.update(map(names.plain, table.cells.columns))
    columns = by_role(replace(table, reading=replace(table.reading, columns=_mapping(table))))
    part = {"site": take_sites(columns, table)[0]} if "site" in columns else {}
    when = take_times(columns, table)
    require(when.valid is not None, "it needs a valid_time; map your name with columns=")
    note_unused_times(columns, when, when.valid, table)
    part["valid_time"] = when.valid
    if when.issued is not None:
        part["trade_time"] = when.issued
    elif when.lead is not None:
        part["trade_time"] = (when.valid - pd.to_timedelta(when.lead, unit="h")).dt.round("s")
    for name in filter(columns.__contains__, wanted):
        column = columns[name]
        require(
            not _OTHER_UNIT.search(str(column.name)),
            f"column '{column.name}' must be in MWh, or in whole currency for each MWh",
        )
        part[name] = numbers(column, table)
        if name == "cost":
            refuse(column, ~(part[name] >= 0), "is not a cost of 0 or more")
        elif name in ("held", "position"):
            refuse(column, part[name].isna(), "is no position; write 0 if nothing is held")
    frame = pd.DataFrame(part)
    return frame.dropna(subset=frame.columns.intersection(["valid_time", "trade_time"]))


def _ours(name: object) -> str | None:
    words = _SUFFIX.sub("", names.plain(name))
    return next((x for x, pattern in _ALIASES.items() if re.fullmatch(pattern, words)), None)


def _given(reading: Reading) -> dict[str, str]:
    return {theirs: _ours(name) or name for theirs, name in reading.columns.items()}


def _mapping(table: Table) -> dict[str, str]:
    """The user's renamings, and then ours. A name that the user has given is not given again."""
    given, found = _given(table.reading), {names.plain(x): _ours(x) for x in table.cells.columns}
    return {x: name for x, name in found.items() if name and name not in given.values()} | given


def _one_each(frame: pd.DataFrame, key: list[str], values: list[str]) -> pd.DataFrame:
    """The rows that share a key must agree, gaps apart. Each gets the value that they agree on."""
    first = frame.groupby(key)[values].transform("first")
    for name in values:
        differs = frame[name].notna() & (frame[name] != first[name])
        if differs.any():
            row = frame[differs].iloc[0]
            raise InputError(
                f"{row['_where']}: {name} is {row[name]:g}, but {first[name][differs].iloc[0]:g} "
                f"in another row with the same {' and '.join(key)}"
            )
    return frame.assign(**first)
