"""Simulated archives, whose right answers are known."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ..._core import Array, Seed, choice, count, generator
from ...models import NIG, Clock, LogNIG, Model, diffusion_of
from .._archive import KEY, Archive

_LEADS = [12.0, 24.0, 36.0, 48.0]
# Tables 1 and 2 of Tankov and Tinsi (2021). Each rho belongs to the interval above its lead.
_PAPER = {
    "wind": {
        "a0": [0.117, -0.028, -0.083, -0.573],
        "a1": [0.964, 0.994, 1.006, 1.044],
        "c": [0.360, 0.446, 0.951, 0.240],
        "d": [0.765, 0.494, 0.160, 0.798],
        "b": 0.035,
        "rho": [0.171, 0.153, 0.168, np.nan],
    },
    "temperature": {
        "a0": [0.217, 0.103, 0.136, 0.202],
        "a1": [0.952, 1.006, 1.019, 1.015],
        "c": [0.312, 0.416, 0.675, 0.306],
        "d": [1.722, 0.916, 0.467, 0.913],
        "b": 0.719,
        "rho": [0.160, 0.163, 0.180, np.nan],
    },
}
_ROWS, _COLUMNS, _PERIODS, _MEMBERS = 13, 21, 58, 50


def simulated_coefficients(variable: str) -> pd.DataFrame:
    """The coefficients behind the simulated ``"temperature"`` or ``"wind"`` archive, by lead.

    They are the paper's, except that the wind's d is four times as large: with the printed d, an
    ensemble that obeys both the table and the dynamics is too wide, not too narrow. A row's rho
    holds between its lead and the next longer one.

    Examples
    --------
    >>> fcore.simulated_coefficients("temperature").loc[24].to_dict()
    {'a0': 0.103, 'a1': 1.006, 'c': 0.416, 'd': 0.916, 'b': 0.719, 'rho': 0.163}
    """
    choice(variable, "variable", _PAPER)
    table = pd.DataFrame(_PAPER[variable], index=pd.Index(_LEADS, name="lead"))
    return table.assign(d=table["d"] * (4 if variable == "wind" else 1))


def simulate_archive(
    model: Model, m: ArrayLike, V: ArrayLike, clock: Clock, n_dates: int, seed: Seed = 0
) -> Archive:
    """An archive of perfect forecasts: the model's own mean and variance, at one site.

    ``m`` and ``V``, single values or one for each date, are the state at the clock's longest lead.
    Dates are a day apart and independent. A law with no variance reports the log-normal one.

    Examples
    --------
    >>> clock = fcore.Clock(leads=[24, 48, 72], rho=0.1)
    >>> len(fcore.simulate_archive(fcore.StudentT(b=0.5), 10.0, 2.0, clock, n_dates=100))
    300
    """
    paths = model.simulate(m, V, clock, None, count(n_dates, "n_dates"), seed)
    variance = model.predictive(paths.m, paths.V).var()
    if np.isinf(variance).any():
        variance = paths.m**2 * np.expm1(paths.V)
    days = np.datetime64("2000-01-01", "us") + np.arange(n_dates).astype("timedelta64[D]")
    table = {
        "site": "simulated",
        "valid_time": pd.to_datetime(np.repeat(days, paths.leads.size), utc=True),
        "lead": np.tile(paths.leads, n_dates),
        "obs": np.repeat(paths.outcome, paths.leads.size),
        "mean": paths.m.ravel(),
        "variance": variance.ravel(),
    }
    return Archive(
        pd.DataFrame(table).sort_values(KEY, ignore_index=True), name="simulated forecasts"
    )


def paper_shaped(variable: str, seed: Seed) -> Archive:
    """Simulate the true forecasts, then work back to an ensemble through the coefficient table."""
    rng, truth, wind = generator(seed), simulated_coefficients(variable), variable == "wind"
    model = (LogNIG if wind else NIG)(truth["b"].iloc[0])
    north, east = (x.ravel() for x in np.mgrid[:_ROWS, :_COLUMNS])
    root = np.linalg.cholesky(np.exp(-np.hypot(north - north[:, None], east - east[:, None]) / 2))

    def field() -> Array:
        return root @ rng.standard_normal((north.size, _PERIODS))

    weather = 0.9 * rng.standard_normal(_PERIODS) + 0.44 * field()
    for period in range(1, _PERIODS):
        weather[:, period] = 0.6 * weather[:, period - 1] + 0.8 * weather[:, period]
    unsettled = special.gammaincinv(1.5, special.ndtr(field())) / 1.5
    # A variance c + d s^2 is never below c, but the square-root V can reach 0. So the temperature's
    # V has a steady part, which falls at its expected rate. Its integral is the inverse Gaussian
    # time of that fall, which leaves every predictive law exactly NIG.
    if wind:
        m = 5 + special.gammaincinv(3, special.ndtr(weather))
        steady, moving = 0 * m, model.uncertainty(m, 2.6 + unsettled * (m / 8) ** 2)
    else:
        m = 4 + 3.5 * weather
        steady, moving = 0 * m + 1.05, 0.7 * unsettled
    diffusion = diffusion_of(model)
    assert diffusion is not None
    states, process = [(m, steady + moving)], diffusion.variance
    for rho in truth["rho"].iloc[-2::-1]:
        moving, integral = process.advance(moving, 12 * rho**2, rng)
        fall = -steady * np.expm1(-model.decay * 12 * rho**2)
        m = diffusion.revised(m, integral + process.total(fall, rng), field())
        steady = steady - fall
        states.insert(0, (m, steady + moving))
    outcome = diffusion.revised(m, process.total(steady + moving, rng), field())

    m, V = (np.stack(x, axis=-1) for x in zip(*states, strict=True))  # site, period, lead
    a0, a1, c, d = (truth[x].to_numpy() for x in ("a0", "a1", "c", "d"))
    mean = (m - a0) / a1
    variance = np.maximum(model.predictive(m, V).var() - c, 1e-4) / d  # binds on 0.1% of winds
    runs = np.arange(_PERIODS)[:, None] + np.arange(len(_LEADS))[::-1]
    noise = rng.standard_normal((north.size, runs.max() + 1, _MEMBERS))[:, runs]
    noise += 0.4 * rng.standard_normal(noise.shape)  # a member keeps most of its side within a run
    if wind:
        noise = np.exp(noise * (np.sqrt(variance) / mean)[..., None])  # skewed, so positive
    noise = (noise - noise.mean(axis=-1, keepdims=True)) / noise.std(axis=-1, keepdims=True)
    members = mean[..., None] + np.sqrt(variance)[..., None] * noise

    times = pd.date_range("2015-01-03", periods=_PERIODS, freq="12h", tz="UTC", unit="us")
    sites = [f"S{i:03d}" for i in range(north.size)]
    table = pd.MultiIndex.from_product([sites, times, _LEADS], names=KEY).to_frame(index=False)
    table = table.assign(
        obs=np.repeat(outcome.ravel(), len(_LEADS)),
        mean=mean.ravel(),
        variance=variance.ravel(),
        latitude=np.repeat(48.25 + north / 10, m[0].size),
        longitude=np.repeat(1.35 + east / 10, m[0].size),
    )
    return Archive(
        table, members.reshape(-1, _MEMBERS), f"simulated-{variable}", unit="m/s" if wind else "°C"
    )
