"""The parts of a market: the price, the power curve and the settlement of imbalances."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._core import Array, floats, number, require


def _set_number(part: object, name: str, low: float = -np.inf, high: float = np.inf) -> None:
    object.__setattr__(part, name, number(getattr(part, name), name, low, high))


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
        _set_number(self, "start")
        _set_number(self, "drift")
        _set_number(self, "volatility", 0)
        _set_number(self, "correlation", -1, 1)


@dataclass(frozen=True)
class Settlement:
    """Penalties in EUR/MWh for delivering less (``short``) or more (``long``) than was sold.

    A shortfall is bought at the last price plus ``short``, and a surplus sold at it minus ``long``.
    """

    short: float
    long: float

    def __post_init__(self) -> None:
        _set_number(self, "short", 0)
        _set_number(self, "long", 0)


@dataclass(frozen=True)
class PowerCurve:
    """MWh in the delivery hour as a function of the wind: a table, joined by straight lines.

    The wind is first multiplied by ``hub_factor``, and the table's power by ``capacity``. Nothing
    is produced below the table's first speed, or above ``cut_out``.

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
        require(np.all(power >= 0), "the power curve's power must not be negative")
        object.__setattr__(self, "speeds", tuple(speeds.tolist()))
        object.__setattr__(self, "power", tuple(power.tolist()))
        for name in ("capacity", "hub_factor"):
            _set_number(self, name)
            require(getattr(self, name) > 0, f"{name} must be positive")
        if self.cut_out is not None:
            _set_number(self, "cut_out", speeds[1])

    def __call__(self, wind: ArrayLike) -> Array:
        speed = self.hub_factor * floats(wind, "wind")
        power = self.capacity * np.interp(speed, np.asarray(self.speeds), np.asarray(self.power), 0)
        return power if self.cut_out is None else np.where(speed > self.cut_out, 0.0, power)
