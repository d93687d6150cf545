"""The archive: past forecasts with their outcomes, from which every fit is made.

A row is one forecast, of one outcome. Three things say which:

    site          where the outcome occurs
    valid_time    when it occurs, T
    lead          how many hours earlier the forecast was issued, T - t

Three numbers say what was forecast and what happened:

    mean          the mean of the ensemble's members
    variance      their variance, dividing by their number; 0 for a point forecast
    obs           the outcome, or NaN while it is not known

These are *raw* forecasts, as the weather service gave them: usually biased, and too sure of
themselves. Calibration regresses the outcomes on them, to find the m and V of a model.

The paper is about how a forecast moves, so what matters most is that one outcome is forecast
several times, by successive runs. The rows are sorted by site, valid time and lead, which puts
those forecasts side by side, the latest first:

    row   valid_time   lead   issued         previous
    0     3 Jan 12:00  12     3 Jan 00:00     1
    1     3 Jan 12:00  24     2 Jan 12:00    -1
    2     4 Jan 00:00  12     3 Jan 12:00     3
    3     4 Jan 00:00  24     3 Jan 00:00    -1

`Archive.previous` gives each row the one that it revises, so ``mean[i] - mean[previous[i]]`` is a
revision wherever ``previous[i] >= 0``. `Archive.split` cuts by valid time, so that no outcome is
in both the training and the test part.

Nothing here reads a file. The readers check their input, and hand over a table that is already
sorted and has no row twice; each method keeps it so. All times are in UTC.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core import Array, InputError, floats, listed, require
from ._units import canonical_unit, conversion

KEY = ["site", "valid_time", "lead"]
COLUMNS = [*KEY, "obs", "mean", "variance"]
HOUR = pd.Timedelta(hours=1)
Time = str | date | np.datetime64


@dataclass(frozen=True, eq=False, repr=False)
class Archive:
    """One forecast for each site, valid time and lead, sorted in that order.

    Get one from `read_archive`, `load_dataset` or `simulate_archive`. It never changes: the arrays
    that its properties give, with a value for each forecast, are read-only.

    Attributes
    ----------
    members : array or None
        The ensemble, a row for each forecast, with NaN for a missing member.
    name : str
        Where the archive came from.
    notes : tuple of str
        What was dropped or assumed in reading it.
    unit : str or None
        The unit of the forecasts and outcomes, such as ``"m/s"``, if it was stated.

    Examples
    --------
    >>> train, test = fcore.load_dataset("simulated-wind").split("2015-01-22")
    >>> test
    Archive of simulated-wind: 21,840 forecasts, 21,840 with outcomes, 273 sites, 50 members,
      in m/s
      valid 2015-01-22 00:00 to 2015-01-31 12:00 UTC
      leads 12, 24, 36, 48 h
    >>> len(test.take(test.lead == 12))
    5460
    """

    _table: pd.DataFrame
    members: Array | None = None
    name: str = "a table"
    notes: tuple[str, ...] = ()
    unit: str | None = None

    def __len__(self) -> int:
        return len(self._table)

    def __repr__(self) -> str:
        size = f"Archive of {self.name}: {len(self):,} forecasts"
        size += f", {self._table['obs'].count():,} with outcomes"
        size += f", {len(self.sites):,} sites" if len(self.sites) > 1 else ", 1 site"
        if self.members is not None and self.members.shape[1] > 1:
            size += f", {self.members.shape[1]} members"
        if not self.has_spread:
            size += ", point forecasts"
        if self.unit is not None:
            size += f", in {self.unit}"
        leads = f"leads {listed(self.leads, 10)} h"
        if len(self.leads) > 10:
            leads = f"leads {self.leads[0]:.4g} to {self.leads[-1]:.4g} h"
            leads += f", {len(self.leads):,} distinct"
        notes = [f"note: {note}" for note in self.notes]
        return "\n  ".join([size, f"valid {self._period}", leads, *notes])

    @property
    def leads(self) -> list[float]:
        """The leads in hours, shortest first."""
        return np.unique(self.lead).tolist()

    @property
    def sites(self) -> list[str]:
        """The names of the sites."""
        return self._table["site"].unique().tolist()

    @property
    def site(self) -> pd.Categorical:
        """Each forecast's site. Its ``codes`` are positions in `sites`."""
        return self._site.copy()

    @property
    def valid_time(self) -> pd.DatetimeIndex:
        """When each outcome occurs, in UTC."""
        return pd.DatetimeIndex(self._table["valid_time"])

    @property
    def issue_time(self) -> pd.DatetimeIndex:
        """When each forecast was made, in UTC."""
        issued = self.valid_time - pd.to_timedelta(self.lead, unit="h")
        return issued.round("s").as_unit("us").rename("issue_time")

    @property
    def lead(self) -> Array:
        """The hours from each issue time to its valid time."""
        return self.column("lead")

    @property
    def obs(self) -> Array:
        """The outcomes; NaN where one is not known."""
        return self.column("obs")

    @property
    def mean(self) -> Array:
        """The means of the raw forecasts."""
        return self.column("mean")

    @property
    def variance(self) -> Array:
        """The variances of the raw forecasts; 0 for point forecasts."""
        return self.column("variance")

    @property
    def has_spread(self) -> bool:
        """Whether any variance is above 0. If none is, these are point forecasts."""
        return bool((self.variance > 0).any())

    @cached_property
    def previous(self) -> Array:
        """The row of the run before, for the same site and valid time, or -1."""
        times = self.valid_time
        same_outcome_below = (times[1:] == times[:-1]) & (np.diff(self.site.codes) == 0)
        rows = np.where(same_outcome_below, np.arange(1, len(self)), -1)
        return _read_only(np.append(rows, -1))

    @property
    def extra_columns(self) -> list[str]:
        """The names of the source's other columns."""
        return [name for name in self._table if name not in COLUMNS]

    def column(self, name: str) -> Array:
        """The numbers in a column, such as one of `extra_columns`."""
        if name not in self._numbers:
            require(name in self._table, f"no column {name!r} here, only {listed(self._table, 20)}")
            require(self._table[name].dtype.kind in "iuf", f"the column {name!r} must hold numbers")
            self._numbers[name] = self._table[name].to_numpy(dtype=float)
        return _read_only(self._numbers[name])

    def to_frame(self, full: bool = False) -> pd.DataFrame:
        """A table of site, valid_time, lead, obs, mean and variance.

        ``full`` adds the source's other columns and the members; `read_archive` reads it back,
        given the ``unit=``.
        """
        if not full:
            return self._table[COLUMNS]
        members = pd.DataFrame(self.members).add_prefix("member_")
        return pd.concat([self._table, members], axis=1)

    def to_unit(self, unit: str, columns: Sequence[str] = ()) -> "Archive":
        """The same forecasts and outcomes in another unit, and these of the other ``columns``."""
        if self.unit is None:
            raise InputError(f"{self.name} has no unit to convert from; state it with unit=")
        scale, offset = conversion(self.unit, unit)
        members = None if self.members is None else scale * self.members + offset
        table = self._table.assign(
            obs=scale * self.obs + offset,
            mean=scale * self.mean + offset,
            variance=scale**2 * self.variance,
            **{name: scale * self.column(name) + offset for name in columns},
        )
        return replace(self, _table=table, members=members, unit=canonical_unit(unit))

    def split(self, time: Time) -> tuple["Archive", "Archive"]:
        """The forecasts valid before ``time``, and those valid from it on."""
        time = instant(time, "the time of the split")
        early = self.valid_time < time
        problem = f"a split at {time:%Y-%m-%d %H:%M} leaves one part empty"
        require(early.any() and not early.all(), f"{problem}: valid times run from {self._period}")
        return self.take(early), self.take(~early)

    def select(
        self, leads: ArrayLike | None = None, sites: str | Sequence[str] | None = None
    ) -> "Archive":
        """The forecasts at these leads and sites."""
        keep = np.ones(len(self), dtype=bool)
        if leads is not None:
            keep &= self._among("lead", floats(leads, "leads"))
        if sites is not None:
            keep &= self._among("site", sites)
        require(keep.any(), "no forecast has both such a lead and such a site")
        return self.take(keep)

    def take(self, rows: ArrayLike) -> "Archive":
        """The forecasts in these rows: a mask, or row numbers in increasing order."""
        rows = np.asarray(rows)
        if rows.dtype == bool:
            fits = rows.shape == (len(self),)
            require(fits, f"a mask needs one value for each of {len(self):,} rows")
            rows = np.flatnonzero(rows)
        require(rows.size, "no row was chosen")
        rising = rows.dtype.kind in "iu" and rows.ndim == 1 and np.all(rows[1:] > rows[:-1])
        require(
            rising and rows[0] >= 0 and rows[-1] < len(self),
            f"rows must be a mask, or increasing whole numbers from 0 to {len(self) - 1:,}",
        )
        members = None if self.members is None else self.members[rows]
        return replace(self, _table=self._table.iloc[rows].reset_index(drop=True), members=members)

    def _among(self, column: str, wanted: ArrayLike) -> Array:
        """Which rows have one of the wanted values, all of which must occur."""
        values = np.atleast_1d(wanted).tolist()
        known = sorted(self._table[column].unique())
        absent = sorted(set(values) - set(known))
        require(not absent, f"no {column} {listed(absent)} here, only {listed(known)}")
        return self._table[column].isin(values).to_numpy()

    @property
    def _period(self) -> str:
        times = self.valid_time
        return f"{times.min():%Y-%m-%d %H:%M} to {times.max():%Y-%m-%d %H:%M} UTC"

    @cached_property
    def _numbers(self) -> dict[str, Array]:
        """The columns asked for so far: a small fit would spend a fifth of its time on them."""
        return {}

    @cached_property
    def _site(self) -> pd.Categorical:
        codes, names = pd.factorize(self._table["site"])
        return pd.Categorical.from_codes(codes, names)


def without_outcomes(archive: Archive, rows: Array) -> Archive:
    """The same forecasts, with the outcomes in these rows not known."""
    return replace(archive, _table=archive._table.assign(obs=np.where(rows, np.nan, archive.obs)))  # noqa: SLF001


def member_columns(table: pd.DataFrame) -> list[str]:
    """The columns that hold members, in the order of their numbers."""
    return sorted((x for x in table if x.startswith("member_")), key=lambda x: (len(x), x))


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def hours_since_1970(times: pd.Timestamp | pd.DatetimeIndex) -> Array:
    """Times as plain numbers, from which leads and delays can be subtracted."""
    return np.asarray((times - pd.Timestamp(0, tz="UTC")) / HOUR)


def instant(time: object, name: str) -> pd.Timestamp:
    """A time in UTC. Text must be ISO 8601, so that day and month cannot be confused."""
    try:
        stamp = pd.to_datetime(time, format="ISO8601" if isinstance(time, str) else None, utc=True)
    except (TypeError, ValueError):
        stamp = None
    if isinstance(time, int | float) or not isinstance(stamp, pd.Timestamp):
        raise InputError(f"{name} must be a time such as '2020-01-31 12:00', got {time!r}")
    return stamp


def require_archive(archive: object) -> None:
    """Refuse a table or a path where an archive belongs."""
    kind = type(archive).__name__
    require(isinstance(archive, Archive), f"expected an Archive, got a {kind}: use read_archive")
