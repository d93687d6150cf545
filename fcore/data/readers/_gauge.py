"""Read a table's forecasts and outcomes as numbers in one unit, free of codes for gaps."""

import re

import numpy as np
import pandas as pd

from ..._core import Array, InputError
from .._units import canonical_unit, conversion, unit_kind
from . import _names as names
from ._reading import Table
from ._values import numbers, refuse

_CODES = [-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -32767, -32768]
_CODES += [999, 999.9, 9999, 9999.9, 99999, 32767]
# These are also ordinary values of many quantities, so it takes more to suspect them.
_LESSER_CODES = [99, 99.9, 99.99, 999.99, 9999.99, 99999.9, 999999, 9999999, 65535]
_LESSER_CODES += [888, 888.8, 8888, 6999, 7777, 7999]


class Gauge:
    """Measures the columns of one table. ``unit`` is the first that any of them states."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.unit: str | None = None
        self._levels: list[pd.Series] = []

    def level(self, column: pd.Series, unit: str | None = None) -> pd.Series:
        """A member, a mean or a quantile, in ``unit`` unless it states another."""
        values = self._numbers(column)
        self._levels.append(values)
        unit = self._unit_of(column) or unit
        self.table.reading.log.unit_assumed |= unit is None
        scale, offset = self._conversion(column, unit)
        return values if (scale, offset) == (1, 0) else scale * values + offset

    def outcome(self, column: pd.Series) -> pd.Series:
        """Outcomes, which the user may have given a unit apart from that of the forecasts."""
        reading = self.table.reading
        if reading.outcomes_unit:
            self.unit = self.unit or reading.unit
        return self.level(column, reading.outcomes_unit)

    def spread(self, column: pd.Series) -> pd.Series:
        """A standard deviation, which no offset moves."""
        return self._conversion(column, self._unit_of(column))[0] * self._numbers(column)

    def variance(self, column: pd.Series) -> pd.Series:
        """A variance, in the square of the mean's unit unless it states another."""
        root = re.sub(r"²|\^2", "", names.bracket(column.name))
        scale = self._conversion(column, canonical_unit(root))[0] if unit_kind(root) else 1
        return scale**2 * self._numbers(column)

    def _numbers(self, column: pd.Series) -> pd.Series:
        """Numbers, unless one is a usual code for a gap and lies far from all the others."""
        found = numbers(column, self.table)
        data = found.to_numpy()
        suspect = (np.abs(data) >= 1e19) | _among(data, _CODES)
        if suspect.any() and self._checks_codes:
            rest = data[~suspect & ~np.isnan(data)]
            low, high = (rest.min(), rest.max()) if rest.size else (0, 0)
            room = (high - low) / 2
            far = (data < (0 if low >= 0 else low - room)) | (data > high + room)
            refuse(column, suspect & far, self._looks_like_a_code)
        return found

    def check_lesser_codes(self, wind: bool) -> None:
        """Judge such codes as 99 by all that was measured: forecasts near 99 vouch for a 99."""
        sizes = [np.abs(column.to_numpy()) for column in self._levels]
        suspects = [_among(size, _LESSER_CODES) for size in sizes]
        if not (self._checks_codes and any(x.any() for x in suspects)):
            return
        pairs = zip(sizes, suspects, strict=True)
        largest = max(np.nanmax(size[~suspect], initial=0) for size, suspect in pairs) or np.inf
        weather = wind or unit_kind(self.unit or "") in ("speed", "temperature")
        for column, size, suspect in zip(self._levels, sizes, suspects, strict=True):
            far = suspect & (size > 2 * largest)
            refuse(column, far & (weather | (size > 5 * largest)), self._looks_like_a_code)
            if far.any():
                self.table.reading.log.note(
                    f"{column[far].iloc[0]:g} in column '{column.name}' {self._looks_like_a_code}",
                    "lesser code",
                )

    @property
    def _checks_codes(self) -> bool:
        return [str(code).lower() for code in self.table.reading.missing] != ["none"]

    @property
    def _looks_like_a_code(self) -> str:
        option = self.table.reading.option("missing")
        return (
            f"looks like a code for a gap; if so, list it in {option}, or else give {option}'none'"
        )

    def _unit_of(self, column: pd.Series) -> str | None:
        name, table = str(column.name), self.table
        stated = table.column_units.get(name) or names.unit(name)
        if stated is None and names.bracket(name):
            table.reading.log.brackets.add(names.bracket(name))
        stated = stated or table.unit
        return canonical_unit(stated) if stated else None

    def _conversion(self, column: pd.Series, unit: str | None) -> tuple[float, float]:
        if unit is None:
            return 1, 0
        self.table.reading.log.units.add(unit)
        self.unit = self.unit or unit
        try:
            return (1, 0) if unit == self.unit else conversion(unit, self.unit)
        except InputError as error:
            raise InputError(f"column '{column.name}': {error}") from None


def _among(data: Array, codes: list[float]) -> Array:
    found = np.zeros(data.shape, dtype=bool)
    large = np.flatnonzero(np.abs(data) >= 99)
    found[large] = np.isin(data[large].round(2), codes)
    return found
