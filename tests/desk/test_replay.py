"""A desk that is run gate by gate ends where the backtest does, and neither sees the future."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fcore
from fcore.trading import Imbalance, Price, Settlement

ZONE = "Europe/Brussels"
KEY = ["site", "valid_time"]
HOUR = pd.Timedelta(hours=1)
CLOCK_CHANGES = ["2024-03-31", "2024-10-27"]
pytestmark = pytest.mark.filterwarnings("ignore::fcore.DataWarning")


def runs(rng, first, days, minutes, sites):
    """Two runs a day for all of the next. Any may be early or late, partial, or lost."""
    parts = []
    for site in sites:
        for day in pd.date_range(first, periods=days):
            ends = [x.tz_localize(ZONE) for x in (day, day + 24 * HOUR)]
            times = pd.date_range(*ends, freq=f"{minutes}min", inclusive="left")
            mean = rng.uniform(10, 90, len(times))
            obs = np.clip(mean + 9 * rng.normal(size=len(times)), 0, 100)
            for hour in (12, 21):
                offset = pd.Timedelta(minutes=rng.choice([-200, -10, -10, 0, 25]))
                run = {
                    "site": site,
                    "valid_time": times,
                    "issue_time": (day + (hour - 24) * HOUR).tz_localize(ZONE) + offset,
                    "mean": mean + 6 * rng.normal(size=len(times)),
                    "sd": rng.uniform(4, 12, len(times)),
                    "obs": obs,
                }
                share = rng.choice([1, 1, 1, 0.7, 0]) if parts else 1
                parts.append(pd.DataFrame(run)[: int(share * len(times))])
    return pd.concat(parts, ignore_index=True)


def replayed(fit, archive, market, gates):
    """Each output is the next call's holdings. Return the last position of each delivery."""
    book, books = None, []
    for now in gates:
        if now >= archive.issue_time.min():
            book = fcore.positions(fit, archive, market, book, now=now)
            books.append(book)
    books = pd.concat(books).groupby(KEY)
    assert np.allclose(books["trade"].sum(), books["position"].last())  # nothing is sold twice
    return books["position"].last()


def assert_as_in_the_backtest(found, fit, archive, market):
    start = archive.valid_time.min()
    accounts = fcore.backtest(fit, archive, market, start, rivals=["V tracked"]).to_frame()
    expected = accounts.astype({"site": str}).set_index(KEY)["position"]
    assert (expected > 0).sum() > 10
    found, expected = found.align(expected, fill_value=0)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def random_terms(rng, gates):
    settlements = [Settlement(40, 5), Settlement(10, 25), Imbalance([60, 5, 30], [0, 20, 8], -0.4)]
    return {
        "settlement": settlements[rng.integers(3)],
        "cost": rng.choice([0.1, 0.4, 0.5, 2], gates).tolist(),
        "price": Price(50, drift=rng.choice([0, 0.02])),
    }


@pytest.mark.parametrize("seed", range(8))
def test_auctions_by_the_clock(fit, seed):
    rng = np.random.default_rng(seed)
    first = pd.Timestamp(CLOCK_CHANGES[seed % 2]) - 24 * HOUR
    minutes, sites = [60, 15][seed // 2 % 2], [["a"], ["a", "b", "c"]][seed // 4]
    archive = fcore.read_archive(runs(rng, first, 3, minutes, sites), unit="MW")
    hours = [-12, -3, 9][: rng.integers(1, 4)]
    names = ["D-1 12:00", "D-1 21:00", "D 09:00"][: len(hours)]
    market = fcore.Market(gates=names, timezone=ZONE, **random_terms(rng, len(hours)))
    days = pd.date_range(first, periods=3)
    gates = sorted((day + hour * HOUR).tz_localize(ZONE) for day in days for hour in hours)
    found = replayed(fit, archive, market, gates)
    assert_as_in_the_backtest(found, fit, archive, market)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_gates_that_roll(fit, seed):
    rng = np.random.default_rng(seed)
    archive = fcore.read_archive(runs(rng, CLOCK_CHANGES[seed], 1, 60, ["a", "b"]), unit="MW")
    market = fcore.Market(leads=[14, 3], **random_terms(rng, 2))
    gates = sorted({time - lead * HOUR for time in archive.valid_time for lead in market.leads})
    # With leads, a call gives a position for all of the latest run. Those at a gate are sent.
    book = None
    for now in [gate for gate in gates if gate >= archive.issue_time.min()]:
        table = fcore.positions(fit, archive, market, book, now=now)
        sent = table[((table["valid_time"] - now) / HOUR).isin(market.leads)]
        book = pd.concat([book, sent]).drop_duplicates(KEY, keep="last")
    found = book.set_index(KEY)["position"]
    assert_as_in_the_backtest(found, fit, archive, market)


def test_a_run_ten_minutes_before_each_gate_needs_no_now(desk, fit):
    table = desk.farm_table(days=120, leads=(26, 14))
    table = table[table["valid_time"] >= "2024-04-27"].copy()
    eve = table["valid_time"].dt.floor("D") - 24 * HOUR - pd.Timedelta(minutes=10)
    table["issue_time"] = eve + np.where(table.pop("lead") == 26, 12, 21) * HOUR
    market = fcore.Market(
        settlement=Settlement(40, 5), gates=["D-1 12:00", "D-1 21:00"], cost=[0.5, 0.4]
    )
    book, books = None, []
    for issued in sorted(table["issue_time"].unique()):
        so_far = fcore.read_archive(table[table["issue_time"] <= issued], unit="MW")
        book = fcore.positions(fit, so_far, market, book)
        books.append(book)
    found = pd.concat(books).groupby(KEY)["position"].last()
    assert_as_in_the_backtest(found, fit, fcore.read_archive(table, unit="MW"), market)


# Nothing that is later than a gate may move its position.

NOW = pd.Timestamp("2024-04-09 10:00", tz="UTC")


def scrambled(table, rows, columns, rng):
    table = table.copy()
    for name in columns:
        table.loc[rows, name] *= rng.uniform(0.1, 0.9, rows.sum())
    return table


def later(table, column, hours):
    return table.assign(**{column: table[column] + hours * HOUR})


CHANGES = {
    "forecasts": lambda x, rng: scrambled(x, x["issue_time"] > NOW, ["mean", "sd"], rng),
    "outcomes": lambda x, rng: x.assign(obs=x["obs"].mask(x["valid_time"] >= NOW, 3)),
    "lost runs": lambda x, rng: x[(x["issue_time"] <= NOW) | (rng.random(len(x)) < 0.5)],
    "finer runs": lambda x, rng: pd.concat(
        [x, x[x["issue_time"] > NOW + 48 * HOUR][:1].pipe(later, "valid_time", 0.25)]
    ),
    "prices": lambda x, rng: scrambled(x, x["trade_time"] >= NOW, ["price"], rng),
    "costs": lambda x, rng: scrambled(x, x["trade_time"] > NOW, ["cost"], rng),
    "penalties": lambda x, rng: x.assign(short_price=x["short_price"] + 90 * (x.valid_time >= NOW)),
    "lost gates": lambda x, rng: x[(x["trade_time"] <= NOW) | (rng.random(len(x)) < 0.5)],
    "moved gates": lambda x, rng: x.assign(
        trade_time=x["trade_time"] + HOUR * (x["trade_time"] > NOW).astype(int)
    ),
    "more gates": lambda x, rng: pd.concat(
        [x, x[x["trade_time"] > NOW].pipe(later, "trade_time", 1)]
    ),
}


@pytest.fixture(scope="module")
def past(desk):
    table = desk.table[desk.table["valid_time"].between("2024-03-20", "2024-04-14")]
    table = table.assign(issue_time=table["valid_time"] - table["lead"] * HOUR).drop(columns="lead")
    prices = desk.with_penalties(
        desk.prices[desk.prices["valid_time"].isin(table.valid_time)], 40, 5
    )
    lead = (prices["valid_time"] - prices["trade_time"]) / HOUR
    prices = prices.assign(cost=lead.map({24: 0.5, 12: 1, 2: 2}))
    return table, prices, up_to_now(desk, table, prices)


def up_to_now(desk, table, prices):
    accounts = desk.run(table, prices).to_frame().set_index(["policy", "valid_time"])
    times = accounts.index.get_level_values("valid_time")
    taken = {
        step: accounts[f"position_{step}"][times - lead * HOUR <= NOW]
        for step, lead in enumerate([24, 12, 2])
    }
    return pd.concat(taken)


@pytest.mark.parametrize("change", CHANGES)
def test_a_backtest_is_blind_to_what_follows_a_gate(desk, past, change):
    table, prices, before = past
    if list(CHANGES).index(change) < 4:
        table = CHANGES[change](table, np.random.default_rng(0))
    else:
        prices = CHANGES[change](prices, np.random.default_rng(0))
    after = up_to_now(desk, table, prices)
    assert len(after) > 3000
    pd.testing.assert_series_equal(after, before, atol=1e-9, rtol=0)


@pytest.mark.parametrize("change", list(CHANGES)[:4])
def test_so_are_todays_positions(desk, past, change):
    market = fcore.Market(settlement=Settlement(40, 5), leads=[24, 12, 2], cost=[0.5, 1, 2])
    tables = past[0], CHANGES[change](past[0], np.random.default_rng(0))
    for terms in (market, replace(market, leads=(), gates=["D-1 10:00", "D-1 20:00", "D 10:00"])):
        before, after = (
            fcore.positions(desk.fit, fcore.read_archive(x, unit="MW"), terms, now=NOW)
            for x in tables
        )
        assert before["trade"].sum() > 0
        pd.testing.assert_frame_equal(after, before)
