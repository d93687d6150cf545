"""What the policies of a backtest may know, and what they make of it."""

import numpy as np
import pandas as pd
import pytest

import fcore
from fcore.trading import Policy, Settlement, solve


class Spy(Policy):
    """Its position depends on all that it is shown."""

    def position(self, step, price, m, V, held):
        return price + m + V + held / 2


def by_gate(result):
    wide = result.to_frame().set_index(["policy", "valid_time"]).filter(like="position_")
    long = wide.set_axis([24, 12, 2], axis=1).stack().rename_axis(["policy", "time", "lead"])
    table = long.rename("position").reset_index()
    return table.assign(gate=table["time"] - pd.to_timedelta(table["lead"], unit="h"))


@pytest.mark.parametrize("now", ["2024-03-31 06:00", "2024-04-20 00:00", "2024-05-20 13:00"])
@pytest.mark.parametrize("past_prices", [True, False])
@pytest.mark.slow
def test_later_data_changes_no_position(desk, now, past_prices):
    now, rng = pd.Timestamp(now, tz="UTC"), np.random.default_rng(0)
    prices = desk.with_penalties(desk.prices, 30, 10)
    prices = prices if past_prices else prices[prices["valid_time"] >= desk.start]
    table, other = desk.table.copy(), prices.copy()
    unissued = table["valid_time"] - pd.to_timedelta(table["lead"], unit="h") > now
    table.loc[unissued, ["mean", "sd"]] *= rng.uniform(0.8, 1.1, (unissued.sum(), 2))
    table.loc[table["valid_time"] + pd.Timedelta("1h") > now, "obs"] *= 0.9
    other.loc[other["trade_time"] >= now, "price"] += 70
    other.loc[other["valid_time"] + pd.Timedelta("1h") > now, "short_price"] += 500
    options = {"policies": {"spy": Spy()}, "cost": [0.5, 1, 2], "drift": True}
    before, after = (
        by_gate(desk.run(None, prices, **options)),
        by_gate(desk.run(table, other, **options)),
    )
    known = before["gate"] <= now
    assert known.any() and before[known].equals(after[known])
    changed = (before["position"] != after["position"]).groupby(before["policy"]).any()
    assert changed.drop("nothing").all()


@pytest.mark.parametrize(("delay", "last_known"), [(0, "23:00"), (6, "18:00")])
def test_a_delivery_teaches_only_once_it_has_ended_and_its_outcome_is_in(desk, delay, last_known):
    """The only gate is at midnight. One huge penalty moves the position if it is known by then."""
    fit = fcore.calibrate(desk.archive.split("2024-01-20")[0], "nig", "paper", delay=delay)
    prices = desk.with_penalties(desk.prices, 40, 5)
    gate = desk.start - pd.Timedelta("24h")
    prices = prices[prices["valid_time"] <= desk.start]

    def position(spike_at):
        spiked = prices["short_price"] + 1000 * (prices["valid_time"] == spike_at)
        table = prices.assign(short_price=spiked)
        result = fcore.backtest(fit, desk.archive, table, desk.start, rivals=["V tracked"], cost=1)
        return result.to_frame()["position_0"].item()

    known = gate - pd.Timedelta("24h") + pd.Timedelta(f"{last_known}:00")
    assert position(known) < position(None) == position(known + pd.Timedelta("1h"))


def test_a_stale_forecast_expects_the_news_that_follows_its_own_lead(desk):
    """At the gate 5 h ahead, the forecast is that of 14 h. Five hours on, it is that of 9 h."""
    market = fcore.Market(settlement=Settlement(40, 5), leads=[5, 0], cost=[1, 1.5])
    accounts = desk.run(prices=market, rivals=["V tracked"]).to_frame()
    forecast = desk.forecast(lead=14)
    twin = solve(market.problem(desk.fit, 50, 90, leads=[14, 9], limits=(0, 100)), "bands")
    assert np.allclose(accounts["position_0"], twin.position(0, 0, forecast["m"], forecast["V"]))


def test_a_policy_sees_the_price_of_the_gate_before(desk):
    class Echo:
        def position(self, step, price, m, V, held):
            return price

    accounts = desk.run(policies={"echo": Echo()}, rivals=[]).to_frame().set_index("valid_time")
    prices = desk.prices.groupby("valid_time")["price"].agg(["first", "last"])
    assert np.allclose(accounts["position_1"], prices["first"][accounts.index])
    assert not np.isclose(accounts["position_0"], prices["first"][accounts.index]).any()


@pytest.mark.parametrize(("position", "message"), [(np.nan, "is missing"), (np.ones(3), "shape")])
def test_a_bad_position_is_named(desk, position, message):
    class Bad:
        def position(self, step, price, m, V, held):
            return position

    with pytest.raises(fcore.InputError, match=f"at trade 0, .*'bad'.* {message}"):
        desk.run(policies={"bad": Bad()})


def test_with_unequal_penalties_each_rival_beats_the_one_before(desk):
    prices = desk.with_penalties(desk.prices.assign(price=50.0), 40, 5)
    result = desk.run(prices=prices)
    for better, worse in [
        ("scaled raw", "raw"),
        ("V by level", "scaled raw"),
        ("V tracked", "V by level"),
    ]:
        assert result.summary(worse).loc[better, "loss_diff_high"] < 0
    accounts = result.to_frame()
    short = (accounts["imbalance"] < 0).groupby(accounts["policy"]).mean()
    assert short[["median", "V tracked"]].tolist() == pytest.approx([0.5, 5 / 45], abs=0.035)


def test_with_no_past_prices_the_penalties_are_learnt_on_the_way(desk):
    prices = desk.with_penalties(desk.prices, 40, 5)
    result = desk.run(
        prices=prices[prices["valid_time"] >= desk.start], rivals=["median", "V tracked"], cost=1e-3
    )
    positions = result.to_frame().pivot(index="valid_time", columns="policy", values="position")
    margin = positions["median"] - positions["V tracked"]
    assert np.allclose(margin[:20], 0, atol=1e-3) and margin[100:200].mean() > 5


def test_noise_is_no_bet_unless_one_asks(desk):
    lucky = desk.prices.assign(imbalance_price=desk.prices["imbalance_price"] - 8)
    careful, bold = (
        desk.run(prices=lucky, drift=drift).to_frame().groupby("policy")["position"]
        for drift in (False, True)
    )
    median = careful.get_group("median").to_numpy()
    assert np.allclose(careful.get_group("V tracked"), median, atol=0.01)
    assert careful.get_group("scaled raw").mean() == pytest.approx(median.mean(), rel=0.03)
    assert bold.get_group("V tracked").eq(100).all()


def test_positions_keep_within_a_capacity_that_changes(desk):
    share = np.where(desk.table["valid_time"].dt.day % 2, 0.5, 1)
    table = desk.table.assign(capacity=100 * share)
    table[["mean", "sd", "obs"]] *= share[:, None]
    archive = fcore.read_archive(table, unit="MW")
    fit = fcore.calibrate(archive.split("2024-03-25")[0], "nig", bounds=(0, "capacity"))
    prices = desk.with_penalties(desk.prices, 1, 200)
    accounts = fcore.backtest(fit, archive, prices, desk.start, rivals=["V tracked"]).to_frame()
    last = (archive.lead == 4) & (archive.valid_time >= desk.start)
    newsvendor = fit.predict(archive).law.ppf(200 / 201)[last]
    assert np.allclose(accounts["position"], newsvendor, atol=0.01)
    room = np.where(accounts["valid_time"].dt.day % 2, 50, 100) - accounts["position"]
    assert room.min() == 0 and (room == 0).groupby(accounts["valid_time"].dt.day % 2).any().all()


@pytest.mark.slow
def test_the_bands_do_as_well_as_the_grid(desk):
    market = fcore.Market(settlement=Settlement(40, 5), leads=[26, 14, 4], cost=[0.5, 1, 3])
    grid = solve(market.problem(desk.fit, 50, 90), cover={"m": [10, 90], "V": 1500})
    loss = desk.run(prices=market, policies={"grid": grid}).summary()["loss"]
    assert loss["V tracked"] == pytest.approx(loss["grid"], rel=0.01)


def test_a_market_is_recovered(desk):
    rising = desk.prices["price"] - 0.3 * (
        desk.prices["valid_time"] - desk.prices["trade_time"]
    ) / pd.Timedelta("1h")
    prices = desk.prices.assign(price=rising)
    market, bold = (fcore.estimate_market(desk.fit, desk.archive, prices, x) for x in (False, True))
    assert market.leads == (24, 12, 2)
    assert market.price.drift == 0 and bold.price.drift == pytest.approx(0.3, abs=0.05)
    assert bold.price.volatility == pytest.approx(15 / np.sqrt(11), rel=0.04)
    assert market.price.correlation == pytest.approx(0, abs=0.04)
    settlement = market.settlement
    assert settlement.correlation == pytest.approx(-0.5, abs=0.04)
    assert settlement.short.mean() == pytest.approx(0, abs=1e-9) != bold.settlement.short.mean()
    assert np.allclose(settlement.short, -settlement.long)
    assert settlement.short.std() == pytest.approx(40, rel=0.04)


def test_a_price_that_falls_on_good_news_is_seen_to(desk):
    means = desk.table["mean"].to_numpy()
    prices = desk.prices.assign(price=desk.prices["price"] - 3 * means)
    assert fcore.estimate_market(desk.fit, desk.archive, prices).price.correlation < -0.5


@pytest.mark.parametrize(("short", "long", "means"), [(40, 5, (40, 5)), (20, 20, (20, 20))])
def test_unequal_penalties_are_kept_only_if_they_are_clear(desk, short, long, means):
    luck = np.tile(np.random.default_rng(0).exponential(size=(2, len(desk.prices) // 3)), 3)
    prices = desk.with_penalties(desk.prices, short * luck[0], long * luck[1])
    found = fcore.estimate_market(desk.fit, desk.archive, prices).settlement
    assert (found.short.mean(), found.long.mean()) == pytest.approx(means, rel=0.06)
    assert np.isclose(found.short.mean(), found.long.mean()) == (means[0] == means[1])


@pytest.mark.slow
def test_in_finland_the_solved_bands_match_those_tuned_on_2025(real):
    """The tuned losses are an independent implementation's, which had these for the raw mean."""
    archive = real("finland")
    fit = fcore.calibrate(archive.split("2026-01-01")[0], "nig", bounds=(0, None))
    for penalties, raw, tuned in [((40, 5), 5.75, 2.18), ((15, 15), 3.18, 2.82)]:
        terms = {"leads": [36, 24, 12, 6, 2], "cost": [0.25, 0.5, 1, 2, 4]}
        market = fcore.Market(settlement=Settlement(*penalties), **terms)
        loss = fcore.backtest(fit, archive, market, "2026-01-04").summary()["loss"]
        assert loss["raw"] == pytest.approx(raw, abs=0.005)
        assert loss["V tracked"] < 1.02 * tuned


def test_a_single_price_cannot_repay_a_cost(desk):
    result = desk.run(cost=0.1, rivals=["V tracked"])
    assert result.to_frame()["position"].eq(0).all()
    assert "the best is to sell nothing" in repr(result)
