"""What goes wrong in a week at a desk: lost rows, other units and periods, and stale inputs."""

import tracemalloc
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fcore
from fcore.cli import main
from fcore.trading import Settlement, solve

HOUR = pd.Timedelta(hours=1)
DAY = pd.Timestamp("2024-06-11", tz="UTC")
MARKET = fcore.Market(settlement=Settlement(40, 5))
AUCTIONS = replace(MARKET, gates=["D-1 12:00", "D-1 21:00"], cost=[0.2, 1])


def run(issued=-13, first=0, hours=24, minutes=60, site="farm", mean=40.0):
    """One run. Its times are in hours from the start of DAY."""
    times = pd.date_range(DAY + first * HOUR, periods=hours * 60 // minutes, freq=f"{minutes}min")
    columns = {"issue_time": DAY + issued * HOUR, "valid_time": times, "mean": mean, "sd": 6.0}
    return pd.DataFrame({"site": site, **columns})


def noted(function, *args, **options):
    """A call's result, and all its notes as one text."""
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        result = function(*args, **options)
    return result, "\n".join(str(note.message) for note in notes)


@pytest.fixture
def trade(fit):
    def trade(runs, market=MARKET, held=None, fit=fit, **options):
        archive = fcore.read_archive(pd.concat(runs, ignore_index=True), unit="MW")
        return noted(fcore.positions, fit, archive, market, held, **options)

    return trade


class TestTheBook:
    def test_a_sound_day_draws_no_note(self, trade):
        noon, notes = trade([run()], AUCTIONS)
        evening, more = trade([run(), run(-4, mean=60)], AUCTIONS, noon)
        tomorrow, yet_more = trade([run(-4), run(11, first=24)], AUCTIONS, evening)
        assert notes + more + yet_more == ""
        assert (noon["trade"] > 20).all() and (evening["trade"] > 10).all()
        assert tomorrow["held"].tolist() == [*evening["position"][11:], *[0] * 24]
        assert (tomorrow["trade"] != 0).tolist() == [False] * 13 + [True] * 24

    def test_what_a_run_lacks_is_kept_and_not_sold_again(self, trade):
        first, _ = trade([run()])
        partial, notes = trade([run(-7, hours=18)], held=first)
        assert partial["position"][18:].equals(first["position"][18:]) and "is kept" in notes
        assert (partial["trade"][18:] == 0).all() and partial["m"][18:].isna().all()
        whole, _ = trade([run(-4)], held=partial)
        sold = first["trade"] + partial["trade"] + whole["trade"]
        assert np.allclose(sold, whole["position"])

    def test_yesterdays_output_holds_nothing_of_tomorrow(self, trade):
        yesterday, _ = trade([run(-37, first=-24)])
        today, notes = trade([run()], held=yesterday)
        tomorrow = today[today["valid_time"] >= DAY].reset_index(drop=True)
        pd.testing.assert_frame_equal(tomorrow, trade([run()])[0])
        assert notes == ""

    def test_a_feed_that_stopped_is_not_traded(self, trade):
        table, notes = trade([run(), run(-253, first=-240, site="dead")])
        assert set(table["site"]) == {"farm"} and "the latest run for dead" in notes

    def test_a_delivery_that_has_begun_is_not_traded(self, trade):
        table, _ = trade([run()], now="2024-06-11 07:30+02:00")
        assert table["valid_time"].min() == DAY + 6 * HOUR

    def test_a_delivery_past_its_last_gate(self, trade):
        table, notes = trade([run(-2)], AUCTIONS)
        assert (table["trade"] == 0).all() and "the next gate, at 2024-06-11 12:00" in notes
        table, notes = trade([run(-2)], replace(MARKET, leads=[26, 14]))
        assert (table["trade"] > 0).all() and "12 deliveries are past the last lead" in notes

    def test_a_gate_that_no_run_will_precede(self, trade):
        market = replace(MARKET, leads=[26, 14], cost=[0.5, 0.4])
        runs = [run(-26 - 1 / 6, hours=1), run(-14 - 1 / 6, hours=1)]
        table, notes = trade(runs, market)
        assert table["trade"][0] == 0 and "now=" in notes
        table, notes = trade(runs, market, now=DAY - 14 * HOUR)
        assert table["trade"][0] > 20 and notes == ""

    @pytest.mark.parametrize(
        ("old", "cause"),
        [
            (run(-500.5, first=-500, hours=3), "left out"),
            (run(-520, first=-500).assign(obs=[40.0] * 23 + [130]), "outcomes were left out"),
        ],
    )
    def test_a_bad_row_from_weeks_ago_stops_nothing(self, trade, old, cause):
        table, notes = trade([old, run()])
        assert len(table) == 24 and (table["trade"] > 20).all()
        assert cause in notes

    @pytest.mark.parametrize("bad", [[np.nan, 1], ["?!", 1], [1, 2]])
    def test_nor_does_a_bad_holding(self, trade, bad):
        book = trade([run()])[0][["site", "valid_time", "position"]]
        old = book.iloc[[0, 0]].assign(valid_time=DAY - 500 * HOUR, position=bad)
        table, _ = trade([run()], held=pd.concat([old, book]))
        assert np.allclose(table["trade"], 0) and len(table) == 24

    def test_holdings_that_start_in_the_middle_of_deliveries_are_refused(self, trade):
        book = trade([run()])[0]
        with pytest.raises(fcore.InputError, match="30 minutes into.*time zone"):
            trade([run()], held=book.assign(valid_time=book["valid_time"] + 5.5 * HOUR))


class TestNotes:
    def test_a_forecast_far_above_the_bound(self, trade):
        assert "far above the fit's upper bound" in trade([run(mean=200)])[1]

    def test_a_new_site_of_another_size(self, trade):
        assert "has not met small" in trade([run(site="small", mean=4).assign(sd=0.6)])[1]

    def test_a_run_that_is_overdue(self, trade):
        runs = [run(issued, hours=12) for issued in (-25, -19, -13)]
        assert trade(runs, now=DAY - 8 * HOUR)[1] == ""
        assert "overdue" in trade(runs, now=DAY - 6 * HOUR)[1]

    def test_an_old_fit(self, trade):
        assert "fit again" in trade([run(8760 - 13, first=8760)])[1]

    def test_a_negative_price(self, trade):
        prices = run()[["valid_time"]].assign(price=[-200] + [50] * 23)
        assert "1 deliveries have a negative price" in trade([run()], held=prices)[1]

    def test_a_single_price_with_a_fee(self, trade):
        table, notes = trade([run()], fcore.Market(settlement=Settlement(0, 0), cost=0.01))
        assert (table["trade"] == 0).all() and "to stay balanced" in notes

    def test_a_policy_that_looks_at_all_the_rows(self, desk):
        class Timid:
            def __init__(self, usual):
                self.usual = usual

            def position(self, step, price, m, V, held):
                return np.clip(m - V / self.usual(V), 0, 100)

        policies = {"peeks": Timid(np.median), "honest": Timid(lambda V: 50)}
        _, notes = noted(desk.run, policies=policies, rivals=[])
        assert "'peeks' change when later rows are withheld" in notes and "honest" not in notes

    def test_a_problems_holding_in_a_backtest(self, desk):
        problem = replace(MARKET, leads=[14]).problem(desk.fit, 40, 50, held=7, limits=(0, 100))
        assert "holds 7 MWh" in noted(desk.run, prices=problem, rivals=["raw"])[1]


@pytest.fixture(scope="module")
def in_kW(desk):
    train = fcore.read_archive(desk.farm_table(days=84, leads=(42, 14, 2)), unit="MW")
    return fcore.calibrate(train.to_unit("kW"), "nig", bounds=(0, 100_000))


class TestUnitsAndPeriods:
    def test_a_fit_in_kilowatts_trades_megawatt_hours(self, desk, trade, in_kW):
        assert np.allclose(trade([run()], fit=in_kW)[0]["trade"], trade([run()])[0]["trade"], 1e-3)
        market = replace(MARKET, leads=[14])
        problem = market.problem(in_kW, 60_000, 50e6)
        position = solve(problem).position(0, 0, problem.m0, problem.V0)
        newsvendor = desk.fit.model.predictive(60, 50).ppf(5 / 45)
        assert position == pytest.approx(newsvendor, abs=0.1)

    def test_a_problem_takes_an_infinite_limit(self, desk):
        problem = replace(MARKET, leads=[14], limits=(0, np.inf)).problem(desk.fit, 60, 50)
        newsvendor = desk.fit.model.predictive(60, 50).ppf(5 / 45)
        assert solve(problem).position(0, 0, 60, 50) == pytest.approx(newsvendor, abs=0.1)

    @pytest.mark.parametrize(
        ("forecast", "holding", "name", "held"),
        [
            (15, 15, "held (MW)", 5),
            (15, 15, "held (kWh)", 0.02),
            (60, 15, "held (MW)", 20),
            (60, 15, "held", 80),
            (15, 60, "held (MWh)", 5),
            (30, 60, "held_kW", 0.01),
        ],
    )
    def test_holdings_are_for_a_period(self, trade, forecast, holding, name, held):
        given = run(minutes=holding)[["valid_time"]].assign(**{name: 20})
        table, notes = trade([run(minutes=forecast)], held=given)
        assert np.allclose(table["held"], held) and len(table) == 24 * 60 // forecast
        assert ("minutes" in notes) == (forecast != holding)

    def test_a_forecasts_own_column_of_holdings(self, trade):
        assert (trade([run().assign(**{"held (MWh)": 7.0})])[0]["held"] == 7).all()

    def test_a_run_that_changes_its_step_is_refused(self, trade):
        with pytest.raises(fcore.InputError, match="step changes, among 15.*60"):
            trade([run(hours=6, minutes=15), run(first=6, hours=18)])
        with pytest.raises(fcore.InputError, match="each site or stretch apart"):
            trade([run(), run(minutes=15, site="other")])


def test_a_side_that_gains_a_little_keeps_the_other_sides_penalty(desk):
    prices = desk.with_penalties(desk.prices, 40, -0.05)
    settlement = fcore.estimate_market(desk.fit, desk.archive, prices).settlement
    assert [np.mean(settlement.short), np.mean(settlement.long)] == pytest.approx([40, 0], abs=0.1)


def test_a_backtest_joins_two_tables_of_prices(desk):
    prices = desk.prices[: len(desk.prices) // 3]
    apart = [prices.drop(columns="imbalance_price"), prices[["valid_time", "imbalance_price"]]]
    joined, whole = (desk.run(prices=x, rivals=["raw"]).to_frame() for x in (apart, prices))
    pd.testing.assert_frame_equal(joined, whole)


@pytest.mark.slow
def test_one_busy_delivery_takes_memory_for_its_own_rows_alone(desk):
    busy = desk.prices.iloc[[-100] * 2000].reset_index(drop=True)
    busy["trade_time"] -= pd.to_timedelta(busy.index + 1, unit="s")
    peaks = []
    for prices in (desk.prices, pd.concat([desk.prices, busy])):
        tracemalloc.start()
        desk.run(prices=prices, rivals=["raw", "scaled raw", "median"], cost=0.5)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


class TestFromTheShell:
    @pytest.fixture(autouse=True)
    def folder(self, fit, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        fit.save("fit.json")
        Path("market.toml").write_text(
            'fit = "fit.json"\ngates = ["D-1 12:00", "D-1 21:00"]\ntimezone = "Europe/Brussels"\n'
            "cost = 0.5\nsettlement = { short = 40, long = 5 }\n"
        )

    @pytest.mark.parametrize("site", ["-Offshore", "'=x", "NA", "007", "a;b", "Bodø"])
    def test_its_own_output_is_read_as_written(self, site):
        runs = run(-15, first=-2, site=site, mean=40.5)
        runs.to_csv("today.csv", index=False, sep=";", decimal=",", encoding="cp1252")
        command = "trade market.toml --forecast today.csv --decimal , --encoding cp1252"
        assert main(f"{command} --out noon.csv".split()) == 0
        assert main(f"{command} --deliveries noon.csv --out again.csv".split()) == 0
        noon, again = pd.read_csv("noon.csv"), pd.read_csv("again.csv")
        assert (noon["trade"] > 20).all() and (again["trade"] == 0).all()

    def test_each_days_output_is_the_next_days_book(self):
        runs = [run(24 * day - 15, first=24 * day - 2, mean=30 + day) for day in range(7)]
        pd.concat(runs).to_csv("runs.csv", index=False)
        sold, held = [], ""
        for day in range(7):
            now = (DAY + (24 * day - 14) * HOUR).isoformat()
            command = f"trade market.toml --forecast runs.csv --now {now} {held} --out {day}.csv"
            assert main(command.split()) == 0
            sold.append(pd.read_csv(f"{day}.csv"))
            held = f"--deliveries {day}.csv"
        each = pd.concat(sold).groupby("valid_time")
        assert len(each) == 7 * 24 and np.allclose(each["trade"].sum(), each["position"].last())

    @pytest.mark.parametrize("apart", [False, True], ids=["one file", "a file a run"])
    @pytest.mark.parametrize(
        ("spoil", "cause"),
        [
            (lambda x: [x.assign(sd=-5)], "negative sd"),
            (lambda x: [x.assign(obs=-999)], "code for a gap"),
            (lambda x: [x.assign(mean="error")], "not a number"),
            (lambda x: [x, x.assign(mean=3)], "conflicting duplicates"),
            (
                lambda x: [x.assign(obs=4), x.assign(obs=5, issue_time=x.issue_time - HOUR)],
                "differ",
            ),
        ],
    )
    def test_a_bad_row_stops_a_trade_only_if_it_is_to_come(self, capsys, spoil, cause, apart):
        def status(bad):
            runs = [*spoil(bad), run(-39, first=-26).assign(obs=40.0), run(-15, first=-2)]
            for place, table in enumerate(runs if apart else [pd.concat(runs)]):
                table.to_csv(f"run{place}.csv", index=False)
            return main("trade market.toml --forecast run*.csv --out out.csv".split())

        assert status(run(-510, first=-500, hours=3)) == 0
        assert (pd.read_csv("out.csv")["trade"] > 20).sum() == 24
        notes = capsys.readouterr().err
        assert "bad rows for past times" in notes and cause in notes
        assert status(run(-17, hours=3)) == 2 and cause in capsys.readouterr().err

    def test_a_market_file_in_another_encoding_names_a_cure(self, capsys):
        text = "# 風力発電所の市場\n" + Path("market.toml").read_text()
        Path("market.toml").write_bytes(text.encode("cp932"))
        run(-15).to_csv("today.csv", index=False)
        main("trade market.toml --forecast today.csv".split())
        message = capsys.readouterr().err
        assert "save it as UTF-8" in message and "--encoding" not in message

    def test_a_saved_fit_says_that_it_takes_no_bounds(self, desk, capsys):
        desk.table.to_csv("past.csv", index=False)
        command = "backtest past.csv --market market.toml --fit fit.json --test-from 2024-05-25"
        assert main(f"{command} --bounds 0,50".split()) == 0
        assert "--bounds had no effect" in capsys.readouterr().err
