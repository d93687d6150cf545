"""One site as a seller, and the one step by which it decides.

A fit forecasts an outcome in its own unit, such as MW or m/s, and a market trades MWh:

    production = energy * power(outcome),

where ``power`` is the market's curve, if it has one, and ``energy`` allows for the unit and for the
length of a delivery.

`Producer.band` is the step. From the latest forecast of a delivery, and the gates that lie ahead,
it gives two edges. The position is what is held, clipped to those. `backtest` takes that step at
every past gate, and `positions` takes it now, so that a desk run day by day ends where the backtest
does.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._core import Array, InputError
from ..calibration import Fit
from ..models import Bounded, Clock, Model, outcome_of
from ..trading import Ahead, Bands, Penalties, Power, itself, produced, quantiles_of, reach_of
from ._market import Gates, Market, energy_of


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
        energy = energy_of(unit if power is itself else None, period)
        limits = tuple(market.limits) if market.limits else None
        return cls(fit, *dynamics_of(fit), power, energy, limits)

    def production(self, outcome: Array) -> Array:
        return self.energy * produced(self.power, outcome)

    def quantiles(self, levels: Array, forecasts: pd.DataFrame) -> Array:
        """Of the production, with a row for each level."""
        m, V, high = _state(forecasts)
        levels = np.repeat(levels[:, None], m.size, axis=1)
        return self.energy * quantiles_of(self.model, self.power, m, V, levels, high)

    def bounds(self, forecasts: pd.DataFrame) -> Array:
        """The least and the greatest position, for each forecast."""
        m, V, high = _state(forecasts)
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

    def band(
        self, forecasts: pd.DataFrame, gates: Gates, penalties: Penalties, drift: float
    ) -> Array:
        """The two edges of the risk-neutral band, at the first of each forecast's gates."""
        m, V, high = _state(forecasts)
        lead = pd.DataFrame(gates.lead).ffill(axis=1).to_numpy()
        theta = np.zeros(lead.shape)
        if self.clock:  # later forecasts are taken to be as stale at their gates as this one
            ages = lead + (forecasts["age"].to_numpy() - lead[:, 0])[:, None]
            theta = self.clock.theta(np.clip(ages, self.clock.leads[0], self.clock.leads[-1]))
        # Random penalties count from the last price, so its drift stops there.
        end = lead[:, -1:] if penalties.random else np.zeros((len(lead), 1))
        ahead = Ahead(
            theta=theta - theta[:, :1],
            cost=np.where(np.isnan(gates.lead), np.inf, gates.cost),
            rise=-drift * np.diff(lead, append=end),
        )
        limits = self.bounds(forecasts) / self.energy
        bands = Bands(self.model, self.power, penalties)
        return self.energy * bands.edges(m, V, ahead, limits, high)


def _state(forecasts: pd.DataFrame) -> Array:
    """m, V and the outcome's capacity."""
    return np.array([forecasts["m"], forecasts["V"], forecasts["high"]])
