from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fcore
from fcore.cli import main
from fcore.trading import Imbalance, Price, Settlement, solve

ISSUED = pd.Timestamp("2024-06-10 06:00", tz="UTC")
MARKET = fcore.Market(settlement=Settlement(40, 5))
pytestmark = pytest.mark.filterwarnings("ignore::fcore.DataWarning")


def run_table(leads=(4, 7.5, 14, 20, 26), site="site"):
    leads = np.array(leads, dtype=float)
    times = ISSUED + pd.to_timedelta(leads, unit="h")
    latest = pd.DataFrame(
        {"site": site, "valid_time": times, "lead": leads, "mean": 3 * leads, "sd": 4 + leads / 4}
    )
    return pd.concat([latest, latest.assign(lead=leads + 6, mean=50)[leads <= 20]])


@pytest.fixture
def today():
    return fcore.read_archive(run_table(), unit="MW")


def test_a_last_trade_is_at_the_newsvendors_quantile(desk, today):
    table, forecast = fcore.positions(desk.fit, today, MARKET), desk.fit.predict(today)
    latest = today.issue_time == ISSUED
    assert table["lead"].tolist() == [4, 7.5, 14, 20, 26]
    assert np.allclose(table["position"], forecast.law.ppf(5 / 45)[latest], atol=1e-4)


def test_what_is_held_moves_only_to_the_edge_of_the_band(desk, today):
    law = desk.fit.predict(today).law
    low, high = (law.ppf(x)[today.issue_time == ISSUED] for x in (3 / 45, 7 / 45))
    held = np.array([0, 100, (low[2] + high[2]) / 2, 0, 100])
    given = pd.DataFrame({"valid_time": today.valid_time.unique(), "held": held})[::-1]
    table = fcore.positions(desk.fit, today, replace(MARKET, cost=2), given)
    assert np.allclose(table["position"], np.clip(held, low, high), atol=1e-4)
    assert np.allclose(table["trade"], table["position"] - held) and table["trade"][2] == 0
    again = fcore.positions(desk.fit, today, replace(MARKET, cost=2), table)
    assert np.allclose(again["trade"], 0)


@pytest.mark.parametrize(
    "terms",
    [
        {"risk_aversion": 0},
        {"price": Price(0, drift=0.05, volatility=3, correlation=-0.3)},
        {"settlement": Imbalance.two_prices([-80, -10, 0, 30, 120], -0.5)},
    ],
)
@pytest.mark.slow
def test_each_delivery_is_as_if_solved_alone(desk, today, terms):
    leads, cost = [26, 14, 4], [0.5, 1, 2]
    usual = {"risk_aversion": 0.002, "price": Price(0, volatility=3)}
    market = replace(MARKET, leads=leads, cost=cost, limits=(0, 100), **usual | terms)
    given = pd.DataFrame({"valid_time": today.valid_time.unique(), "held": [0, 0, 90, 0, 0]})
    given["price"] = [-20, 30, 60, 90, 150]
    table = fcore.positions(desk.fit, today, market, given)
    trades = [([], [2]), ([4], [1, 2]), ([4], [1, 2]), ([14, 4], cost), ([14, 4], cost)]
    for row, price, (later, costs) in zip(table.itertuples(), given["price"], trades, strict=True):
        own = {"leads": [row.lead, *later], "cost": costs, "held": row.held}
        problem = market.problem(
            desk.fit, row.m, row.V, price=replace(market.price, start=price), **own
        )
        alone = solve(problem).position(0, price, row.m, row.V)
        assert row.position == pytest.approx(alone, abs=0.06 * np.sqrt(row.V))


def test_each_site_has_its_own_latest_run(desk):
    late = run_table([5, 9], "b").assign(valid_time=lambda x: x["valid_time"] + pd.Timedelta("3h"))
    archive = fcore.read_archive(pd.concat([run_table(site="a"), late]), unit="MW")
    table = fcore.positions(desk.fit, archive, MARKET)
    assert table.groupby("site")["lead"].apply(list).to_dict() == {
        "a": [4, 7.5, 14, 20, 26],
        "b": [5, 9],
    }
    with pytest.raises(fcore.InputError, match="need a column site"):
        fcore.positions(desk.fit, archive, MARKET, table[["valid_time", "held"]])


def test_a_fit_with_no_clock_can_trade(desk, today):
    fit = fcore.calibrate(desk.archive.select(leads=14), "nig", bounds=(0, 100))
    market = replace(MARKET, price=Price(50, volatility=2), leads=[6], risk_aversion=1e-7)
    today = today.select(leads=14)
    neutral = fcore.positions(fit, today, MARKET)["position"]
    averse = fcore.positions(fit, today, replace(market, cost=0.1, leads=()))["position"]
    assert np.allclose(averse, neutral, atol=0.15)
    # No news will come, so all is sold at the cheaper trade, at the quantile for its cost.
    twice = fcore.positions(fit, today, replace(market, leads=[14, 6], cost=[1, 4]))["position"]
    newsvendor = fit.predict(today).law.ppf((5 - 1) / 45)[today.issue_time == ISSUED]
    assert np.allclose(twice, newsvendor, atol=0.15)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"held": ["1", "x"]}, "column 'held', row 2: 'x' is not a number"),
        ({"held": [1, np.nan]}, "column 'held', row 2.*no position"),
        ({"valid_time": "2024-06-10 10:00"}, "row 2: held is 2, but 1 in another row"),
        ({"held (kWh)": 1, "held": None}, "both mean|must be in MWh"),
    ],
)
def test_a_bad_row_is_named(desk, today, change, message):
    given = pd.DataFrame({"valid_time": today.valid_time.unique()[:2], "held": [1, 2]})
    with pytest.raises(fcore.InputError, match=message):
        fcore.positions(desk.fit, today, MARKET, given.assign(**change))


def test_rows_that_do_not_match_are_noted(desk, today):
    given = pd.DataFrame({"valid_time": ["2024-06-10 10:00", "2024-06-11 09:00"], "held": 1})
    with pytest.warns(fcore.DataWarning) as notes:
        fcore.positions(desk.fit, today, MARKET, given)
    text = " ".join(str(note.message) for note in notes)
    assert "row 2 is for no delivery" in text and "4 deliveries have no held" in text


def test_risk_aversion_needs_a_price(desk, today):
    with pytest.raises(fcore.InputError, match="the price matters"):
        fcore.positions(desk.fit, today, replace(MARKET, risk_aversion=0.01))


@pytest.fixture(scope="module")
def texts(desk):
    tables = {"past.csv": desk.table, "prices.csv": desk.with_penalties(desk.prices, 40, 5)}
    return {name: table.to_csv(index=False) for name, table in tables.items()}


class TestCommands:
    @pytest.fixture(autouse=True)
    def files(self, desk, texts, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        desk.fit.save("fit.json")
        run_table().to_csv("today.csv", index=False)
        for name, text in texts.items():
            (tmp_path / name).write_text(text)
        self.market = tmp_path / "market.toml"
        self.market.write_text('fit = "fit.json"\ncost = 2\n[settlement]\nshort = 40\nlong = 5\n')

    def test_trade_writes_the_librarys_positions(self, desk, today, tmp_path):
        (tmp_path / "held.csv").write_text("Zeit;Verkauft\n10.06.2024 12:00;77,5\n")
        reading = "--deliveries-timezone Europe/Berlin --deliveries-columns Verkauft=held"
        command = (
            f"trade market.toml --forecast today.csv --deliveries held.csv {reading} --out out.csv"
        )
        assert main(command.split()) == 0
        given = pd.DataFrame({"valid_time": ["2024-06-10 10:00"], "held": 77.5})
        expected = fcore.positions(desk.fit, today, replace(MARKET, cost=2), given)
        written = pd.read_csv("out.csv", parse_dates=["valid_time"])
        pd.testing.assert_frame_equal(written, expected, check_dtype=False)

    def test_trade_can_estimate_its_market(self, desk, today, capsys):
        self.market.write_text(
            'fit = "fit.json"\n[estimate]\nprices = "prices.csv"\nforecasts = "past.csv"\n'
        )
        assert main("trade market.toml --forecast today.csv --out out.csv".split()) == 0
        expected = fcore.positions(desk.fit, today, MARKET)["position"]
        assert np.allclose(pd.read_csv("out.csv")["position"], expected, atol=1e-3)

    @pytest.mark.parametrize(
        ("command", "message"),
        [
            (
                "trade market.toml --forecast today.csv --deliveries bad.csv --out out.csv",
                "bad.csv: column 'held', row 3",
            ),
            ("trade market.toml --forecast today.csv --out fit.json", "already in use"),
            ("trade market.toml --forecast today.csv --out today.csv", "already in use"),
            ("trade --forecast today.csv --out out.csv", "--forecast needs a MARKET"),
            ("trade market.toml --out out.csv", "--out needs --forecast"),
            ("backtest past.csv --fit fit.json --out out.csv", "give real --prices"),
            ("backtest past.csv --prices prices.csv --model nig", "needs --test-from"),
            (
                "backtest past.csv --prices bad.csv --fit fit.json --out out.csv",
                "need a column price",
            ),
            (
                "backtest past.csv --prices prices.csv --fit fit.json --out out.csv --cost 1,2",
                "2 costs",
            ),
        ],
    )
    def test_a_failure_leaves_every_file_as_it_was(self, tmp_path, capsys, command, message):
        (tmp_path / "bad.csv").write_text(
            "valid_time,held\n2024-06-10 10:00,1\n2024-06-10 20:00,?!\n"
        )
        (tmp_path / "out.csv").write_text("yesterday")
        before = {path: path.read_bytes() for path in tmp_path.iterdir()}
        assert main(command.split()) == 2
        assert message in capsys.readouterr().err
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before

    @pytest.mark.slow
    def test_backtest_fits_on_what_the_first_gate_knew(self, desk, capsys, tmp_path):
        command = "backtest past.csv --prices prices.csv --model nig --bounds 0,100 --cost 0.5"
        assert main(f"{command} --test-from 2024-04-01 --out out.csv --plot out.png".split()) == 0
        fit = fcore.calibrate(desk.archive.split("2024-03-31")[0], "nig", bounds=(0, 100))
        expected = fcore.backtest(fit, desk.archive, "prices.csv", desk.start, cost=0.5)
        assert capsys.readouterr().out == f"{expected}\n"
        assert np.allclose(
            pd.read_csv("out.csv")["revenue"], expected.to_frame()["revenue"], atol=0.01
        )
        assert (tmp_path / "out.png").stat().st_size > 10_000

    def test_backtest_takes_a_markets_terms(self, desk, capsys):
        self.market.write_text("leads = [24, 2]\n[settlement]\nshort = 40\nlong = 5\n")
        command = "backtest past.csv --market market.toml --fit fit.json"
        assert main(f"{command} --test-from 2024-04-01".split()) == 0
        assert capsys.readouterr().out == f"{desk.run(prices=replace(MARKET, leads=[24, 2]))}\n"


def test_risk_aversion_takes_a_production_with_no_upper_bound(desk, today):
    market = replace(MARKET, price=Price(50, volatility=3), risk_aversion=0.002)
    fit = fcore.calibrate(desk.archive.split("2024-03-25")[0], "student-t", bounds=(0, None))
    table, bounded = (fcore.positions(x, today, market) for x in (fit, desk.fit))
    assert np.allclose(table["position"], bounded["position"], atol=0.15 * np.sqrt(table["V"]))
