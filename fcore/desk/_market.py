"""A market: a trading problem without the forecast.

A `trading.Problem` is one delivery: a forecast, and the terms on which it is sold. A desk trades
thousands of deliveries on the same terms, so a `Market` holds those alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace

from .._core import InputError, require
from ..calibration import Fit
from ..trading import Power, Price, PriceProcess, Problem, SettlementRule, itself, set_terms


@dataclass(frozen=True, kw_only=True)
class Market:
    """The terms on which any delivery is traded. They are those of a `trading.Problem`.

    Parameters
    ----------
    settlement, price, risk_aversion
        As in a problem. Without risk aversion, only the price's drift bears on a position.
    leads
        The hours before a delivery at which it can be traded, falling.
    cost
        For each MWh traded: one value, or one for each of ``leads``.
    power
        The MWh that an outcome gives in an hour. By default, the outcome is the production.
    limits
        The least and greatest position, in MWh. By default, they are the bounds of production.
    """

    settlement: SettlementRule
    price: PriceProcess = field(default_factory=lambda: Price(0))
    leads: Sequence[float] = ()
    cost: float | Sequence[float] = 0.0
    power: Power | None = None
    risk_aversion: float = 0.0
    limits: Sequence[float] | None = None

    def __post_init__(self) -> None:
        set_terms(self)
        require(self.power is None or callable(self.power), "power must be a function, or None")
        before_delivery = all(lead >= 0 for lead in self.leads)
        require(before_delivery, f"leads must fall as time passes, to 0 at least, got {self.leads}")

    def problem(self, fit: Fit, m0: float, V0: float, **changes: object) -> Problem:
        """The problem of one delivery hour in this market, with any of its parts changed.

        With fixed penalties and no ``limits``, a problem's positions have no bounds.
        """
        terms = {name: value for name, value in vars(self).items() if value}
        return Problem.from_fit(fit, **{"power": itself, **terms, "m0": m0, "V0": V0, **changes})


def as_market(market: object, **changes: object) -> Market:
    """A market or a problem's terms, with those of the changes that are not None."""
    if isinstance(market, Problem):
        require(market.ending == "resolved", "real outcomes need a problem with ending='resolved'")
        market = Market(**{x.name: getattr(market, x.name) for x in fields(Market)})
    if not isinstance(market, Market):
        raise InputError(f"expected a Market or a Problem, got a {type(market).__name__}")
    return replace(market, **{name: x for name, x in changes.items() if x is not None})  # type: ignore[arg-type]
