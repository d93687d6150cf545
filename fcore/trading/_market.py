"""The parts of a market: the price, the settlement of imbalances and the power curve."""

import math
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from .._core import Array, Rng, floats, inherits, require, set_number


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Days of trading, one a row.

    ``m`` and ``V`` have a column for each trade, and ``price`` one more, for delivery.
    """

    price: Array
    m: Array
    V: Array
    outcome: Array


@runtime_checkable
class PriceProcess(Protocol):
    """What a price of your own needs: ``start``, the price at the first trade, and `step`."""

    @property
    def start(self) -> float: ...

    def step(self, price: Array, news: Array, lead: float, hours: float, rng: Rng) -> Array:
        """Draw each day's price ``hours`` later, given its price ``lead`` hours before delivery.

        ``news`` is a standard normal score for each day, which is high when the forecast is revised
        upward in those hours. Take all other randomness from ``rng``.
        """


@runtime_checkable
class SettlementRule(Protocol):
    """What a settlement of your own needs: `cost`."""

    def cost(self, imbalance: Array, days: Scenarios, rng: Rng) -> Array:
        """What each day's imbalance loses against trading it at the last price, in EUR.

        ``imbalance`` is the production minus the position, so a shortfall is negative. The cost may
        depend on the prices, forecasts and outcomes in ``days``, and may be negative. If it is
        random, draw from ``rng`` for every day, whatever its imbalance: then all positions and all
        policies meet the same luck.
        """


@dataclass(frozen=True)
class Price:
    """``dS = drift dt + volatility dB``, in EUR/MWh with t in hours. It may be negative.

    ``correlation`` is that of the price's shock with the forecast's, between two trades.
    """

    start: float
    drift: float = 0.0
    volatility: float = 0.0
    correlation: float = 0.0

    def __post_init__(self) -> None:
        set_number(self, "start")
        set_number(self, "drift")
        set_number(self, "volatility", 0)
        set_number(self, "correlation", -1, 1)

    def step(self, price: Array, news: Array, lead: float, hours: float, rng: Rng) -> Array:
        """See `PriceProcess`."""
        own = rng.standard_normal(price.shape)
        shock = self.correlation * news + math.sqrt(1 - self.correlation**2) * own
        return price + self.drift * hours + self.volatility * math.sqrt(hours) * shock


def brownian(price: PriceProcess) -> Price | None:
    """The price, unless its step is a reader's own."""
    return price if isinstance(price, Price) and inherits(price, Price, "step") else None


@dataclass(frozen=True)
class Settlement:
    """Penalties in EUR/MWh for delivering less (``short``) or more (``long``) than was sold.

    A shortfall is bought at the last price plus ``short``, and a surplus sold at it minus ``long``.
    """

    short: float
    long: float

    def __post_init__(self) -> None:
        set_number(self, "short", 0)
        set_number(self, "long", 0)

    def cost(self, imbalance: Array, days: Scenarios, rng: Rng) -> Array:
        """See `SettlementRule`."""
        return np.maximum(-self.short * imbalance, self.long * imbalance)


def two_prices(rule: SettlementRule) -> Settlement | None:
    """The settlement, unless its cost is a reader's own."""
    return rule if isinstance(rule, Settlement) and inherits(rule, Settlement, "cost") else None


@dataclass(frozen=True)
class PowerCurve:
    """MWh in the delivery hour as a function of the wind: a table, joined by straight lines.

    The wind is first multiplied by ``hub_factor``, and the table's power by ``capacity``. Nothing
    is produced below the table's first speed, or above ``cut_out``. With no ``cut_out``, the last
    power holds at all higher speeds. A negative power is what the turbine draws when it is idle.

    Examples
    --------
    >>> curve = fcore.trading.PowerCurve([3, 12], [0, 1], capacity=2, cut_out=25)
    >>> curve([2.0, 7.5, 20.0, 26.0])
    array([0., 1., 2., 0.])
    """

    speeds: ArrayLike
    power: ArrayLike
    capacity: float = 1.0
    cut_out: float | None = None
    hub_factor: float = 1.0

    def __post_init__(self) -> None:
        speeds, power = floats(self.speeds, "speeds"), floats(self.power, "power")
        table = speeds.ndim == 1 and speeds.size > 1 and speeds.shape == power.shape
        require(table, "speeds and power must be lists of one length, at least two")
        require(np.isfinite(speeds + power).all(), "the power curve's table has gaps")
        require(np.all(np.diff(speeds) > 0), "the power curve's speeds must increase")
        object.__setattr__(self, "speeds", tuple(speeds.tolist()))
        object.__setattr__(self, "power", tuple(power.tolist()))
        for name in ("capacity", "hub_factor"):
            set_number(self, name)
            require(getattr(self, name) > 0, f"{name} must be positive")
        if self.cut_out is not None:
            set_number(self, "cut_out", speeds[1])

    def __call__(self, wind: ArrayLike) -> Array:
        speed = self.hub_factor * floats(wind, "wind")
        power = self.capacity * np.interp(speed, np.asarray(self.speeds), np.asarray(self.power), 0)
        return power if self.cut_out is None else np.where(speed > self.cut_out, 0.0, power)
