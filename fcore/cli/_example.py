"""`fcore example`: the files of a simulated wind farm and its market, to try the commands on."""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

from .._core import InputError, listed, replacing, require

_MARKET = """\
# The market of a simulated wind farm.
fit = "fit.json"
gates = ["D-1 10:00", "D-1 22:00"]
timezone = "UTC"
cost = [0.2, 0.5]  # EUR for each MWh traded, at each gate

[estimate]  # the penalties come from these past prices
prices = "prices.csv"
"""


def example(args: Namespace) -> None:
    forecasts, prices = _simulated()
    style = {"index": False, "float_format": "%.2f", "date_format": "%Y-%m-%d %H:%M"}
    texts = {"forecasts.csv": forecasts.to_csv(**style), "prices.csv": prices.to_csv(**style)}
    texts["market.toml"] = _MARKET
    folder = Path(args.folder)
    taken = [name for name in texts if (folder / name).exists()]
    require(not taken, f"{folder} already has {listed(taken)}; choose another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}") from error
    for name, text in texts.items():
        with replacing(folder / name) as draft:
            draft.write_bytes(text.encode())
    print(f"Wrote {listed(texts)} in {folder}. All of it is simulated.")


def _simulated() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Runs at 09:00 and 21:00 for all of the next day, each an hour before a gate."""
    rng = np.random.default_rng(0)
    hours = pd.date_range("2025-01-02", periods=24 * 300, freq="h")
    eve = hours.normalize() - pd.Timedelta(days=1)
    news, error, level, move = rng.normal(size=(4, hours.size))

    first = rng.uniform(0, 45, hours.size)
    size = 4 * rng.lognormal(0, 0.35, hours.size)
    second = first + 0.6 * size * news
    obs = np.maximum(second + 0.8 * size * error, 0)
    early = np.maximum(60 + 25 * level, 0)
    late = early + 4 * move
    spread = 25 + 30 * (rng.standard_t(4, hours.size) - 0.6 * error)  # a glut lowers it
    short, long = late + np.maximum(spread, 0), late + np.minimum(spread, 0)

    runs, gates = [], []
    for hour, mean, sd, price in [(9, first, size, early), (21, second, 0.8 * size, late)]:
        issued = eve + pd.Timedelta(hours=hour)
        raw = {"mean (MW)": np.maximum(1.1 * mean, 0), "sd (MW)": 0.7 * sd}  # biased, and too sure
        runs.append(
            pd.DataFrame({"valid_time": hours, "issue_time": issued, "obs (MW)": obs, **raw})
        )
        trade = {"trade_time": issued + pd.Timedelta(hours=1), "price": price}
        gates.append(
            pd.DataFrame({"valid_time": hours, **trade, "short_price": short, "long_price": long})
        )

    forecasts, prices = pd.concat(runs, ignore_index=True), pd.concat(gates, ignore_index=True)
    now = forecasts["issue_time"].max()
    forecasts.loc[forecasts["valid_time"] >= now, "obs (MW)"] = np.nan
    return forecasts, prices[prices["valid_time"] < now].sort_values(["valid_time", "trade_time"])
