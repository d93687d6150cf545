import io
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fcore
from fcore.cli import main

MARKET = """
fit = "fit.json"
m0 = 7
V0 = 0.05
leads = [12]
price = { start = 50 }
power = { speeds = [3, 12], power = [0, 1], capacity = 2 }
settlement = { short = 30, long = 10 }
"""


@pytest.fixture(scope="module")
def fitted():
    frame = fcore.load_dataset("simulated-wind").select(sites=["S000", "S100"]).to_frame()
    return frame, fcore.calibrate(fcore.read_archive(frame), "log-nig")


@pytest.fixture
def folder(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame, fit = fitted
    frame.to_csv("past.csv", index=False)
    frame[:2].drop(columns="obs").assign(site=["=1+1", "007"]).to_csv("today.csv", index=False)
    fit.save("fit.json")
    Path("market.toml").write_text(MARKET)
    Path("typo.toml").write_text(MARKET.replace("start", "strat"))
    Path("dates.csv").write_text("valid_time,lead,obs,mean,sd\n01/02/2020,6,1,1,1\n")
    return tmp_path


def test_fit_prints_saves_and_draws(folder, capsys):
    assert (
        main(
            "fit past.csv --model log-nig --test-from 2015-01-22".split()
            + "--out new.json --plot a.png".split()
        )
        == 0
    )
    train, test = fcore.read_archive("past.csv").split("2015-01-22")
    fit, printed = fcore.calibrate(train, "log-nig"), capsys.readouterr().out
    assert str(fcore.load_fit("new.json")) == str(fit)
    assert str(fit) in printed
    assert f"{fit.score(test)['crps'].iloc[0]:.3f}" in printed
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_predict_needs_no_outcomes_and_writes_no_formula(folder, capsys):
    assert main("predict fit.json today.csv --quantiles 0.025,0.9".split()) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert table["site"].tolist() == ["007", "'=1+1"]
    law = fcore.load_fit("fit.json").predict(fcore.read_archive("today.csv")).law
    assert_allclose(table[["q2.5", "q90"]].T, law.ppf([[0.025], [0.9]]))


def test_trade_prints_the_position(folder, capsys):
    assert main("trade --drift 0.5 --paths 1000".split()) == 0
    assert "buy 1.296 MWh" in capsys.readouterr().out
    assert main("trade market.toml --paths 1000".split()) == 0
    position = float(re.search(r"([\d.]+) MWh sold", capsys.readouterr().out)[1])
    newsvendor = fcore.load_fit("fit.json").model.predictive(7, 0.05).ppf(10 / 40)
    assert position == pytest.approx(2 * (newsvendor - 3) / 9, abs=0.002)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "required"),
        ("fit past.csv", "--model"),
        ("fit absent.csv --model nig", "no such file"),
        ("fit hanover --model nig", "did you mean hannover"),
        ("fit dates.csv --model nig", "say which with --dayfirst"),
        ("fit today.csv --model nig --out new.json", "no outcomes"),
        ("fit past.csv --model nig --test-from soon", "must be a time"),
        ("fit past.csv --model nig --out new.json --plot nowhere/a.png", "cannot write nowhere"),
        ("fit past.csv --model nig --plot a.doc", ".png"),
        ("fit past.csv --model nig --out past.csv", "already in use"),
        ("fit simulated-wind --model nig --leads 7", "no lead 7"),
        ("predict past.csv today.csv", "not a saved fit"),
        ("predict fit.json today.csv --quantiles 5,95 --out new.csv", "between 0 and 1"),
        ("predict fit.json today.csv --quantiles low", "expected numbers"),
        ("trade typo.toml", "[price] has no key strat"),
        ("trade past.csv", "not TOML"),
        ("trade --fit fit.json", "needs a MARKET"),
        ("trade --paths 10000000000000", "--paths is too large"),
        ("trade --drift nan", "drift must be one finite number"),
    ],
)
def test_bad_input_gives_one_line_status_2_and_no_file(folder, capsys, command, cause):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(command.split()) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert cause in printed.err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.slow
def test_it_runs_as_a_module():
    run = subprocess.run(
        [sys.executable, "-m", "fcore", "trade", "--help"], capture_output=True, text=True
    )
    assert "usage: fcore trade" in run.stdout


def test_predict_converts_to_the_unit_of_the_fit_and_says_so(folder, capsys):
    assert main("fit past.csv --model log-nig --unit m/s --out ms.json".split()) == 0
    Path("kmh.csv").write_text("valid_time,lead,mean (km/h),sd (km/h)\n2020-01-01,12,27,3.6\n")
    Path("ms.csv").write_text("valid_time,lead,mean,sd\n2020-01-01,12,7.5,1\n")
    capsys.readouterr()
    printed = [
        (main(["predict", "ms.json", x]), *capsys.readouterr()) for x in ("kmh.csv", "ms.csv")
    ]
    assert printed[0][:2] == printed[1][:2]
    assert "the file is in km/h; the forecasts are in the fit's m/s" in printed[0][2]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
def test_a_market_with_no_cut_out_keeps_full_power_and_says_so(folder, capsys, encoding):
    market = MARKET.replace("m0 = 7", "m0 = 45").replace("[3, 12]", "[2, 12, 25]")
    Path("storm.toml").write_text(market.replace("[0, 1]", "[-0.002, 1, 1]"), encoding)
    assert main("trade storm.toml --paths 1000".split()) == 0
    printed = capsys.readouterr()
    assert "2.000 MWh sold" in printed.out
    assert "no cut_out" in printed.err


def test_the_version_is_printed(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"fcore {metadata.version('dynamic-forecasts')}\n"


@pytest.mark.parametrize(
    ("text", "bounds"),
    [("0,", (0, None)), ("0,30", (0, 30)), ("0,cap", (0, "cap")), (",30", (None, 30))],
)
@pytest.mark.slow
def test_point_forecasts_are_fitted_within_bounds(folder, capsys, irregular, text, bounds):
    table = irregular(40, level=3).assign(obs=lambda x: x["obs"].clip(0), cap=30)
    table.drop(columns="truth").to_csv("power.csv", index=False)
    command = f"fit power.csv --model nig --bounds {text} --delay 2 --out new.json --plot a.png"
    assert main(command.split()) == 0
    assert len(capsys.readouterr().out.splitlines()) < 70
    fit = fcore.load_fit("new.json")
    assert (fit.bounds, fit.delay) == (bounds, 2)
    assert main("trade market.toml --fit new.json --paths 1000".split()) == 0


def test_bounds_that_are_not_a_pair_are_refused(folder, capsys):
    assert main("fit past.csv --model nig --bounds 0".split()) == 2
    assert "expected LOW,HIGH" in capsys.readouterr().err
