import numpy as np
import pandas as pd
import pytest

import fcore

START = pd.Timestamp("2024-04-01", tz="UTC")


def farm_table(days=150, minutes=60, leads=(26, 14, 4), seed=0):
    """A farm of 100 MW, whose forecasts are right in mean and spread, and vary in the spread."""
    rng = np.random.default_rng(seed)
    times = pd.date_range(
        "2024-01-01", periods=days * 1440 // minutes, freq=f"{minutes}min", tz="UTC"
    )
    m, sd, parts = rng.uniform(20, 80, len(times)), 9 * rng.lognormal(0, 0.4, len(times)), []
    for lead in leads:
        parts.append(pd.DataFrame({"valid_time": times, "lead": lead, "mean": m, "sd": sd}))
        m, sd = m + 0.6 * sd * rng.normal(size=m.size), 0.8 * sd
    obs = np.clip(m + sd * rng.normal(size=m.size), 0, 100)
    return pd.concat([part.assign(obs=obs) for part in parts], ignore_index=True)


def price_table(table, gates=(24, 12, 2), seed=1):
    """A random walk from 20, so often negative; and a single imbalance price against the error."""
    rng, last = np.random.default_rng(seed), table[table["lead"] == table["lead"].min()]
    times, price, parts = last["valid_time"].array, np.full(len(last), 20.0), []
    for gate in gates:
        price = price + 15 * rng.normal(size=price.size)
        trade_time = times - pd.Timedelta(hours=gate)
        parts.append(pd.DataFrame({"valid_time": times, "trade_time": trade_time, "price": price}))
    error = ((last["obs"] - last["mean"]) / last["sd"]).to_numpy()
    imbalance = price + 40 * (-0.5 * error + np.sqrt(0.75) * rng.normal(size=price.size))
    return pd.concat([x.assign(imbalance_price=imbalance) for x in parts], ignore_index=True)


def with_penalties(prices, short, long):
    last = prices.groupby("valid_time")["price"].transform("last")
    two = {"short_price": last + short, "long_price": last - long}
    return prices.drop(columns="imbalance_price").assign(**two)


class Desk:
    start = START
    farm_table, price_table, with_penalties = map(
        staticmethod, (farm_table, price_table, with_penalties)
    )

    def __init__(self):
        self.table = farm_table()
        self.archive = fcore.read_archive(self.table, unit="MW")
        self.fit = fcore.calibrate(self.archive.split("2024-03-25")[0], "nig", bounds=(0, 100))
        self.prices = price_table(self.table)

    def forecast(self, lead):
        """The calibrated forecasts at one lead, of the deliveries that `run` trades."""
        table = self.fit.predict(self.archive).to_frame()
        return table[(table["lead"] == lead) & (table["valid_time"] >= self.start)]

    def run(self, table=None, prices=None, **options):
        archive = self.archive if table is None else fcore.read_archive(table, unit="MW")
        prices = self.prices if prices is None else prices
        return fcore.backtest(self.fit, archive, prices, self.start, **options)


@pytest.fixture(scope="session")
def desk():
    return Desk()


@pytest.fixture(scope="session")
def fit():
    """Its leads reach over all of the next day."""
    archive = fcore.read_archive(farm_table(days=84, leads=(42, 14, 2)), unit="MW")
    return fcore.calibrate(archive, "nig", bounds=(0, 100))
