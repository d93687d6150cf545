"""Read forecasts and outcomes as numbers in the archive's unit, free of codes for gaps."""

import re

import numpy as np
import pandas as pd

from ..._core import Array, InputError
from .._units import PER_HOUR, canonical_unit, conversion, unit_kind
from . import _names as names
from ._reading import Table
from ._values import numbers, refuse

_CODES = [-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -32767, -32768]
_CODES += [999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999, 32767]
# These are also ordinary values of many quantities, so it takes more to suspect them.
_LESSER_CODES = [99, 99.9, 99.99, 255, 888, 888.8, 990, 998, 6999, 7777, 7999, 8888, 9998, 65535]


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
        try:
            return conversion(source, target)
        except InputError as error:
            cure = f" If they are one unit, map the column to a name that ends in ({target})"
            known = unit_kind(source) and unit_kind(target)
            raise InputError(f"column '{column.name}': {error}{'' if known else cure}") from None
