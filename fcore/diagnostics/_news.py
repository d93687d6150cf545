"""Does the news in V go with the news in m as the model says? In the paper, it is independent."""

import numpy as np
import pandas as pd

from .._core import Array, Rng
from ..calibration import Forecast, paths_of
from ..models import Extended, Model, diffusion_of, without_bounds
from ._evidence import Bootstrap, Interval, Move, by_row, misjudged_variance, surprise

_PATHS = 8


def check_news(
    model: Model, forecast: Forecast, moves: list[Move], bootstrap: Bootstrap, rng: Rng
) -> tuple[Interval, float]:
    """The real correlation, and the model's."""
    m, V, misjudged = forecast.m, forecast.V, misjudged_variance(forecast)
    real, simulated = [], []
    for theta, early, late in moves:
        level = m[late] - m[late].mean()
        real.append(_terms(m[early], V[early], m[late, None], V[late, None]))
        real[-1] |= {"misjudged * level": misjudged[late] * level, "level^2": level**2}
        paths = paths_of(model, m[early], V[early], theta + 0 * early, _PATHS, rng)
        simulated.append(_terms(m[early], V[early], *paths))
    table = by_row(m.size, moves, real)
    mean = bootstrap.means(table)

    # The fit erred in how V depends on the level, and V then follows each revision by that much.
    slope = (bootstrap.fit_errors(table)["misjudged * level"] / mean["level^2"][0]).fillna(0)
    correlation = _correlation(mean, slope)
    inner = without_bounds(model)
    if diffusion_of(inner) and not (isinstance(inner, Extended) and np.any(inner.slope)):
        return bootstrap.interval(correlation), 0.0
    expected = _correlation(bootstrap.means(by_row(m.size, moves, simulated)), 0.0).fillna(0)
    return bootstrap.interval(correlation - expected + expected[0]), expected[0]


def _terms(m: Array, V: Array, later_m: Array, later_V: Array) -> dict[str, Array]:
    """The later states have a column for each path."""
    size = (V + V.mean())[:, None]
    revision = later_m - m[:, None]
    of_m, of_V = revision / np.sqrt(size), surprise(V[:, None] + 0 * later_V, later_V)
    of_m = of_m / (np.sqrt(np.mean(of_m**2)) or 1)
    terms = {"m^2": of_m**2, "V^2": of_V**2, "m * V": of_m * of_V}
    terms["m * V by slope"] = of_m * revision * later_V / size
    return {name: values.mean(axis=1) for name, values in terms.items()}


def _correlation(mean: pd.DataFrame, slope: pd.Series | float) -> pd.Series:
    product = mean["m * V"] + slope * mean["m * V by slope"]
    return (product / np.sqrt(mean["m^2"] * mean["V^2"])).clip(-1, 1)
