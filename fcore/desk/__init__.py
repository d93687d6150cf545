"""Real forecasts and real prices: estimate a market, backtest in it, and take today's positions.

`fcore.trading` solves one imagined delivery. The desk applies that to many real ones.

    `_market`        the terms of trade, without any forecast
    `_producer`      one site as a seller: its forecasts in MWh, and its no-trade bands
    `_deliveries`    each delivery's gates, lined up with its prices and the forecasts known then
    `_estimate`      a market from past prices
    `_rivals`        the policies that every backtest runs
    `_backtest`      trading and settling the past
    `_positions`     trading today
"""

from ._backtest import Backtest, backtest
from ._estimate import estimate_market
from ._market import Market
from ._positions import positions
