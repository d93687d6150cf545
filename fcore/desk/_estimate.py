"""Estimate a market from a table of its prices.

The price is a Brownian motion, whose volatility comes from its moves between gates. The penalties
are not modelled at all: the past ones are the sample. Each also has a correlation with the
forecast, which is measured on ranks.

Means are another matter. A solver bets on any drift that it is given, and a sample's mean move is
nearly all noise. So means are set to 0 unless the user asks for them, or they are beyond doubt.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._core import Array, require
from ..calibration import Fit, SiteFits
from ..data import Archive, Source, read_prices
from ..models import Model
from ..scoring import FEWEST_DATES, diebold_mariano
from ..trading import Imbalance, Price, Settlement, surprise
from ._deliveries import Deliveries, prices_in_period, trades_of
from ._forecasts import fit_at, forecasts_of, period_of
from ._market import Market
from ._producer import dynamics_of

_CLEAR = 3.0  # standard errors
_FEWEST = 30  # cases for a correlation
UNKNOWN = Market(settlement=Settlement(1000, 1000))  # with no past prices, sell the median


def estimate_market(
    fit: Fit | SiteFits, archive: Archive, prices: Source, drift: bool = False
) -> Market:
    """The price and the settlement, from all deliveries that have prices, forecasts and outcomes.

    The price is a `trading.Price`, fitted to its moves between the gates of each delivery. The
    settlement is a `trading.Imbalance` with the past penalties. Deliveries whose outcome was
    certain, as at night, do not count. The market has ``leads`` if all deliveries have the same.

    The mean of a price move is nearly all noise, so unless ``drift`` is true it is set to 0. So is
    the difference between the mean penalties, unless they differ by three standard errors. Even
    then, a side whose mean is a gain is taken to have no penalty.
    """
    forecasts, _ = forecasts_of(fit, archive)
    table = read_prices(prices)
    times = forecasts["valid_time"]
    hours = period_of(None, forecasts, times >= table["valid_time"].min())
    table = prices_in_period(table, hours, False, times.min())
    sites = []
    for site, trades in trades_of(forecasts, table, cost=0).groupby("site"):
        deliveries = Deliveries(trades)
        deliveries = deliveries.take(deliveries.lacking == "")
        if len(deliveries):
            sites.append((dynamics_of(fit_at(fit, str(site)))[0], deliveries))
    require(sites, "no delivery has prices, a forecast by its gates and an outcome")
    trades = _trades(sites)
    leads = trades["lead"].round(4).groupby(trades["step"])
    all_the_same = leads.nunique().max() == 1 and leads.size().nunique() == 1
    return replace(estimate(sites, drift), leads=leads.first().tolist() if all_the_same else ())


def estimate(sites: Sequence[tuple[Model, Deliveries]], drift: bool) -> Market:
    """The price and the settlement of these deliveries."""
    settled = pd.concat([_settled(*site) for site in sites])
    price = _price(settled["first_price"].mean(), _moves(_trades(sites)), drift)
    return Market(settlement=_settlement(settled, drift), price=price)


def _trades(sites: Sequence[tuple[Model, Deliveries]]) -> pd.DataFrame:
    columns = ["step", "lead", "price", "m", "V"]
    return pd.concat([deliveries.trades[columns] for _, deliveries in sites], ignore_index=True)


def _settled(model: Model, deliveries: Deliveries) -> pd.DataFrame:
    """Each delivery's penalties, beside how far its outcome was from the last forecast."""
    m, V, outcome = deliveries.each[["m", "V", "within"]].to_numpy().T
    score = surprise(model.predictive(m, V), outcome, np.random.default_rng(0))
    return deliveries.each.assign(surprise=score, sd=np.sqrt(V))


def _moves(trades: pd.DataFrame) -> pd.DataFrame:
    """From each gate to the next of the same delivery."""
    change = trades[["price", "lead", "m"]].diff()
    news = change["m"] / np.sqrt(trades["V"].shift())
    moves = pd.DataFrame({"move": change["price"], "hours": -change["lead"], "news": news})
    return moves[trades["step"] > 0].dropna(subset="move")


def _settlement(settled: pd.DataFrame, drift: bool) -> Imbalance:
    settled = settled[settled["sd"] > 0] if settled["sd"].any() else settled
    short, long = settled["short"].to_numpy(), settled["long"].to_numpy()
    if not drift:
        # One side may be dearer by the market's rule, but not so far that the other side pays.
        lean = np.mean(short - long) / 2
        most = max(np.mean(short + long), 0) / 2
        kept = np.clip(lean, -most, most) if most and _leans(short, long, settled.index) else 0
        short, long = short - (lean - kept), long + (lean - kept)
    overlap = min(np.mean(short + long), 0) / 2  # a few odd prices must not make a free lunch
    correlation = _correlation(settled["surprise"], short - long, settled["sd"])
    return Imbalance(short - overlap, long - overlap, correlation)


def _leans(short: Array, long: Array, times: pd.DatetimeIndex) -> bool:
    """Whether it is the market's rule that one side pays more."""
    if times.floor("D").nunique() < FEWEST_DATES:
        return bool(short.size > 1 and np.ptp(short - long) < 1e-9)
    difference = diebold_mariano(short, long, times)
    return abs(difference.mean) > _CLEAR * difference.standard_error


def _price(start: float, moves: pd.DataFrame, drift: bool) -> Price:
    if moves.empty:
        return Price(start)
    rate = moves["move"].sum() / moves["hours"].sum() if drift else 0.0
    surplus = moves["move"] - rate * moves["hours"]
    volatility = np.sqrt(np.sum(surplus**2) / moves["hours"].sum())
    revised = np.isfinite(moves["news"]) & (moves["news"] != 0)
    shocks = surplus / np.sqrt(moves["hours"])
    return Price(start, rate, volatility, _correlation(moves["news"][revised], shocks[revised]))


def _correlation(first: ArrayLike, second: ArrayLike, weights: ArrayLike | None = None) -> float:
    """Of the normal scores of the ranks, which a few extreme prices cannot decide."""
    pairs = np.column_stack([first, second]).round(9)
    if len(pairs) < _FEWEST or not np.ptp(pairs, axis=0).all():
        return 0.0
    scores = ndtri((pd.DataFrame(pairs).rank().to_numpy() - 0.5) / len(pairs))
    usable = weights is not None and np.count_nonzero(weights) >= _FEWEST
    covariance = np.cov(scores.T, aweights=np.asarray(weights) if usable else None)
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    return float(np.clip(correlation, -0.99, 0.99))
