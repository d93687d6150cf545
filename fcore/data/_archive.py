"""The archive: past forecasts with their outcomes."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core import Array, InputError, floats, listed, require

KEY = ["site", "valid_time", "lead"]
COLUMNS = [*KEY, "obs", "mean", "variance"]


@dataclass(frozen=True, eq=False, repr=False)
class Archive:
    """One forecast for each site, valid time and lead, sorted in that order.

    Get one from `read_archive`, `load_dataset` or `simulate_archive`.

    Attributes
    ----------
    members : array or None
        The ensemble, a row for each forecast, with NaN for a missing member.
    name : str
        Where the archive came from.
    notes : tuple of str
        What was dropped or assumed in reading it.

    Examples
    --------
    >>> train, test = fcore.load_dataset("simulated-wind").split("2015-01-22")
    >>> test
    Archive of simulated-wind: 21,840 forecasts, 21,840 with outcomes, 273 sites, 50 members
      valid 2015-01-22 00:00 to 2015-01-31 12:00 UTC
      leads 12, 24, 36, 48 h
    """

    _table: pd.DataFrame
    members: Array | None = None
    name: str = "a table"
    notes: tuple[str, ...] = field(default=())

    def __len__(self) -> int:
        return len(self._table)

    def __repr__(self) -> str:
        times, sites = self._table["valid_time"], len(self.sites)
        lines = [
            f"Archive of {self.name}: {len(self):,} forecasts, {self._table['obs'].count():,} with "
            f"outcomes, {sites:,} site{'s' * (sites > 1)}"
            + ("" if self.members is None else f", {self.members.shape[1]} members"),
            f"valid {times.min():%Y-%m-%d %H:%M} to {times.max():%Y-%m-%d %H:%M} UTC",
            f"leads {listed(self.leads, 10)} h",
        ]
        return "\n  ".join([*lines, *(f"note: {note}" for note in self.notes)])

    @property
    def leads(self) -> list[float]:
        """The leads in hours, shortest first."""
        return np.unique(self._column("lead")).tolist()

    @property
    def sites(self) -> list[str]:
        """The names of the sites."""
        return self._table["site"].unique().tolist()

    def to_frame(self, full: bool = False) -> pd.DataFrame:
        """A table of site, valid_time, lead, obs, mean and variance.

        ``full`` adds the source's other columns and the members; `read_archive` reads it back.
        """
        if not full:
            return self._table[COLUMNS]
        members = pd.DataFrame(self.members).add_prefix("member_")
        return pd.concat([self._table, members], axis=1)

    def split(self, time: Any) -> tuple["Archive", "Archive"]:
        """The forecasts valid before ``time``, and those valid from it on."""
        time, times = instant(time, "the time of the split"), self._table["valid_time"]
        require(
            times.min() < time <= times.max(),
            f"a split at {time:%Y-%m-%d %H:%M} leaves one part empty: valid times run from "
            f"{times.min():%Y-%m-%d %H:%M} to {times.max():%Y-%m-%d %H:%M} UTC",
        )
        early = (times < time).to_numpy()
        return self._take(early), self._take(~early)

    def select(self, leads: ArrayLike | None = None, sites: Any = None) -> "Archive":
        """The forecasts at these leads and sites."""
        keep = np.ones(len(self), dtype=bool)
        hours = None if leads is None else floats(leads, "leads")
        filters: list[Any] = [("lead", hours, self.leads), ("site", sites, self.sites)]
        for column, wanted, known in filters:
            if wanted is not None:
                wanted = np.atleast_1d(wanted).tolist()
                absent = sorted(set(wanted) - set(known))
                require(not absent, f"no {column} {listed(absent)} here, only {listed(known)}")
                keep &= self._table[column].isin(wanted).to_numpy()
        require(keep.any(), "no forecast has both such a lead and such a site")
        return self._take(keep)

    def _take(self, rows: Array) -> "Archive":
        members = None if self.members is None else self.members[rows]
        return replace(self, _table=self._table.iloc[rows].reset_index(drop=True), members=members)

    def _column(self, name: str) -> Array:
        return self._table[name].to_numpy(dtype=float)

    @cached_property
    def _hours(self) -> Array:
        """Valid times, in hours since 1970."""
        return hours_since_1970(self._table["valid_time"])

    @cached_property
    def _site_codes(self) -> Array:
        return pd.factorize(self._table["site"])[0]

    @cached_property
    def _previous(self) -> Array:
        """The row of the run before, for the same site and valid time, or -1."""
        same = (np.diff(self._hours) == 0) & (np.diff(self._site_codes) == 0)
        return np.where(np.append(same, False), np.arange(1, len(self) + 1), -1)


def hours_since_1970(times: Any) -> Array:
    return np.asarray((times - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(hours=1))


def instant(time: Any, name: str) -> pd.Timestamp:
    """A time in UTC. Text must be ISO 8601, so that day and month cannot be confused."""
    try:
        text = isinstance(time, str)
        stamp = pd.to_datetime(time, format="ISO8601" if text else None, utc=True)
    except (TypeError, ValueError):
        stamp = None
    if isinstance(time, int | float) or not isinstance(stamp, pd.Timestamp):
        raise InputError(f"{name} must be a time such as '2020-01-31 12:00', got {time!r}")
    return stamp


def require_archive(archive: Any) -> None:
    kind = type(archive).__name__
    require(isinstance(archive, Archive), f"expected an Archive, got a {kind}: use read_archive")
