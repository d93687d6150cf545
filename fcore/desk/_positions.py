"""Today's positions: what is known now, and what is held, give the trades.

`positions` keeps a book, with a row for each delivery that has not begun. It has four steps.

1. Take the latest forecast of each delivery that was known by ``now``.
2. Enter what is held, and any prices. A holding that has no forecast gets a row all the same.
3. Choose the rows that can be traded. The others keep what they hold.
4. Move those to the band of `Producer.band`, as a backtest would. With risk aversion, each becomes
   a `trading.Problem` of its own, and the grid solver finds all their first trades together.

Whatever is stale or odd on the way draws a note.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from .._core import Array, InputError, listed, number, require
from ..calibration import Fit, SiteFits, seems_too_small, site_rows
from ..data import HOUR, POSITIONS, Archive, Source, Time, instant, read_deliveries, require_archive
from ..models import Bounded, Clock
from ..trading import Price, Problem, drift_of, first_positions, itself, penalties_of, reach_of
from ._forecasts import (
    DELIVERY,
    Period,
    fit_at,
    forecasts_of,
    in_period,
    note_other_period,
    period_of,
    row_lengths,
)
from ._market import (
    NEGATIVE_PRICES,
    SAME_TIME,
    SINGLE_PRICE,
    Gates,
    Market,
    as_market,
    gates_ahead,
    next_gate,
    note,
    schedule,
)
from ._producer import Producer

Runs = dict[str, pd.Series]  # each site's issue times, in order

_RECENT_RUNS = 6
_STALE_RUN = 24 * HOUR
_STALE_FIT = 24 * 180 * HOUR
_OWN_COLUMN = re.compile(r"(?i)(held|price)[ _]*([(\[].*|[kmg]wh?|eur\w*)?")


def positions(
    fit: Fit | SiteFits,
    archive: Archive,
    market: Market | Problem,
    deliveries: Source | None = None,
    *,
    held: float | None = None,
    period: Period = None,
    now: Time | None = None,
) -> pd.DataFrame:
    """The position to take now, for each site and each delivery that has not begun.

    With the market's ``gates``, this trade is for the next gate to close, and only that gate's
    deliveries are traded. With ``leads``, each delivery of a site's latest run is traded now, and
    later at each shorter lead; with a list of costs, this trade has that of the last lead to have
    passed, or of the first. With neither, this trade is the last.

    What is held stays in the result until its delivery, with a trade of 0 if it cannot be traded.
    So the result can be the next call's ``deliveries``.

    Without risk aversion, the positions are those of a backtest's ``"V tracked"``; with it, they
    are the grid solver's, and a production with no bound is cut off at its one-in-a-million
    quantile, so that the expected utility is finite.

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
        As in `backtest`. Finer holdings are summed over it, and finer prices averaged.
    now
        The time of this trade, in UTC unless it has an offset. Only what was known by then is used.
        By default it is the archive's latest issue time. If it is given, a delivery that is just
        then at one of the ``leads`` is traded even if the latest run lacks it.

    Returns
    -------
    DataFrame
        ``site``, ``valid_time`` and the forecast's ``lead``; the ``position`` to have sold, that
        ``held``, and the ``trade`` from one to the other, in MWh; and the forecast's ``m`` and
        ``V``, which are NaN if there is none.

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
    require_archive(archive)
    time = archive.issue_time.max() if now is None else instant(now, "now")
    known = archive.issue_time <= time
    require(known.any(), f"no run had been issued by {time:%Y-%m-%d %H:%M} UTC")
    archive = archive.take(known)
    runs = _runs_by_site(archive)

    # 1. The latest forecast of each delivery, which has the shortest lead and so comes first.
    forecasts, unit = forecasts_of(fit, archive)
    coming = _to_come(forecasts, time, market)
    hours = period_of(period, forecasts, coming)
    book = forecasts[coming].drop_duplicates(DELIVERY).assign(held=np.nan, price=np.nan)
    book["latest"] = _of_the_latest_run(book, runs)

    # 2. What is held, and the prices.
    for given in (*_in_archive(archive, runs), deliveries):
        if given is not None:
            table = _by_delivery(read_deliveries(given, time), archive, hours, period is not None)
            book = _entered(book, table[_to_come(table, time, market)], hours)

    # 3. What can be traded.
    gate = next_gate(market, time) if market.gates else time
    book["lead"] = (book["valid_time"] - gate) / HOUR
    book["traded"] = _tradable(book, market, timed=now is not None)
    book = book[book["traded"] | book["latest"] | (book["held"].abs() > 0)]
    book = book.sort_values(DELIVERY, ignore_index=True)
    book = _filled(book, market, held)
    _note_what_is_stale(book, runs, time)
    _note_the_terms(book, market, gate)

    # 4. The positions.
    book["position"] = book["held"]
    for site, rows in book[book["traded"]].groupby("site"):
        producer = Producer.of(fit_at(fit, str(site)), market, unit, hours)
        terms = _with_leads(market, producer)
        gates = gates_ahead(terms, rows["valid_time"], rows["lead"].to_numpy())
        _note_the_fit(producer, forecasts[forecasts["site"] == site], rows, time)
        if now is None and not market.gates:
            _note_a_trade_put_off(gates, runs[str(site)])
        book.loc[rows.index, "position"] = _positions(producer, rows, gates, terms)

    # A position that was written to ten digits, and read back, needs no trade.
    unchanged = np.isclose(book["position"], book["held"], rtol=1e-9, atol=0)
    book["position"] = book["position"].mask(unchanged, book["held"])
    lead = book["age"].fillna((book["valid_time"] - time) / HOUR)
    return book.assign(lead=lead, trade=book["position"] - book["held"])[POSITIONS]


# The book


def _runs_by_site(archive: Archive) -> Runs:
    times = pd.Series(archive.issue_time)
    return {
        site: times.iloc[rows].drop_duplicates().sort_values() for site, rows in site_rows(archive)
    }


def _of_the_latest_run(table: pd.DataFrame, runs: Runs) -> pd.Series:
    latest = {site: times.iloc[-1] for site, times in runs.items()}
    return table["issue_time"] == table["site"].map(latest).astype(table["issue_time"].dtype)


def _to_come(table: pd.DataFrame, now: pd.Timestamp, market: Market) -> pd.Series:
    """A delivery that starts just now is still open, if the market may have a gate at its start."""
    if 0 in market.leads or market.gates:
        return table["valid_time"] >= now
    return table["valid_time"] > now


def _in_archive(archive: Archive, runs: Runs) -> list[pd.DataFrame]:
    """A table for each of the archive's own columns of holdings or prices, in the latest runs."""
    names = [name for name in archive.extra_columns if _OWN_COLUMN.fullmatch(name)]
    if not names:
        return []
    table = archive.to_frame()[DELIVERY].astype({"site": str})
    is_latest = _of_the_latest_run(table.assign(issue_time=archive.issue_time), runs)
    tables = [table.assign(**{name: archive.column(name)})[is_latest].dropna() for name in names]
    return [table for table in tables if len(table)]


def _by_delivery(given: pd.DataFrame, archive: Archive, hours: float, stated: bool) -> pd.DataFrame:
    """Holdings in MWh, and prices, for the archive's sites and in its period."""
    sites = archive.sites
    if "site" not in given:
        no_holdings = "held" not in given and "held_MW" not in given
        message = f"the deliveries need a column site, to say who holds what: {listed(sites)}"
        require(no_holdings or len(sites) == 1, message)
        given = given.merge(pd.DataFrame({"site": sites}), how="cross")
    given = given.astype({"site": str, "valid_time": archive.valid_time.dtype})
    if given.empty:
        return given
    require(
        given["site"].isin(sites).any(),
        f"the deliveries are for {listed(given['site'].unique())}, and the forecasts for "
        f"{listed(sites)}; give the same names",
    )
    length = row_lengths(given["valid_time"], hours, stated)
    if "held_MW" in given:
        given["held"] = (given.pop("held_MW") * length).fillna(given.get("held", np.nan))
    if np.all(length == hours):
        return given
    note_other_period("deliveries", length, hours)
    return in_period(given.assign(length=length), hours, archive.valid_time.max(), ["site"], False)


def _require_in_step(given: pd.DataFrame, book: pd.DataFrame, hours: float) -> None:
    """If all that is held starts in the middle of deliveries, all of it would be sold again."""
    first = given["site"].map(book.groupby("site")["valid_time"].min())
    into = ((given["valid_time"] - first.astype(given["valid_time"].dtype)) / HOUR % hours).dropna()
    if len(into) and into.between(SAME_TIME, hours - SAME_TIME).all():
        raise InputError(
            f"{given['_where'].iloc[0]} is for no delivery: these rows start "
            f"{60 * into.iloc[0]:g} minutes into the forecasts' periods; check their time zone"
        )


def _entered(book: pd.DataFrame, given: pd.DataFrame, hours: float) -> pd.DataFrame:
    """The book with these holdings and prices, and with a row for each delivery that it lacked."""
    _require_in_step(given, book, hours)
    columns = given.columns.intersection(["held", "price"])
    book = book.drop(columns=[*columns, "_where"], errors="ignore").merge(given, how="outer")
    book["latest"] = book["latest"].eq(True)
    stray = book[book["m"].isna() & _missed(book)]
    if "held" in columns and len(stray):
        note(
            f"{stray['_where'].iloc[0]} is for no delivery that has a forecast ({len(stray):,} "
            "such rows); what is held there is kept. If the run has it, check the sites and zones"
        )
    return book


def _tradable(book: pd.DataFrame, market: Market, timed: bool) -> pd.Series:
    """``timed`` says that the user gave the time, which may then be one of the market's leads."""
    gaps = schedule(market, book["valid_time"]) - book[["lead"]].to_numpy()
    at_a_gate = book["m"].notna() & (np.abs(gaps) < SAME_TIME).any(axis=1)
    if market.gates:
        return at_a_gate
    return book["latest"] | (at_a_gate & timed)


def _filled(book: pd.DataFrame, market: Market, held: float) -> pd.DataFrame:
    """With a holding and a price in every row."""
    priced = market.price != Price(0) or book["price"][book["traded"]].notna().all()
    require(
        priced or not market.risk_aversion,
        "with risk aversion the price matters: give it in the market, or for every delivery",
    )
    defaults = {"held": held, "price": market.price.start}
    _note_gaps(book, defaults)
    return book.fillna(defaults)


def _missed(book: pd.DataFrame) -> pd.Series:
    """Which deliveries the latest run should have had. It need not have those before its first."""
    first = book["valid_time"].where(book["latest"]).groupby(book["site"]).transform("min")
    return ~book["latest"] & ~(book["valid_time"] < first)


# Notes


def _note_gaps(book: pd.DataFrame, defaults: dict[str, float]) -> None:
    """Deliveries that follow all that is held are new, and so have nothing held yet."""
    for name, default in defaults.items():
        given = book[name].notna()
        last = book["valid_time"][given].max() if name == "held" else book["valid_time"].max()
        gaps = book[book["traded"] & ~given & (book["valid_time"] <= last)]
        if given.any() and len(gaps):
            note(
                f"{len(gaps):,} deliveries have no {name}, the first at "
                f"{gaps['valid_time'].iloc[0]:%Y-%m-%d %H:%M} UTC; it was taken as {default:g}"
            )


def _note_what_is_stale(book: pd.DataFrame, runs: Runs, now: pd.Timestamp) -> None:
    for site, times in runs.items():
        run = f"the latest run for {site} is that of {times.iloc[-1]:%Y-%m-%d %H:%M} UTC"
        age = now - times.iloc[-1]
        waits = times.diff().dropna().tail(_RECENT_RUNS)
        if not book["latest"][book["site"] == site].any():
            note(f"{run}, and has no delivery that is still to come; fetch a newer one")
        elif age > _STALE_RUN:
            note(f"{run}, over a day ago; fetch a newer one")
        elif len(waits) > 1 and age > waits.max():
            note(f"{run}, and the next is overdue; fetch it if you can")
    if older := np.sum(book["traded"] & ~book["latest"]):
        note(f"the latest run lacks {older:,} deliveries, which were traded on an earlier one")
    if idle := np.sum(~book["traded"] & _missed(book) & book["m"].notna()):
        note(f"the latest run lacks {idle:,} deliveries, which keep what they hold")


def _note_the_terms(book: pd.DataFrame, market: Market, gate: pd.Timestamp) -> None:
    traded = book[book["traded"]]
    if market.gates and traded.empty:
        note(f"the next gate, at {gate:%Y-%m-%d %H:%M} UTC, is for no delivery that has a forecast")
    if market.leads and (late := np.sum(traded["lead"] < market.leads[-1] - SAME_TIME)):
        note(f"{late:,} deliveries are past the last lead, yet were traded; with gates=, none is")
    if negative := np.sum(traded["price"] < 0):
        note(f"{negative:,} deliveries {NEGATIVE_PRICES}")
    penalties = penalties_of(market.settlement)
    single = penalties.known and np.allclose(penalties.short, -penalties.long)
    unrepaid = np.min(market.cost) > abs(penalties.short.mean())
    if single and unrepaid and not (market.risk_aversion or drift_of(market.price)):
        note(SINGLE_PRICE)


def _note_the_fit(
    producer: Producer, forecasts: pd.DataFrame, rows: pd.DataFrame, now: pd.Timestamp
) -> None:
    """Signs that the fit is not for this site, as it is today."""
    fit, model, site = producer.fit, producer.model, rows["site"].iloc[0]
    end = instant(fit.training["end"], "the fit's end")
    if now - end > _STALE_FIT:
        note(f"the fit's training ended on {end:%Y-%m-%d}, over half a year ago; fit again")
    high = np.minimum(rows["high"], model.limits[1] if isinstance(model, Bounded) else np.inf)
    if np.any((rows["raw"] > 1.25 * high) & (high > 0)):
        note(
            f"a forecast for {site} is {rows['raw'].max():.4g}, far above the fit's upper bound; "
            "check its unit, or fit again with the new bound"
        )
    if producer.power is itself and seems_too_small(fit, site, forecasts["raw"].max()):
        note(
            f"the fit has not met {site}, whose forecasts are far smaller than those it knows; fit "
            "that site apart, or pool the sites with bounds=(0, 'capacity')"
        )


def _note_a_trade_put_off(gates: Gates, runs: pd.Series) -> None:
    """A gate that is no dearer is worth waiting for, but only if someone comes back for it."""
    if gates.lead.shape[1] < 2:
        return
    between_runs = runs.diff().tail(_RECENT_RUNS).min() / HOUR
    soon = gates.lead[:, 0] - gates.lead[:, 1] < (between_runs if between_runs > 0 else 1)
    if put_off := np.sum(soon & (gates.cost[:, 0] > 0) & (gates.cost[:, 1] <= gates.cost[:, 0])):
        note(
            f"{put_off:,} trades are put off to a gate that no new run will precede; trade again "
            "at that gate, with its time in now=, or give the market's gates by the clock"
        )


# Deciding


def _with_leads(market: Market, producer: Producer) -> Market:
    """A list of costs with no leads or gates is one for each lead of the fit."""
    if market.leads or market.gates or not np.ndim(market.cost):
        return market
    leads = producer.fit.clock.leads[::-1]
    message = "a list of costs needs leads, or one cost for each lead of the fit"
    require(np.size(market.cost) == len(leads), message)
    return replace(market, leads=leads)


def _positions(producer: Producer, rows: pd.DataFrame, gates: Gates, market: Market) -> Array:
    """Those of one site."""
    penalties = penalties_of(market.settlement)
    if penalties.known and type(market.price) is Price and not market.risk_aversion:
        band = producer.band(rows, gates, penalties, drift_of(market.price))
        return np.clip(rows["held"].to_numpy(), *band)
    bounds = producer.bounds(rows)
    result = bounds[0].copy()
    free = np.flatnonzero(bounds[0] < bounds[1])
    if free.size:
        base = _problem(producer, rows, gates, market)
        problems = [_own(base, rows.iloc[i], gates.lead[i], gates.cost[i]) for i in free]
        result[free] = first_positions(problems)
    return np.clip(result, *bounds)


def _problem(producer: Producer, rows: pd.DataFrame, gates: Gates, market: Market) -> Problem:
    """What all of a site's deliveries share. Beyond the fit's clock, no news arrives."""
    model = producer.model
    if isinstance(model, Bounded) and np.isfinite(rows["high"]).all():
        model = replace(model, high=rows["high"].max())
    ends = [np.nanmin(gates.lead), np.nanmax(gates.lead)]
    clock = producer.clock or Clock(ends[1:], [])
    leads = np.union1d(clock.leads, ends)
    theta = clock.theta(np.clip(leads, clock.leads[0], clock.leads[-1]))
    far = producer.quantiles(np.array([1e-6, 1 - 1e-6]), rows)
    bounds = producer.bounds(rows)
    least, greatest = np.where(np.isfinite(bounds), bounds, far)
    reach = reach_of(model, producer.production)[:2]
    cut = np.where(np.isfinite(reach), reach, [far.min(), far.max()])
    return Problem(
        model=model,
        clock=Clock(leads, np.sqrt(np.maximum(-np.diff(theta), 0) / np.diff(leads))),
        m0=rows["m"].iloc[0],
        V0=rows["V"].iloc[0],
        leads=gates.lead[0, :1].tolist(),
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
