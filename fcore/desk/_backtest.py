"""What each way of trading would have earned, on real forecasts and outcomes.

With the prices S_i at a delivery's gates, and phi_i the total sold after each,

    revenue = sum S_i (phi_i - phi_{i-1}) + S_last (production - phi_last) - costs - penalty.

`backtest` takes one site at a time. It lines up the `Deliveries`, has each policy trade them, and
has `_booked` settle the positions by that formula.

In `Backtest.summary`, each measure is a ratio: a sum over the deliveries, for each MWh produced.
Its interval comes from resampling whole dates. To first order the ratio R errs by the mean of

    (a date's sum - R * its volume) / the mean volume,

so that is what is resampled. Every policy has the same deliveries, so a difference between two is
taken date by date, and most of the noise cancels.
"""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core import (
    Array,
    DataWarning,
    Display,
    Seed,
    choice,
    generator,
    number,
    require,
    serial_blas,
)
from ..calibration import Fit, SiteFits
from ..data import Archive, Source, Time, hours_since_1970, instant, read_prices
from ..scoring import FEWEST_DATES, bootstrap_means
from ..trading import (
    Policy,
    Power,
    Problem,
    drift_of,
    follow,
    penalties_of,
    require_policy,
    tail_terms,
)
from ._deliveries import (
    Deliveries,
    assumed_prices,
    complete,
    lined_up,
    own_penalty,
    trades_of,
    unpriced,
    with_penalties,
)
from ._estimate import UNKNOWN
from ._market import Market, as_market
from ._producer import Period, Producer, fit_at, forecasts_of, period_of
from ._rivals import RIVALS, History, bands_of, followed

_MEASURES = ("revenue", "loss", "imbalance", "tail_loss")


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of `backtest`. Every policy has the same deliveries.

    Attributes
    ----------
    left_out : dict
        How many deliveries could not be traded or settled, by the reason.
    notes : tuple of str
        What else a reader of the result should know.
    """

    _accounts: pd.DataFrame
    left_out: dict[str, int]
    notes: tuple[str, ...]

    @property
    def policies(self) -> list[str]:
        """Their names, the rivals first."""
        return self._accounts["policy"].unique().tolist()

    def to_frame(self) -> pd.DataFrame:
        """A row for each policy, site and valid time, in MWh and in the prices' currency.

        ``position`` is the last of ``position_0``, ``position_1``, ..., and ``imbalance`` is the
        ``production`` less that. ``revenue`` is after all costs. ``loss`` is how far it falls short
        of selling the production at the first price; it is made of the ``imbalance_cost`` against
        the last price, the ``trading_cost``, and the price's moves between gates.
        """
        return self._accounts.copy()

    def summary(
        self, against: str | None = None, level: float = 0.95, seed: Seed = 0
    ) -> pd.DataFrame:
        """A row for each policy. Every figure is for each MWh produced.

        The measures are ``revenue``, ``loss``, the volume of ``imbalance``, and ``tail_loss``: the
        mean loss of the worst 5% of deliveries, over the mean production. Each has an interval, as
        ``loss_low`` and ``loss_high``. ``loss_diff``, ``loss_diff_low`` and ``loss_diff_high`` give
        the paired difference from the policy ``against``, which is by default ``"raw"``.

        Intervals come from `bootstrap_means`, and are NaN with fewer than five dates.
        """
        against = against or ("raw" if "raw" in self.policies else self.policies[0])
        choice(against, "against", self.policies)
        level = number(level, "level", 0.5, 0.999)
        daily = {name: _daily(x) for name, x in self._accounts.groupby("policy", sort=False)}
        rows = {}
        for name, own in daily.items():
            sums = own.join((own - daily[against]).add_suffix("_diff"))
            row: dict[str, float] = {}
            for measure in [*_MEASURES, *(f"{x}_diff" for x in _MEASURES)]:
                ratio, low, high = _ratio(sums[measure], own["volume"], level, seed)
                row |= {measure: ratio, f"{measure}_low": low, f"{measure}_high": high}
            rows[name] = row
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")
        table.attrs.update(against=against, left_out=self.left_out)
        return table

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()

    def _display(self) -> Display:
        one = self._accounts[self._accounts["policy"] == self.policies[0]]
        times, volume = one["valid_time"], one["production"].abs().sum()
        title = (
            f"Backtest of {len(one):,} deliveries, {times.min():%Y-%m-%d} to "
            f"{times.max():%Y-%m-%d}, {volume:,.0f} MWh. For each MWh, with 95% intervals:"
        )
        summary = self.summary()
        table = summary[list(_MEASURES)].map("{:z.2f}".format)
        table = table.rename(columns={"tail_loss": "tail loss"})
        table["imbalance"] = summary["imbalance"].map("{:.3f}".format)
        gains = summary[["revenue_diff", "revenue_diff_low", "revenue_diff_high"]].to_numpy()
        table[f"gain over {summary.attrs['against']}"] = [
            "{:z.2f} ({:z.2f} to {:z.2f})".format(*gain).replace(" (nan to nan)", "")
            for gain in gains
        ]
        left_out = ", ".join(f"{count:,} with {reason}" for reason, count in self.left_out.items())
        notes = [f"Note: {note}" for note in self.notes]
        return Display(title, table, [f"Deliveries left out: {left_out or 'none'}", *notes])


def _daily(accounts: pd.DataFrame) -> pd.DataFrame:
    """The sums by date. The tail loss is the mean of its term, with the tail's edge held fixed."""
    terms = accounts[["revenue", "loss"]].assign(
        imbalance=accounts["imbalance"].abs(),
        tail_loss=tail_terms(accounts["loss"].to_numpy(), "inverted_cdf"),
        volume=accounts["production"].abs(),
    )
    return terms.groupby(accounts["valid_time"].dt.floor("D")).sum()


def _ratio(sums: pd.Series, volume: pd.Series, level: float, seed: Seed) -> tuple[float, ...]:
    """The ratio, and the ends of its interval."""
    ratio = sums.sum() / (volume.sum() or np.nan)
    low = high = np.nan
    if len(sums) >= FEWEST_DATES and volume.any():
        errors = bootstrap_means((sums - ratio * volume) / volume.mean(), sums.index, seed=seed)
        low, high = ratio + np.quantile(errors, [(1 - level) / 2, (1 + level) / 2])
    return ratio, low, high


def backtest(
    fit: Fit | SiteFits,
    archive: Archive,
    prices: Source | Market | Problem,
    start: Time | None = None,
    *,
    policies: Mapping[str, Policy] | None = None,
    rivals: Sequence[str] = RIVALS,
    cost: float | Sequence[float] | None = None,
    power: Power | None = None,
    limits: Sequence[float] | None = None,
    period: Period = None,
    drift: bool = False,
    seed: Seed = 0,
) -> Backtest:
    """Trade every delivery from ``start`` on, in several ways, and settle each.

    A trade sees the forecasts issued by its gate, the prices that cleared before it, and the
    outcomes and imbalance prices of deliveries that had ended. All that a rival tunes or estimates
    comes from those, and is renewed whenever the past has grown by half. Each site is settled
    apart. The rivals are risk neutral:

    ``"nothing"``
        sells nothing, and leaves all to the imbalance price;
    ``"raw"``
        moves to the provider's latest mean;
    ``"scaled raw"``
        follows that mean times a constant, with a no-trade band if trading has a cost;
    ``"median"``
        moves to the calibrated median;
    ``"V by level"``
        solves as ``method="bands"`` does, with the V that is usual at that lead and m;
    ``"V tracked"``
        does so with each forecast's own V.

    Parameters
    ----------
    fit, archive
        A fit, and the forecasts and outcomes. Include those before ``start``, to learn from.
    prices
        A table for `read_prices`. Or, where there is none, a `Market` or a `trading.Problem`, whose
        leads, costs and settlement are used, with the price on its expected path.
    start
        The first valid time to trade. By default, the first after the fit's training.
    policies
        Your own, by name. Each is called once for each ``step``, with all the deliveries. Its
        ``price`` is the last that cleared before the gate: that delivery's if it has one, and else
        any other's, or 0. Its positions are in the unit of production, such as MW.
    rivals
        Which of the rivals to run.
    cost, power, limits
        As in a `Market`, whose own they replace. A list of costs has one for each gate.
    period
        The length of a delivery, such as ``"15min"``. By default, the step between valid times,
        and at most an hour.
    drift
        Whether the rivals may bet on the past's mean price moves; see `estimate_market`.
    seed
        For a market's random penalties.

    Examples
    --------
    >>> archive = fcore.load_dataset("simulated-wind").select(sites="S000")
    >>> fit = fcore.calibrate(archive.split("2015-01-10")[0], "log-nig")
    >>> market = fcore.Market(settlement=fcore.trading.Settlement(short=40, long=5), leads=[36, 12],
    ...                       power=fcore.trading.PowerCurve([3, 12], [0, 1]))
    >>> loss = fcore.backtest(fit, archive, market, start="2015-01-12").summary()["loss"]
    >>> print(loss["V tracked"] < loss["raw"])
    True
    """
    policies = _checked(policies, rivals)
    real = not isinstance(prices, Market | Problem)
    market = as_market(UNKNOWN if real else prices, cost=cost, power=power, limits=limits)
    forecasts, unit = forecasts_of(fit, archive)
    table = read_prices(prices) if real else assumed_prices(market, forecasts["valid_time"])
    hours = period_of(period, prices=table["valid_time"], forecasts=forecasts["valid_time"])
    trained = max(instant(fit_at(fit, x).training["end"], "the fit's end") for x in archive.sites)
    start = trained + pd.Timedelta(seconds=1) if start is None else instant(start, "start")
    trades = trades_of(forecasts, table, market)
    left_out = Counter({"no price": unpriced(forecasts[forecasts["valid_time"] >= start], trades)})
    known = None if real or not penalties_of(market.settlement).known else market
    key = int(generator(seed).integers(2**63))

    accounts: dict[str, list[pd.DataFrame]] = {name: [] for name in [*rivals, *policies]}
    tests = []
    by_site = forecasts.groupby("site")
    for place, (site, its_trades) in enumerate(trades.groupby("site")):
        deliveries = lined_up(its_trades)
        deliveries = complete(deliveries, deliveries.valid_time >= start, left_out)
        due = deliveries.valid_time >= start
        if not due.any():
            continue
        producer = Producer.of(fit_at(fit, str(site)), market, unit, hours)
        if not real:
            deliveries = with_penalties(deliveries, market.settlement, producer, [key, place])
        test = deliveries.take(due)
        tests.append(test)
        history = History(producer, by_site.get_group(site), deliveries, hours, known, drift)
        penalty = None if real or known else own_penalty(market.settlement, test, [key, place])
        for name, positions in _traded(history, test, rivals, policies).items():
            books = _booked(positions, producer.production(test.obs), test, penalty)
            accounts[name].append(pd.DataFrame({"policy": name, "site": site, **books}))

    reasons = ", ".join(f"{count:,} have {reason}" for reason, count in (+left_out).items())
    reasons = reasons or "there are none"
    require(tests, f"no delivery from {start:%Y-%m-%d %H:%M} UTC on can be traded: {reasons}")
    table = pd.concat([books for sites in accounts.values() for books in sites], ignore_index=True)
    notes = _notes(tests, trained, market, drifts=drift if real else bool(drift_of(market.price)))
    return Backtest(table, dict(+left_out), notes)


def _traded(
    history: History, test: Deliveries, rivals: Sequence[str], policies: Mapping[str, Policy]
) -> dict[str, Array]:
    """Each policy's position after each gate."""
    with serial_blas():
        bands = bands_of(history, test, rivals)
    positions = {name: followed(band, test.open) for name, band in bands.items()}
    limits = history.producer.limits or (-np.inf, np.inf)
    states = test.seen, test.m, test.V
    for name, policy in policies.items():
        positions[name] = follow(
            policy, *states, 0.0, limits, repr(name), test.open, history.producer.energy
        )
    return positions


def _booked(
    positions: Array, production: Array, test: Deliveries, penalty: Callable[[Array], Array] | None
) -> dict[str, object]:
    """The columns of the accounts. ``penalty`` is a reader's own rule, if the settlement is one."""
    sold = np.diff(positions, prepend=0)
    surplus = production - positions[:, -1]
    short, long = test.penalties
    imbalance_cost = penalty(surplus) if penalty else surplus * np.where(surplus < 0, -short, long)
    trading_cost = np.sum(test.cost * np.abs(sold), axis=1, where=test.open)
    sales = np.sum(test.price * sold, axis=1, where=test.open) + surplus * test.last(test.price)
    revenue = sales - trading_cost - imbalance_cost
    after = np.where(np.isnan(test.gate), np.nan, positions)
    columns = {
        "valid_time": test.valid_time,
        "production": production,
        "position": positions[:, -1],
        "imbalance": surplus,
        "revenue": revenue,
        "loss": production * test.first(test.price) - revenue,
        "imbalance_cost": imbalance_cost,
        "trading_cost": trading_cost,
    }
    return columns | {f"position_{i}": x for i, x in enumerate(after.T)}


def _checked(policies: Mapping[str, Policy] | None, rivals: Sequence[str]) -> Mapping[str, Policy]:
    policies = {} if policies is None else policies
    require(isinstance(policies, Mapping), "policies must map names to policies")
    require(not isinstance(rivals, str), f"rivals must be a list, such as [{rivals!r}]")
    for name in rivals:
        choice(name, "a rival", RIVALS)
    for name, policy in policies.items():
        require(name not in rivals, f"{name!r} is a rival's name; give your policy another")
        require_policy(policy, repr(name))
    require(len(rivals) or policies, "there is no policy to run")
    return policies


def _notes(
    tests: Sequence[Deliveries], trained: pd.Timestamp, market: Market, drifts: bool
) -> tuple[str, ...]:
    notes = []
    end = hours_since_1970(trained)
    if seen := sum(np.sum(x.valid_time <= trained) for x in tests):
        notes.append(f"the fit was trained on {seen:,} of these deliveries, so it is flattered")
        warnings.warn(notes[-1], DataWarning, stacklevel=3)
    elif early := sum(np.sum(x.first(x.gate) <= end) for x in tests):
        notes.append(f"{early:,} deliveries have a gate before the fit's last training outcome")
    if closed := sum(np.sum(np.isfinite(x.gate) & ~x.open) for x in tests):
        notes.append(f"nobody traded at {closed:,} gates that had no price, or no forecast yet")
    single = all(np.array_equal(x.short_price, x.long_price) for x in tests)
    if single and not drifts and all(x.cost[x.open].all() for x in tests):
        notes.append("a single price cannot repay a trading cost, so the best is to sell nothing")
    if market.risk_aversion:
        notes.append("the rivals are risk neutral; for risk aversion, add a policy that you solved")
    return tuple(notes)
