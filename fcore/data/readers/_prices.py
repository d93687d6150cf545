"""The two tables of a trading desk: past prices, and today's deliveries.

Both are *ledgers*: figures by delivery, with times, perhaps sites, and named numbers. They are
opened, and their times are read, just as forecasts are.
"""

import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ..._core import DataWarning, InputError, listed, require
from .._archive import HOUR
from .._periods import gate_times, lengths, split_up
from .._units import conversion, unit_kind
from . import _names as names
from ._files import Opened, Source, blaming, expand, open_table
from ._read import checked
from ._sites import take_sites
from ._table import Log, Reading, Table, distinct_text, numbers, refuse
from ._tidy import by_role, unit_columns, with_units_in_header
from ._when import note_unused_times, take_times

POSITIONS = ["site", "valid_time", "lead", "position", "held", "trade", "m", "V"]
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
_OTHER_UNIT = re.compile(r"(?i)(?<![a-z])(kwh?|gwh?|ct|cents?|k(eur|usd|gbp|€|\$))(?![a-z])")
_FOR_OTHER_UNIT = re.compile(r"(?i)(/|\bper )\s*[kg]wh|\b(ct|cents?|p|öre|øre)\s*/")
_CURRENCY = re.compile(
    r"\b(?:EUR|GBP|USD|CHF|DKK|NOK|SEK|PLN|CZK|HUF|RON|BGN|UAH|TRY|AUD|NZD|CAD|JPY|INR|BRL)\b"
    r"|[€£$]|\b(?:[A-Z]{3}|KR|ZŁ)(?=/MWH)"
)
_MAY_BE = {  # for each sign, the currencies that use it
    "€": "EUR",
    "£": "GBP",
    "$": "USD AUD CAD NZD SGD MXN BRL CLP",
    "KR": "DKK NOK SEK",
    "ZŁ": "PLN",
}
_CURRENCY_COLUMNS = ("currency", "ccy", "währung", "devise", "valuta", "moneda")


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
    gate: str | None = None,
) -> pd.DataFrame:
    """Read and check a table of prices, with a row for each delivery and each chance to trade it.

    It needs ``valid_time``, the start of the delivery; ``trade_time``, the gate; ``price``; and
    either ``imbalance_price``, or ``long_price`` and ``short_price``. It may have a ``site``, and a
    ``cost`` for each MWh traded. The sources and options are those of `read_archive`.

    Several tables that hold different prices, such as the day-ahead and the imbalance price, are
    joined by delivery. If their periods differ, the longer are split. ``gate``, such as
    ``"D-1 12:00"``, is the trade time of a table that has none: that time of day in ``timezone``,
    so many days before the delivery's own. All prices must be for a MWh, in one currency.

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
    options = {name: x for name, x in locals().items() if name not in ("source", "gate")}
    reading = checked(Reading(Log(), ledger="prices", **options))
    frame = _joined(_read_ledgers(source, reading, ["price", *_SETTLING, "cost"]), gate, reading)
    settling = [name for name in _SETTLING if name in frame]
    cure = "map your names with columns="
    require("price" in frame, f"the prices need a column price; {cure}")
    require(
        "trade_time" in frame and frame["trade_time"][frame["_traded"]].notna().all(),
        f"the prices need a column trade_time, or a gate='D-1 12:00' for all; or {cure}",
    )
    require(
        settling in (_SETTLING[:1], _SETTLING[1:]),
        f"the prices need either imbalance_price, or both long_price and short_price; {cure}",
    )
    _refuse(frame, frame["trade_time"] > frame["valid_time"], "trade_time is after valid_time")
    delivery = [name for name in ("site", "valid_time") if name in frame]
    trade = [*delivery, "trade_time"]
    frame = _one_each(frame, delivery, settling)
    frame = frame[frame.pop("_traded")]
    if "cost" in frame:
        _refuse(frame, frame["cost"].isna(), "it has no cost, while other files have")
    frame = _one_each(frame, trade, [name for name in ("price", "cost") if name in frame])
    _note_doubts(frame, ["price", *settling], reading)
    _warn(reading)
    frame = frame.drop_duplicates(trade).sort_values(trade, ignore_index=True)
    frame = frame[[*trade, "price", *settling, *frame.columns.intersection(["cost"])]]
    return frame.astype({"trade_time": frame["valid_time"].dtype})


def _joined(parts: list[pd.DataFrame], gate: str | None, reading: Reading) -> pd.DataFrame:
    """The files as one table, in which ``_traded`` marks the rows that are chances to trade."""
    # Files with the same columns are pieces of one table.
    kinds: dict[frozenset[str], list[pd.DataFrame]] = {}
    for part in parts:
        if gate and "price" in part and "trade_time" not in part:
            valid = pd.DatetimeIndex(part["valid_time"])
            part["trade_time"] = gate_times(gate, valid, reading.timezone)
        elif gate and "price" in part:
            reading.log.note("gate= was not used for a table that has its own trade times")
        kinds.setdefault(frozenset(part), []).append(part.assign(_traded="price" in part))
    tables = [pd.concat(kind) for kind in kinds.values()]
    if all("price" in table for table in tables):
        return pd.concat(tables, ignore_index=True)
    frame = pd.concat([table.assign(length=lengths(table["valid_time"])) for table in tables])
    return split_up(frame, frame["length"].min())


def read_deliveries(source: Source, since: pd.Timestamp, **options: object) -> pd.DataFrame:
    """Any site, the valid time, and ``held`` or ``price`` or both. A ``position`` is now held.

    If ``held`` is a power, its name is ``held_MW``: only the desk knows for how long it is held.
    Rows for deliveries that were over by ``since`` give only their times, so none is ever refused.
    """
    if isinstance(source, pd.DataFrame) and "_where" in source:  # it has been read already
        return source
    own = [_own_output(item) for _, item in expand(source)]
    if all(rows is not None for rows in own):  # it is read as written, whatever else is not
        options = {}
        if not any(own):
            return pd.DataFrame(columns=["site", "valid_time", "_where"]).assign(held=0.0)
    reading = checked(Reading(Log(), ledger="deliveries", **{"columns": None, **options}))  # type: ignore[arg-type]
    parts = _read_ledgers(source, reading, ["held", "position", "price"], since)
    frame = pd.concat(parts, ignore_index=True)
    values = [name for name in ("held", "held_MW", "price") if name in frame]
    require(values, "the deliveries need a column held or price; map your names with columns=")
    key = [name for name in ("site", "valid_time") if name in frame]
    _warn(reading)
    return _one_each(frame, key, values).drop_duplicates(key)[[*key, *values, "_where"]]


def _own_output(item: Opened) -> int | None:
    """If this is a table of positions as we write them, its number of rows."""
    if isinstance(item, pd.DataFrame):
        return len(item) if list(item) == POSITIONS else None
    lines = item.read_bytes().splitlines() if isinstance(item, Path) else []
    return len(lines) - 1 if lines[:1] == [",".join(POSITIONS).encode()] else None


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


def _read_ledgers(
    source: Source, reading: Reading, wanted: Collection[str], since: pd.Timestamp | None = None
) -> list[pd.DataFrame]:
    """Each file's times, any site, and those ``wanted`` that it has; ``_where`` is for messages."""
    parts = []
    for name, item in expand(source):
        with blaming(name):
            table = open_table(item, replace(reading, columns=_STARTS | _given(reading)))
            part = _part(replace(table, reading=reading), wanted, since)
        parts.append(part.assign(_where=f"{name}, row " + part.index.astype(str)))
    unused = sorted(set(reading.columns) - reading.names_seen)
    require(not unused, f"{name} has no column {listed(unused)}; columns= maps your names to ours")
    require(
        len({"site" in part for part in parts}) == 1,
        "some of the files name sites, and some do not",
    )
    currencies = sorted(reading.log.currencies)
    choices = [set(_MAY_BE.get(word, word).split()) for word in currencies]
    one = not choices or set.intersection(*choices)
    require(one, f"the prices are in {listed(currencies)}; convert them to one")
    return parts


def _part(table: Table, wanted: Collection[str], since: pd.Timestamp | None) -> pd.DataFrame:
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
    if since is not None:
        columns = {name: column[when.valid > since - HOUR] for name, column in columns.items()}
    if "position" in columns and "position" in wanted:
        columns["held"] = columns["position"]
    for name in ("price", *_SETTLING, "cost"):
        if name in columns and name in wanted:
            part[name] = _prices(columns[name], table)
    if "cost" in part:
        refuse(columns["cost"], ~(part["cost"] >= 0), "is not a cost of 0 or more")
    if "held" in columns and "held" in wanted:
        part |= _holdings(columns["held"], table)
    frame = pd.DataFrame(part)
    return frame.dropna(subset=frame.columns.intersection(["valid_time", "trade_time"]))


def _unit_words(column: pd.Series, table: Table) -> list[str]:
    """All that may give this column's unit: its name, any column of units, and the titles."""
    others = [x for name, x in table.cells.items() if names.plain(name) in _CURRENCY_COLUMNS]
    cells = [word for other in [*others, *unit_columns(table)] for word in distinct_text(other)]
    return [str(column.name), *cells, *table.titles]


def _prices(column: pd.Series, table: Table) -> pd.Series:
    name, *others = _unit_words(column, table)
    other_unit = _OTHER_UNIT.search(name) or any(map(_FOR_OTHER_UNIT.search, others))
    require(not other_unit, f"column '{name}' must be in whole currency for each MWh; convert it")
    # A header's own currency counts before a title's.
    found = _CURRENCY.findall(names.spaced(name)) or _CURRENCY.findall(" ".join(others))
    table.reading.log.currencies.update(found)
    return numbers(column, table)


def _holdings(column: pd.Series, table: Table) -> dict[str, pd.Series]:
    """In MWh, or in MW if they are a power."""
    values = numbers(column, table)
    refuse(column, values.isna(), "is no position; write 0 if nothing is held")
    name, *others = _unit_words(column, table)
    stated = {names.unit(name) or table.unit} - {None} or {names.unit(f"({x})") for x in others}
    units = {unit for unit in stated if unit}
    require(len(units) < 2, f"column '{name}' is in {listed(sorted(units))}; convert it to one")
    unit = units.pop() if units else "MWh"
    ours, target = ("held_MW", "MW") if unit_kind(unit) == "power" else ("held", "MWh")
    return {ours: conversion(unit, target)[0] * values}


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
