"""Turn a column as people write it into text or numbers, or say which row is wrong."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._core import InputError, require
from ._reading import Table

BLANKS = ["", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "#N/A", "-", "--", "."]
_RARER_BLANKS = ["n.a.", "<na>", "nat", "missing", "?", "\\n", "#nv", "\u2013", "\u2014"]
_BLANKS = {*map(str.lower, BLANKS), *_RARER_BLANKS}


def refuse(column: pd.Series, bad: ArrayLike, problem: str) -> None:
    """Raise for the first bad row. A table's index holds its rows' numbers in the file."""
    where = np.flatnonzero(bad)
    if where.size:
        more = f" ({where.size:,} such rows)" if where.size > 1 else ""
        raise InputError(
            f"column '{column.name}', row {column.index[where[0]]}: "
            f"'{column.iloc[where[0]]}' {problem}{more}"
        )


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
