"""The problem of the paper's experiment."""

from .._core import number
from ..models import Clock, LogNIG
from ._market import PowerCurve, Price, Settlement
from ._problem import Problem


def paper_problem(
    drift: float = 0.0,
    ending: str = "resolved",
    *,
    m0: float = 5.38,
    V0: float = 0.032,
    b: float = 0.035,
    rho: float = 0.16,
    price0: float = 40.0,
    volatility: float = 6.0,
    correlation: float = -0.08,
    risk_aversion: float = 0.01,
    penalty: float = 10.0,
    limits: tuple[float, float] | None = None,
) -> Problem:
    """Model A of Tankov and Tinsi: a 1 MW turbine, traded 24, 18, 12 and 6 hours ahead.

    Change any other part with `dataclasses.replace`. Model B is ``problem.rival("constant")``.

    Examples
    --------
    >>> problem = fcore.trading.paper_problem(drift=0.5)
    >>> policy = fcore.trading.solve(problem)
    >>> print(policy.position(0, price=40, m=5.38, V=0.032).round(2))
    -1.3
    """
    return Problem(
        model=LogNIG(b),
        clock=Clock([0, 24], rho),
        m0=m0,
        V0=V0,
        leads=(24, 18, 12, 6),
        price=Price(price0, drift, volatility, correlation),
        power=PowerCurve([3.3, 25], [0, 1]),
        settlement=Settlement(number(penalty, "penalty", 0), penalty),
        risk_aversion=risk_aversion,
        limits=limits,
        ending=ending,
    )
