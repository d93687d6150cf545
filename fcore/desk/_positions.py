"""Today's positions, for every delivery in the latest run.

Each delivery has a forecast, a holding, a price, and the gates that are still to come. Without risk
aversion, its position is the holding clipped to the band of `Producer.edges`. With it, each
delivery becomes a `trading.Problem` of its own, and the grid solver finds all their first trades
together.
"""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from .._core import Array, DataWarning, InputError, listed, number, require
from ..calibration import Fit, SiteFits
from ..data import Archive, Source, read_deliveries
from ..models import Bounded, Clock
from ..trading import Price, Problem, drift_of, first_positions, penalties_of, reach_of
from ._deliveries import DELIVERY
from ._market import Market, as_market
from ._producer import Gates, Period, Producer, State, fit_at, forecasts_of, period_of

_COLUMNS = [*DELIVERY, "lead", "position", "held", "trade", "m", "V"]


def positions(
    fit: Fit | SiteFits,
    archive: Archive,
    market: Market | Problem,
    deliveries: Source | None = None,
    *,
    held: float | None = None,
    period: Period = None,
) -> pd.DataFrame:
    """The position to take now, for each site and delivery in that site's latest run.

    A delivery is traded now, at its own lead, and later at each shorter one of the market's leads.
    With a list of costs, this trade has that of the last of those leads to have passed, or of the
    first. With no leads, this trade is the last. Without risk aversion, the positions are those of
    a backtest's ``"V tracked"``; with it, they are the grid solver's, and a production with no
    bound is cut off at its one-in-a-million quantile, so that the expected utility is finite.

    Parameters
    ----------
    fit, archive
        A fit, and the forecasts. Earlier runs and recent outcomes make the latest run better.
    market
        The terms. Of a `trading.Problem`, the forecast is not used.
    deliveries
        A table with ``valid_time``, perhaps ``site``, and ``held`` or ``price`` or both: the MWh
        sold so far, and the price now. If it has a ``position``, as this function's result does,
        that is what is held. By default, any such columns of the archive are used.
    held
        For deliveries that the table lacks: by default 0, or the problem's. Their price is the
        market's.
    period
        As in `backtest`.

    Returns
    -------
    DataFrame
        ``site``, ``valid_time``, ``lead``; the ``position`` to have sold, that ``held``, and the
        ``trade`` from one to the other, in MWh; and the forecast's ``m`` and ``V``.

    Examples
    --------
    >>> past, today = fcore.load_dataset("simulated-wind").select(sites="S000").split("2015-01-28")
    >>> market = fcore.Market(settlement=fcore.trading.Settlement(short=40, long=5),
    ...                       power=fcore.trading.PowerCurve([3, 12], [0, 1]))
    >>> table = fcore.positions(fcore.calibrate(past, "log-nig"), today, market)
    >>> table.columns.tolist()
    ['site', 'valid_time', 'lead', 'position', 'held', 'trade', 'm', 'V']
    """
    held = number(getattr(market, "held", 0) if held is None else held, "held")
    market = as_market(market)
    forecasts, unit = forecasts_of(fit, archive)
    hours = period_of(period, forecasts=forecasts["valid_time"])
    extras = {name.lower(): name for name in archive.extra_columns}
    own = {x: archive.column(extras[x]) if x in extras else np.nan for x in ("held", "price")}
    latest = forecasts["issue_time"] == forecasts.groupby("site")["issue_time"].transform("max")
    table = forecasts.assign(**own)[latest].reset_index(drop=True)
    if deliveries is not None:
        table = _with_deliveries(table, read_deliveries(deliveries))
    require(
        not market.risk_aversion or market.price != Price(0) or table["price"].notna().all(),
        "with risk aversion the price matters: give it in the market, or for every delivery",
    )
    _note_gaps(table, held, market)
    table = table.fillna({"held": held, "price": market.price.start})
    for site, rows in table.groupby("site"):
        producer = Producer.of(fit_at(fit, str(site)), market, unit, hours)
        table.loc[rows.index, "position"] = _positions(producer, rows, market)
    return table.assign(lead=table["age"], trade=table["position"] - table["held"])[_COLUMNS]


def _with_deliveries(table: pd.DataFrame, given: pd.DataFrame) -> pd.DataFrame:
    """The latest run, with the holdings and prices that were given for its deliveries."""
    key = [name for name in DELIVERY if name in given]
    sites = table["site"].unique()
    require(
        "site" in key or "held" not in given or sites.size == 1,
        f"the deliveries need a column site, to say who holds what: {listed(sites)}",
    )
    given = given.set_index(key)
    wanted = table.set_index(key).index
    stray = given[~given.index.isin(wanted)]
    if len(stray):
        message = f"{stray['_where'].iloc[0]} is for no delivery of the latest run"
        require(len(stray) < len(given), f"{message}, and nor is any other; check sites and zones")
        # A delivery that is past is no fault, as when yesterday's positions are given.
        later = stray[stray.index.get_level_values("valid_time") >= table["valid_time"].min()]
        if len(later):
            message = f"{later['_where'].iloc[0]} is for no delivery of the latest run"
            warnings.warn(f"{message} ({len(later):,} such rows)", DataWarning, stacklevel=3)
    found = given.drop(columns="_where").reindex(wanted)
    return table.assign(**{name: column.to_numpy() for name, column in found.items()})


def _note_gaps(table: pd.DataFrame, held: float, market: Market) -> None:
    for name, default in [("held", held), ("price", market.price.start)]:
        gaps = table[table[name].isna()]
        if 0 < len(gaps) < len(table):
            message = (
                f"{len(gaps):,} deliveries have no {name}, the first at "
                f"{gaps['valid_time'].iloc[0]:%Y-%m-%d %H:%M} UTC; it was taken as {default:g}"
            )
            warnings.warn(message, DataWarning, stacklevel=3)


def _positions(producer: Producer, rows: pd.DataFrame, market: Market) -> Array:
    """Those of one site."""
    state = State(*(rows[name].to_numpy() for name in State._fields))
    gates = _gates(state.age, market, producer)
    penalties = penalties_of(market.settlement)
    if penalties.known and type(market.price) is Price and not market.risk_aversion:
        return np.clip(rows["held"].to_numpy(), *producer.edges(state, gates, penalties))
    bounds = producer.bounds(state.m, state.V, state.high)
    result = bounds[0].copy()
    free = np.flatnonzero(bounds[0] < bounds[1])
    if free.size:
        base = _problem(producer, state, bounds, market)
        problems = [_own(base, rows.iloc[i], gates.lead[i], gates.cost[i]) for i in free]
        result[free] = first_positions(problems)
    return np.clip(result, *bounds)


def _gates(lead: Array, market: Market, producer: Producer) -> Gates:
    """Now, and then each of the market's leads that has not passed."""
    leads = np.array(market.leads)
    if not leads.size and np.ndim(market.cost):
        leads = np.array(producer.fit.clock.leads[::-1])
        require(
            np.size(market.cost) == leads.size,
            "a list of costs needs leads, or one cost for each lead of the fit",
        )
    cost = np.broadcast_to(market.cost, max(leads.size, 1))
    passed = np.sum(leads >= lead[:, None], axis=1)
    later = passed[:, None] + np.arange(leads.size - passed.min())
    return Gates(
        lead=np.column_stack([lead, np.append(leads, np.nan)[np.minimum(later, leads.size)]]),
        cost=cost[np.clip(np.column_stack([passed - 1, later]), 0, cost.size - 1)],
        drift=drift_of(market.price),
    )


def _problem(producer: Producer, state: State, bounds: Array, market: Market) -> Problem:
    """What all of a site's deliveries share. Beyond the fit's clock, no news arrives."""
    model = producer.model
    clock = producer.clock or Clock([state.age.max()], [])
    if isinstance(model, Bounded) and np.isfinite(state.high).all():
        model = replace(model, high=state.high.max())
    leads = np.union1d(clock.leads, [state.age.max(), min([*state.age, *market.leads])])
    theta = clock.theta(np.clip(leads, clock.leads[0], clock.leads[-1]))
    far = producer.quantiles(np.array([1e-6, 1 - 1e-6]), state.m, state.V, state.high)
    least, greatest = np.where(np.isfinite(bounds), bounds, far)
    reach = reach_of(model, producer.production)[:2]
    cut = np.where(np.isfinite(reach), reach, [far.min(), far.max()])
    return Problem(
        model=model,
        clock=Clock(leads, np.sqrt(np.maximum(-np.diff(theta), 0) / np.diff(leads))),
        m0=state.m[0],
        V0=state.V[0],
        leads=[state.age[0]],
        price=market.price,
        power=lambda outcome: np.clip(producer.production(outcome), *cut),
        settlement=market.settlement,
        risk_aversion=market.risk_aversion,
        limits=(least.min(), max(greatest.max(), least.min() + 1e-6)),
    )


def _own(base: Problem, row: pd.Series, lead: Array, cost: Array) -> Problem:
    """The problem of one delivery."""
    price = base.price
    gates = np.isfinite(lead)
    if row["price"] != price.start:
        try:
            price = replace(price, start=row["price"])  # type: ignore[type-var]
        except TypeError:
            name = type(price).__name__
            raise InputError(f"to start at each price, {name} must be a dataclass") from None
    state = {"m0": row["m"], "V0": row["V"], "held": row["held"]}
    return replace(base, price=price, leads=list(lead[gates]), cost=list(cost[gates]), **state)
