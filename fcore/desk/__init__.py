"""Real forecasts and real prices: estimate a market, backtest in it, and take today's positions.

`fcore.trading` solves one imagined delivery. The desk applies that to many real ones.

    `_market`        the terms of trade, and the gates that lie ahead of any trade
    `_forecasts`     what is known of each delivery, and in which period and unit
    `_producer`      the one step that decides: a forecast and its gates give a no-trade band
    `_positions`     that step, taken now
    `_backtest`      that step, taken at every past gate, beside the simpler `_rivals`
    `_deliveries`    past gates, lined up with their prices and the forecasts known at them
    `_estimate`      a market from those prices
"""

from ._backtest import Backtest, backtest
from ._estimate import estimate_market
from ._market import Market
from ._positions import positions
