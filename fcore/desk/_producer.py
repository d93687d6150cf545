"""One site as a seller: its forecasts, its production in MWh, and its no-trade bands.

A fit forecasts an outcome in its own unit, such as MW or m/s, and a market trades MWh:

    production = energy * power(outcome),

where ``power`` is the market's curve, if it has one, and ``energy`` allows for the unit and for the
length of a delivery. `period_of` finds that length, and `_energy_of` the factor.

A `Producer` does that conversion for all that the desk asks of a forecast: quantiles, bounds on the
position, and the edges of the risk-neutral band, given a `State` and the `Gates` still to come.
"""

import warnings
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Array, DataWarning, InputError, listed, require
from ..calibration import Fit, SiteFits
from ..data import Archive, conversion, hours_since_1970, require_archive, unit_kind
from ..models import Bounded, Clock, Model, outcome_of
from ..trading import Ahead, Bands, Penalties, Power, itself, produced, quantiles_of, reach_of
from ._market import Market

Period = str | timedelta | float | None
_RUN = 24  # deliveries in a row, which are no mere gaps


class State(NamedTuple):
    """The forecast of each delivery: its m and V, its own lead, and the outcome's capacity."""

    m: Array
    V: Array
    age: Array
    high: Array


class Gates(NamedTuple):
    """The chances to trade each delivery from now on, a column each, and then NaN."""

    lead: Array
    cost: Array
    drift: float


def forecasts_of(fit: Fit | SiteFits, archive: Archive) -> tuple[pd.DataFrame, str | None]:
    """A row for each forecast, with all that trading asks of it; and their unit."""
    kind = type(fit).__name__
    require(isinstance(fit, Fit | SiteFits), f"expected a Fit, got a {kind}: use calibrate")
    require_archive(archive)
    if isinstance(fit, SiteFits):
        absent = [site for site in archive.sites if site not in fit.fits]
        require(not absent, f"there is no fit for {listed(absent)}; leave them out with select")
    forecast = fit.predict(archive)
    archive = forecast.archive
    bounds = fit_at(fit, archive.sites[0]).bounds
    capacity = bounds[1] if bounds else None
    table = archive.to_frame().rename(columns={"mean": "raw", "lead": "age"})
    table = table.drop(columns="variance").astype({"site": str})
    table = table.assign(
        issue_time=archive.issue_time,
        m=forecast.m,
        V=forecast.V,
        within=forecast.obs,
        high=archive.column(capacity) if isinstance(capacity, str) else np.inf,
    )
    return table, forecast.unit


def fit_at(fit: Fit | SiteFits, site: str) -> Fit:
    return fit.fits[site] if isinstance(fit, SiteFits) else fit


def dynamics_of(fit: Fit) -> tuple[Model, Clock | None]:
    """The model, less any upper bound that each forecast has for itself; and any clock."""
    try:
        model, clock = fit.dynamics.model, fit.dynamics.clock
    except InputError:
        model, clock = fit.model, None
    if isinstance(model, Bounded) and fit.bounds and isinstance(fit.bounds[1], str):
        model = replace(model, high=None)
    return model, clock


@dataclass(frozen=True, eq=False)
class Producer:
    """Positions are in MWh. One unit of what ``power`` gives is ``energy`` of them."""

    fit: Fit
    model: Model
    clock: Clock | None
    power: Power
    energy: float
    limits: tuple[float, ...] | None

    @classmethod
    def of(cls, fit: Fit, market: Market, unit: str | None, period: float) -> "Producer":
        power = market.power or itself
        energy = _energy_of(unit, period, by_power_curve=power is not itself)
        limits = tuple(market.limits) if market.limits else None
        return cls(fit, *dynamics_of(fit), power, energy, limits)

    def production(self, outcome: Array) -> Array:
        return self.energy * produced(self.power, outcome)

    def quantiles(self, levels: Array, m: Array, V: Array, high: Array) -> Array:
        levels = np.repeat(levels[:, None], m.size, axis=1)
        return self.energy * quantiles_of(self.model, self.power, m, V, levels, high)

    def bounds(self, m: Array, V: Array, high: Array) -> Array:
        """The least and the greatest position, for each forecast."""
        if self.limits:
            return np.repeat(np.array(self.limits)[:, None], m.size, axis=1)
        least, greatest, falls = reach_of(self.model, self.power)
        bounds = np.repeat(self.energy * np.array([[least], [greatest]]), m.size, axis=1)
        capped, sure = np.isfinite(high), V == 0
        if capped.any():
            bounds[0 if falls else 1, capped] = self.production(high[capped])
        if sure.any():
            bounds[:, sure] = self.production(np.minimum(outcome_of(self.model, m), high)[sure])
        return bounds

    def edges(self, state: State, gates: Gates, penalties: Penalties) -> Array:
        """The risk-neutral band at the first of the gates."""
        lead = pd.DataFrame(gates.lead).ffill(axis=1).to_numpy()
        theta = np.zeros(lead.shape)
        if self.clock:  # later forecasts are taken to be as stale at their gates as this one
            ages = lead + (state.age - lead[:, 0])[:, None]
            theta = self.clock.theta(np.clip(ages, self.clock.leads[0], self.clock.leads[-1]))
        # Random penalties count from the last price, so its drift stops there.
        end = lead[:, -1:] if penalties.random else np.zeros((len(lead), 1))
        ahead = Ahead(
            theta=theta - theta[:, :1],
            cost=np.where(np.isnan(gates.lead), np.inf, gates.cost),
            rise=-gates.drift * np.diff(lead, append=end),
        )
        m, V, high = state.m, state.V, state.high
        limits = self.bounds(m, V, high) / self.energy
        bands = Bands(self.model, self.power, penalties)
        return self.energy * bands.edges(m, V, ahead, limits, high)


def period_of(period: Period, **tables: pd.DatetimeIndex) -> float:
    """In hours. Unless it is given, it is the least step between valid times, or an hour."""
    if period is not None:
        return _given_period(period)
    steps = {
        name: np.diff(np.unique(hours_since_1970(times))).round(6) for name, times in tables.items()
    }
    shortest = float(min(x.min(initial=1.0) for x in steps.values()))
    for name, step in steps.items():
        # The steps that are kept up for a whole run of deliveries.
        starts = np.flatnonzero(np.diff(step, prepend=-1, append=-1))
        regular = step[starts[:-1][np.diff(starts) >= _RUN]]
        longer = regular[(regular > shortest) & (regular <= 1)]
        require(
            not longer.size,
            f"some deliveries are {60 * shortest:g} minutes apart, but the {name} have a stretch "
            f"at {60 * longer.max(initial=0):g} minutes. Bring them to one period, or take the "
            "stretches one by one; if those are only gaps, give period=",
        )
    return shortest


def _given_period(period: str | timedelta | float) -> float:
    try:
        in_hours = isinstance(period, int | float)
        hours = float(period) if in_hours else pd.Timedelta(period) / pd.Timedelta(hours=1)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        hours = np.nan
    if not 1 / 3600 <= hours <= 1:
        raise InputError(f"period must be an hour or less, such as '15min', got {period!r}")
    return hours


def _energy_of(unit: str | None, period: float, by_power_curve: bool) -> float:
    """The MWh in one delivery, for each unit of production. With no unit, that is a MW."""
    kind = "" if by_power_curve or not unit else unit_kind(unit)
    if unit and kind == "energy":
        return conversion(unit, "MWh")[0]
    if unit and kind == "power":
        return conversion(unit, "MW")[0] * period
    if kind != "":
        message = (
            f"the outcome is in {unit}, but was taken as the production in MW; give a power curve"
        )
        warnings.warn(message, DataWarning, stacklevel=4)
    return period
