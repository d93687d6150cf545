"""Install the project as a user would, and run the manual's commands outside the checkout.

pip fetches the dependencies, so this is not part of `make test`.
"""

import io
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import fcore

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "book/reference/command_line.md").read_text("utf-8")
README = (ROOT / "README.md").read_text("utf-8")


def run(*command, cwd=None):
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def write_the_users_files(folder):
    blocks = re.findall(r"```toml\n(.*?)```", MANUAL, re.S)
    for name, text in zip(["market.toml", "farm.toml"], blocks, strict=True):
        (folder / name).write_text(text)
    table = fcore.load_dataset("simulated-wind").select(sites="S000").to_frame()
    table["valid_time"] += pd.Timedelta(days=3635)  # to lie about the start of 2025
    for name in ("past.csv", "today.csv"):
        table.to_csv(folder / name, index=False)
    times = table[["valid_time"]].drop_duplicates()
    times.tail(1).assign(held=2).to_csv(folder / "held.csv", index=False)
    times.assign(price=50).to_csv(folder / "day_ahead.csv", index=False)
    times.assign(imbalance_price=70).to_csv(folder / "imbalance.csv", index=False)


def printed_by(page, program, folder):
    """What each of a page's commands prints."""
    lines = re.findall(r"^fcore (.*)$", page.replace("\\\n", ""), re.M)
    if os.environ.get("FCORE_OFFLINE") and not os.environ.get("FCORE_DATA"):
        lines = [line for line in lines if "belgium" not in line]
    return [run(program, *shlex.split(line, comments=True), cwd=folder) for line in lines]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_commands_run_from_an_install(source, tmp_path):
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    programs, package = tmp_path / "venv/bin", f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(programs / "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        (package,) = tmp_path.glob("dynamic_forecasts-*.whl")
    run(programs / "pip", "install", "--constraint", ROOT / "constraints.txt", package)

    # Each page is tried from one kind of install.
    (tmp_path / "work").mkdir()
    check = the_manual_runs if source == "wheel" else the_readme_runs
    check(programs / "fcore", tmp_path / "work")


def the_readme_runs(program, folder):
    *backtests, _, simulated, _, today = printed_by(README, program, folder)
    assert all("V tracked" in text for text in [*backtests, simulated])
    trades = pd.read_csv(io.StringIO(today))["trade"]
    assert len(trades) == 24 and trades.sum() > 100


def the_manual_runs(program, folder):
    write_the_users_files(folder)
    printed = printed_by(MANUAL, program, folder)
    assert "Scores held out" in printed[0]
    assert (folder / "report.png").stat().st_size > 10_000
    assert len((folder / "forecast.csv").read_text().splitlines()) == 1 + 273 * 58
    morning, evening = (pd.read_csv(folder / f"{name}.csv") for name in ("morning", "evening"))
    assert len(morning) == 24 and evening["held"].equals(morning["position"])
    assert pd.read_csv(folder / "positions.csv")["held"].iloc[-1] == 2
    assert all("Position to take" in text for text in printed[-4:-2])
    assert all("V tracked" in text for text in printed[-2:])
