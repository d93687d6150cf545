import io
import re
import subprocess
import sys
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


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = fcore.load_dataset("simulated-wind").select(sites=["S000", "S100"]).to_frame()
    frame.to_csv("past.csv", index=False)
    frame[:2].drop(columns="obs").assign(site=["=1+1", "007"]).to_csv("today.csv", index=False)
    fcore.calibrate(fcore.read_archive(frame), "log-nig").save("fit.json")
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


def test_it_runs_as_a_module():
    run = subprocess.run(
        [sys.executable, "-m", "fcore", "trade", "--help"], capture_output=True, text=True
    )
    assert "usage: fcore trade" in run.stdout
