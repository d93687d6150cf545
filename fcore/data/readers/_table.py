"""What every step of the reader shares: the options, the notes, and a table with its context.

A `Reading` holds the options for one source, and a `Log` what the whole call has met so far. Each
file becomes a `Table` of cells, as its maker laid them out, and then a `Part`, in our own columns.

The functions turn a column, as people write it, into text or numbers, or say which row is wrong.
"""

import importlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._core import InputError, require
from .._archive import Time

Places = ArrayLike | Mapping[str, ArrayLike]  # (latitude, longitude) pairs, perhaps by name
Point = tuple[float, float]
Columns = dict[str, pd.Series]  # by our names; each keeps the user's name, for messages

BLANKS = ["", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "#N/A", "-", "--", "."]
_RARER_BLANKS = ["n.a.", "<na>", "nat", "missing", "?", "\\n", "#nv", "\u2013", "\u2014"]
_BLANKS = {*map(str.lower, BLANKS), *_RARER_BLANKS}

MAX_VALUES = 200_000_000
SELECT_FEWER = "select fewer sites, leads or times"


@dataclass
class Log:
    """What one call of `read_archive` has met so far, in forecasts and outcomes alike."""

    notes: dict[str, str] = field(default_factory=dict)
    values_read: int = 0
    unit: str | None = None  # the archive's
    stated_units: set[str | None] = field(default_factory=set)  # None for a column with none
    mentioned_units: set[str] = field(default_factory=set)  # words that may be one, but not used
    currencies: set[str] = field(default_factory=set)
    per_hour: str = ""  # an amount and a rate that were equated, such as MWh and MW
    forgiving: bool = False
    forgiven: list[tuple[str, pd.Series]] = field(default_factory=list)

    def note(self, text: str, topic: str | None = None) -> None:
        """Keep the first note on each topic, so that a thousand files do not make a thousand."""
        self.notes.setdefault(topic or text, text)

    def forgive(self, problem: str, valid_times: pd.Series) -> None:
        """Let the caller go on without these rows, until `settle` says whether they matter."""
        require(self.forgiving, problem)
        self.forgiven.append((problem, valid_times))

    def require_some(self, left: int) -> None:
        """If nothing is left, the last fault is refused after all."""
        if self.forgiven and not left:
            raise InputError(self.forgiven[-1][0])

    def settle(self, latest_run: pd.Timestamp) -> None:
        """Refuse the forgiven rows if any is still to come; if not, give them one note."""
        for problem, valid_times in self.forgiven:
            require((valid_times < latest_run).all(), problem)
        if self.forgiven:
            count = sum(len(valid_times) for _, valid_times in self.forgiven)
            self.note(f"left out {count:,} bad rows for past times, such as {self.forgiven[0][0]}")


class BadRows(InputError):
    """Some rows of a table are wrong, though the rest may be sound."""

    rows: pd.Index


@dataclass
class Reading:
    """The options for one source, either the forecasts or the outcomes, and their use so far."""

    log: Log
    columns: Mapping[str, str]
    variable: str | None = None
    unit: str | None = None
    outcomes_unit: str | None = None
    issue_time: Time | None = None
    timezone: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: Sequence[str | float | None] = ()
    interval: float | None = None
    nearest: Places | None = None
    sheet: str | None = None
    outcomes: bool = False
    ledger: str = ""  # "prices" or "deliveries", for a market's table
    only_source: bool = False  # whether the zone can be meant for no other
    forecast_variable: str = ""  # the likeliest choice among the outcomes' variables
    forecast_sites: Sequence[str] = ()
    names_seen: set[str] = field(default_factory=set)
    timezone_used: bool = False
    dates_alone: bool = False

    def option(self, name: str) -> str:
        """How to write an option for this source, in a message."""
        return f"outcomes_{name}=" if self.outcomes else f"{name}="


@dataclass
class Table:
    """Cells, indexed by their row numbers, and all that their file says about them elsewhere."""

    cells: pd.DataFrame
    reading: Reading
    path: Path | None = None
    decimal: str | None = None
    gridded: bool = False
    titles: list[str] = field(default_factory=list)  # the lines above the header
    moved: float = 0.0  # the hours by which times that marked ends were moved to the starts
    zone: str | tzinfo | None = None  # of its times, for certain
    zone_remark: str | None = None  # words that speak of a zone, but do not settle it
    unit: str | None = None
    column_units: dict[str, str] = field(default_factory=dict)
    run_remark: str | None = None
    level: str = ""
    place: str | None = None
    points: dict[str | None, Point] = field(default_factory=dict)  # by site; None if unnamed

    def note_unused(self, column: pd.Series, doubt: str) -> None:
        option = self.reading.option("columns")
        self.reading.log.note(f"column '{column.name}' was not used, but {doubt} with {option}")


@dataclass
class Part:
    """Forecasts or outcomes in the archive's columns, with ``_file`` and ``_row`` for messages."""

    frame: pd.DataFrame
    name: str
    variable: str
    level: str
    unit: str | None  # as its source stated it
    place: str | None  # what its source calls its only site, if it has no column of sites
    points: dict[str, Point]


# Cells


def refuse(column: pd.Series, bad: ArrayLike, problem: str) -> None:
    """Raise for the first bad row. A table's index holds its rows' numbers in the file."""
    where = np.flatnonzero(bad)
    if where.size:
        more = f" ({where.size:,} such rows)" if where.size > 1 else ""
        error = BadRows(
            f"column '{column.name}', row {column.index[where[0]]}: "
            f"'{column.iloc[where[0]]}' {problem}{more}"
        )
        error.rows = column.index[where]
        raise error


def text(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all():
        column = column.astype("Int64")  # a spreadsheet's 7, not 7.0
    return column.astype("str").where(column.notna(), "").str.strip()


def distinct_text(column: pd.Series) -> pd.Series:
    return text(column.drop_duplicates())


def numbers(column: pd.Series, table: Table) -> pd.Series:
    codes = [str(code).strip().lower() for code in table.reading.missing]
    missing = table.reading.option("missing")
    if column.dtype.kind in "iuf":
        values = column.astype(float)
    else:
        words = text(column).str.replace("\u2212", "-")
        blank = words.str.lower().isin(_BLANKS | set(codes))
        values = pd.to_numeric(_with_point(words, table.decimal), errors="coerce").astype(float)
        decimal = table.reading.option("decimal")
        cure = f"correct it, list it in {missing}, or give the decimal mark in {decimal}"
        refuse(column, values.isna() & ~blank, f"is not a number; {cure}")
    if codes:
        known = pd.to_numeric(pd.Series(codes), errors="coerce").dropna().to_numpy(dtype=float)
        values = values.mask(np.isclose(values.to_numpy()[:, None], known, 1e-7, 0).any(axis=1))
    refuse(column, np.isinf(values), f"is not finite; correct it, or list it in {missing}")
    return values


def numbers_or_text(column: pd.Series, table: Table) -> pd.Series:
    try:
        return numbers(column, table)
    except InputError:
        return text(column)


def _with_point(words: pd.Series, decimal: str | None) -> pd.Series:
    """Rewrite numbers with a decimal point. Marks that group thousands must do it properly."""
    if decimal is None:
        return words
    group, mark = "." if decimal == "," else ",", re.escape(decimal)
    grouped = words.str.fullmatch(
        f"[-+]?[1-9]\\d{{0,2}}([{group} '\u00a0\u202f]\\d{{3}})+({mark}\\d*)?"
    )
    words = words.mask(grouped, words.str.replace(f"[{group} '\u00a0\u202f]", "", regex=True))
    return words.mask(words.str.contains(group, regex=False), "x").str.replace(decimal, ".")


def decimal_mark(cells: Sequence[str], semicolons: bool) -> str | None:
    """The decimal mark that a sample of numbers proves, or None for a plain point."""
    commas = [
        cell for cell in cells if re.fullmatch(r"[-+\u2212]?[\d.]*,[\d.,]+([eE][-+]?\d+)?", cell)
    ]
    if not commas:
        return None
    both = next((cell for cell in commas if "." in cell), None)
    if both:
        return "," if both.rfind(",") > both.rfind(".") else "."
    point = next((cell for cell in cells if re.fullmatch(r"[-+]?\d*\.\d+", cell)), None)
    require(
        not point, f"numbers such as {commas[0]} and {point} are mixed: give the mark in decimal="
    )
    require(
        semicolons or not all(re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+", cell) for cell in commas),
        f"the comma in {commas[0]} may mark decimals or thousands: give the mark in decimal=",
    )
    return ","


def once_each(parse: Callable[[pd.Series], pd.Series], column: pd.Series) -> pd.Series:
    """Parse each distinct value once, under the number of the first row that has it."""
    codes = pd.factorize(column, use_na_sentinel=False)[0]
    distinct = column.iloc[np.unique(codes, return_index=True)[1]]
    return parse(distinct).iloc[codes].set_axis(column.index)


# Guards


def reserve(values: int) -> None:
    require(
        values <= MAX_VALUES,
        f"{values:,} values exceed the limit of {MAX_VALUES:,}; {SELECT_FEWER}",
    )


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError):
        raise InputError(
            f"this format needs the '{extra}' extra of dynamic-forecasts, which brings {module}: "
            f"run pip install '.[{extra}]' in the project's folder"
        ) from None
