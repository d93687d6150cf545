import numpy as np
import pandas as pd
import pytest

import fcore
from fcore.trading import Imbalance, PowerCurve, Price, Settlement

NOON = pd.Timestamp("2024-06-01 12:00", tz="UTC")


def one_delivery(desk, obs, unit="MW", period=None, cost=None, **settlement):
    table = pd.DataFrame(
        {"valid_time": NOON, "lead": [26, 14], "mean": [10, 8], "sd": 2, "obs": obs}
    )
    table[["mean", "sd", "obs"]] *= 1000 if unit == "kW" else 1
    gates = NOON - pd.to_timedelta([24, 12], unit="h")
    prices = pd.DataFrame(
        {"valid_time": NOON, "trade_time": gates, "price": [50, 60], **settlement}
    )
    archive = fcore.read_archive(table, unit=unit)
    result = fcore.backtest(desk.fit, archive, prices, NOON, period=period, cost=cost)
    return result.to_frame().set_index("policy")


@pytest.mark.filterwarnings("ignore::fcore.DataWarning")
class TestByHand:
    def test_a_shortfall_at_a_single_price(self, desk):
        accounts = one_delivery(desk, 7, imbalance_price=200)
        raw = accounts.loc["raw", ["revenue", "loss", "imbalance", "position_0", "position_1"]]
        assert raw.tolist() == pytest.approx([500 - 120 - 200, 350 - 180, -1, 10, 8])
        assert accounts.loc["nothing", "revenue"] == pytest.approx(1400)

    @pytest.mark.parametrize(("obs", "revenue"), [(9, 350), (7, 290)])
    def test_two_prices(self, desk, obs, revenue):
        accounts = one_delivery(desk, obs, long_price=-30, short_price=90)
        assert accounts.loc["raw", "revenue"] == pytest.approx(revenue)

    def test_costs_by_gate(self, desk):
        raw = one_delivery(desk, 7, cost=[1, 3], imbalance_price=200).loc["raw"]
        assert raw[["trading_cost", "revenue"]].tolist() == pytest.approx([16, 164])

    def test_a_quarter_of_an_hour_in_kilowatts(self, desk):
        raw = one_delivery(desk, 7, "kW", "15min", imbalance_price=200).loc["raw"]
        assert raw[["production", "revenue"]].tolist() == pytest.approx([7 / 4, 45])


@pytest.mark.parametrize(("unit", "share"), [("MW", 0.25), (None, 0.25), ("MWh", 1)])
def test_the_period_is_found_and_an_energy_is_not_scaled(desk, unit, share):
    table = desk.farm_table(days=20, minutes=15)
    archive = fcore.read_archive(table, unit=unit)
    fit = fcore.calibrate(archive.split("2024-01-12")[0], "nig", bounds=(0, 100))
    result = fcore.backtest(fit, archive, desk.price_table(table), "2024-01-14", rivals=["raw"])
    last = table[(table["lead"] == 4) & (table["valid_time"] >= "2024-01-14")]
    assert np.allclose(result.to_frame()[["production", "position"]], share * last[["obs", "mean"]])


def test_finer_prices_are_averaged_over_the_hour(desk):
    hourly = desk.prices[desk.prices["valid_time"] < "2024-04-08"]
    quarters = []
    for minutes, more in [(0, 15), (15, -5), (30, -20), (45, 10)]:
        quarter = hourly.copy()
        quarter[["valid_time", "trade_time"]] += pd.Timedelta(minutes=minutes)
        quarter[["price", "imbalance_price"]] += more
        quarters.append(quarter)
    with pytest.warns(fcore.DataWarning, match="15 minutes and the forecasts for 60.*flat"):
        result = desk.run(prices=pd.concat(quarters))
    pd.testing.assert_frame_equal(result.to_frame(), desk.run(prices=hourly).to_frame())


def test_gaps_are_counted_and_the_same_for_all(desk):
    table, prices = desk.table.copy(), desk.prices.copy()
    hour = pd.date_range("2024-05-01", periods=10, freq="h", tz="UTC")
    table.loc[table["valid_time"].isin(hour[:2]), "obs"] = np.nan
    table = table[
        (table["valid_time"] != hour[2]) & ((table["valid_time"] != hour[3]) | (table["lead"] < 20))
    ]
    prices.loc[prices["valid_time"] == hour[4], "imbalance_price"] = np.nan
    prices.loc[prices["valid_time"] == hour[5], "price"] = np.nan
    prices.loc[
        prices["trade_time"].eq(hour[6] - pd.Timedelta("2h")) & prices["valid_time"].eq(hour[6]),
        "price",
    ] = np.nan
    prices = prices[~prices["valid_time"].isin(hour[7:9])]
    result = desk.run(table, prices)
    assert result.left_out == {
        "no price": 3,
        "no forecast by its gates": 1,
        "no outcome": 2,
        "no imbalance price": 1,
    }
    accounts = result.to_frame()
    assert accounts.groupby("valid_time").size().eq(6).all()
    assert accounts["valid_time"].nunique() == 59 * 24 - 7
    assert np.isfinite(accounts["revenue"]).all()
    raw = accounts[accounts["policy"] == "raw"].set_index("valid_time")
    assert raw.loc[hour[3], "position_0"] == 0
    assert raw.loc[hour[6], "position_2"] == raw.loc[hour[6], "position_1"]
    assert "at 2 gates" in repr(result) and "2 with no outcome" in repr(result)


def test_a_day_ahead_gate_through_a_clock_change(desk):
    times = pd.date_range(
        "2024-03-30", "2024-04-02", freq="h", tz="Europe/Berlin", inclusive="left"
    )
    eve = times.tz_localize(None).normalize() - pd.Timedelta(hours=1)
    prices = pd.DataFrame(
        {"delivery_start": times.strftime("%d.%m.%Y %H:%M"), "gate": eve, "price": 5.0}
    )
    prices = fcore.read_prices(prices.assign(imbalance_price=9.0), timezone="Europe/Berlin")
    accounts = fcore.backtest(
        desk.fit, desk.archive, prices, "2024-03-29", rivals=["raw"]
    ).to_frame()
    assert accounts["valid_time"].tolist() == times.tolist() and len(times) == 71
    lead = (times - eve.tz_localize("Europe/Berlin")) / pd.Timedelta(hours=1)
    known = np.select([lead <= 4, lead <= 14], [4, 14], 26)
    means = desk.table.set_index(["valid_time", "lead"])["mean"]
    assert np.allclose(accounts["position"], means[list(zip(times, known, strict=True))])


def test_the_summary_adds_up(desk):
    result = desk.run(cost=0.5)
    summary, accounts = result.summary(against="median"), result.to_frame()
    raw = accounts[accounts["policy"] == "raw"]
    volume, worst = raw["production"].sum(), raw["loss"].nlargest(len(raw) // 20)
    by_hand = np.array([raw["revenue"].sum(), raw["loss"].sum(), raw["imbalance"].abs().sum()])
    assert summary.loc["raw", ["revenue", "loss", "imbalance"]].tolist() == pytest.approx(
        by_hand / volume
    )
    assert summary.loc["raw", "tail_loss"] == pytest.approx(worst.mean() * len(raw) / volume, 0.02)
    assert np.allclose(summary["loss_diff"], summary["loss"] - summary.loc["median", "loss"])
    assert np.allclose(summary["revenue_diff"], -summary["loss_diff"])
    width = summary.loc["raw"].filter(like="_high").to_numpy() - summary.loc["raw"].filter(
        like="_low"
    )
    assert width["loss_diff_low"] < width["loss_low"] / 2  # pairing takes out the shared luck
    independent = 2 * 1.96 * raw["loss"].std() * np.sqrt(len(raw)) / volume
    assert width["loss_low"] == pytest.approx(independent, rel=0.3)


class Banded:
    def cost(self, imbalance, days, rng):
        return 30 * np.maximum(np.abs(imbalance) - 2, 0)


@pytest.mark.parametrize(
    ("rule", "penalty"),
    [
        (Settlement(40, 5), lambda x: np.maximum(-40 * x, 5 * x)),
        (Imbalance([40], [5]), lambda x: np.maximum(-40 * x, 5 * x)),
        (Banded(), lambda x: 30 * np.maximum(abs(x) - 2, 0)),
    ],
)
def test_a_problem_settles_where_there_are_no_prices(desk, rule, penalty):
    market = fcore.Market(
        settlement=rule, price=Price(50, volatility=9), leads=[24, 2], cost=[1, 2]
    )
    accounts = desk.run(prices=market.problem(desk.fit, 50, 80, leads=[24, 4])).to_frame()
    fees = (
        accounts["position_0"].abs() + 2 * (accounts["position_1"] - accounts["position_0"]).abs()
    )
    expected = 50 * accounts["production"] - fees - penalty(accounts["imbalance"])
    assert np.allclose(accounts["revenue"], expected)


def test_random_penalties_go_against_the_error(desk):
    rule = Imbalance.single_price([-40, 40], correlation=-0.8)
    market = fcore.Market(settlement=rule, leads=[2])
    median = desk.run(prices=market, rivals=["median"]).to_frame()
    assert np.allclose(median["loss"].abs(), 40 * median["imbalance"].abs())
    assert (median["loss"] > 0).mean() == pytest.approx(0.5 + np.arcsin(0.8) / np.pi, abs=0.04)


def test_a_power_curve_turns_outcomes_into_production(desk):
    curve = PowerCurve([10, 60], [0, 1], capacity=3, cut_out=85)
    market = fcore.Market(settlement=Settlement(40, 5), leads=[2], cost=0.5)
    accounts = desk.run(prices=market, power=curve).to_frame()
    outcomes = desk.table.groupby("valid_time")["obs"].first()
    assert np.allclose(accounts["production"], curve(outcomes[accounts["valid_time"]]))

    sold = accounts.pivot(index="valid_time", columns="policy", values="position")[:100]
    means = desk.table[desk.table["lead"] == 4].set_index("valid_time")["mean"]
    assert np.allclose(sold["raw"], curve(means[sold.index]))
    # The cut-out disorders the quantiles, so the twin sorts 1,000 equally likely productions.
    forecast = desk.forecast(lead=4)[:100]
    law = desk.fit.model.predictive(forecast["m"].to_numpy(), forecast["V"].to_numpy())
    productions = curve(law.ppf(np.arange(0.0005, 1, 0.001)[:, None]))
    for name, level in [("median", 0.5), ("V tracked", (5 - 0.5) / 45)]:
        below, above = np.quantile(productions, [level - 0.005, level + 0.005], axis=0)
        assert sold[name].between(below - 1e-9, above + 1e-9).all()


@pytest.mark.slow
def test_sites_are_settled_apart(desk):
    table = pd.concat([desk.table.assign(site="a"), desk.farm_table(seed=5).assign(site="b")])
    archive = fcore.read_archive(table, unit="MW")
    fits = fcore.calibrate_sites(archive.split("2024-03-25")[0], "nig", bounds=(0, 100))
    both = fcore.backtest(fits, archive, desk.prices, desk.start).to_frame()
    alone = desk.run().to_frame()
    assert len(both) == 2 * len(alone)
    assert np.allclose(both["revenue"][both["site"] == "a"], alone["revenue"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rivals": ["best"]}, "a rival must be one of"),
        ({"rivals": []}, "no policy to run"),
        ({"policies": {"mine": 3}}, "'mine' needs a method position"),
        ({"policies": {"raw": 3}}, "is a rival's name"),
        ({"cost": [1, 2]}, "2 costs, but the deliveries have 3 gates"),
        ({"cost": -1}, "not negative"),
        ({"period": "2h"}, "an hour or less"),
        ({"limits": (5, 1)}, "limits must be"),
    ],
)
def test_bad_options_are_named(desk, options, message):
    with pytest.raises(fcore.InputError, match=message):
        desk.run(**options)


def test_no_overlap_says_why(desk):
    with pytest.raises(fcore.InputError, match="can be traded.*1,416 have no price"):
        desk.run(prices=desk.prices[desk.prices["valid_time"] < desk.start])
    with pytest.raises(fcore.InputError, match="the prices are for x, and the forecasts for site"):
        desk.run(prices=desk.prices.assign(site="x"))


def test_trading_on_the_training_data_warns(desk):
    with pytest.warns(fcore.DataWarning, match="trained on 24 of these"):
        fcore.backtest(desk.fit, desk.archive, desk.prices, "2024-03-24", rivals=["raw"])
    later = fcore.backtest(desk.fit, desk.archive, desk.prices, rivals=["raw"])
    assert later.to_frame()["valid_time"].min() == pd.Timestamp("2024-03-25", tz="UTC")
    assert later.notes[0] == "24 deliveries have a gate before the fit's last training outcome"


def test_the_plot_ends_at_the_summary(desk):
    result = desk.run()
    figure = fcore.plots.backtest(result)
    ends = {line.get_label(): line.get_ydata()[-1] for line in figure.axes[0].lines[:-1]}
    assert ends == pytest.approx(result.summary()["revenue_diff"].iloc[2:].to_dict())
    fcore.plots.plt.close(figure)


@pytest.mark.slow
def test_the_belgian_accounts(real):
    try:
        prices = fcore.load_prices("belgium")
    except fcore.DataUnavailable as error:
        pytest.skip(str(error))
    archive = real("belgium-solar").split("2024-10-01")[1]
    fit = fcore.calibrate(archive.split("2024-12-30")[0], "nig", bounds=(0, "capacity"))
    both = prices[["price", "imbalance_price"]]
    two = prices.assign(long_price=both.min(axis=1), short_price=both.max(axis=1))
    for table, loss in [(prices, 9.46), (two.drop(columns="imbalance_price"), 11.14)]:
        result = fcore.backtest(fit, archive, table, "2025-01-01", rivals=["raw"])
        raw = result.summary().loc["raw"]
        assert len(result.to_frame()) == 7004
        assert [raw["revenue"] + raw["loss"], raw["loss"]] == pytest.approx(
            [39.96, loss], abs=0.005
        )
