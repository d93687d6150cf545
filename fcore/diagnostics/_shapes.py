"""Two estimates of b: from the tails of the errors, and from how much V moves."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._core import Array, Rng
from ..calibration import Forecast, still_open
from ..models import Cut, Model, shape_of, step_each, with_shape, without_bounds
from ..scoring import log_score
from ._evidence import Bootstrap, Move, by_row, misjudged_variance, surprise

_LOG_FACTORS = np.linspace(-4, 2, 25)  # the b of the tails is sought from b / 55 to 7 b


def estimate_shapes(
    model: Model, forecast: Forecast, moves: list[Move], bootstrap: Bootstrap, rng: Rng
) -> dict[str, pd.Series]:
    """Both estimates in every resample; none if there is no b, or no outcome."""
    cut = forecast.law if isinstance(forecast.law, Cut) else None
    is_open = still_open(forecast.archive) & ((forecast.V > 0) | (cut is None))
    b, y = shape_of(model), np.where(is_open, forecast.obs, np.nan)
    if b is None or np.isnan(y).all():
        return {}
    scores = {}
    for log_factor in _LOG_FACTORS:
        law = with_shape(without_bounds(model), b * np.exp(log_factor)).predictive(
            forecast.m, forecast.V
        )
        score = log_score(replace(cut, law=law) if cut else law, y, forecast.calm)
        scores[log_factor] = np.minimum(score, 1e6)  # a mass at a bound may round to 0
    best_log_factor = _lowest_point(bootstrap.means(pd.DataFrame(scores)).to_numpy())

    return {
        "tails": b * np.exp(pd.Series(best_log_factor)),
        "moves of V": b * _moves_over_simulated(model, forecast, moves, bootstrap, rng),
    }


def _moves_over_simulated(
    model: Model, forecast: Forecast, moves: list[Move], bootstrap: Bootstrap, rng: Rng
) -> pd.Series:
    """The size of V's real moves over the model's, which to first order is a ratio of b's."""
    m, V, misjudged, terms = forecast.m, forecast.V, misjudged_variance(forecast), []
    for theta, early, late in moves:
        _, simulated = step_each(model, m[early], V[early], theta, rng)
        # The part of V, as a share, that differs from day to day and not by the level as a whole.
        varying = (V[late] - V[late].mean()) / np.maximum(V[late], V[late].mean() / 10)
        varying -= varying.mean()
        terms.append(
            {
                "real": surprise(V[early], V[late]) ** 2,
                "simulated": surprise(V[early], simulated) ** 2,
                "misjudged * varying": misjudged[late] * varying,
                "varying^2": varying**2,
            }
        )
    table = by_row(m.size, moves, terms)
    mean = bootstrap.means(table)
    # The fit shared V out between c and d with an error, and V's moves are in proportion to d.
    stretch = (bootstrap.fit_errors(table)["misjudged * varying"] / mean["varying^2"][0]).fillna(0)
    return np.sqrt(mean["real"] / mean["simulated"]) * np.exp(stretch.clip(-3, 3))


def _lowest_point(scores: Array) -> Array:
    """For each row, the vertex of the parabola through its lowest score and the two beside it."""
    rows, best = np.arange(len(scores)), np.clip(scores.argmin(axis=1), 1, _LOG_FACTORS.size - 2)
    left, middle, right = scores[rows, best - 1], scores[rows, best], scores[rows, best + 1]
    bend = np.maximum(left + right - 2 * middle, 1e-300)
    vertex = np.clip((left - right) / (2 * bend), -1, 1)
    return _LOG_FACTORS[best] + vertex * (_LOG_FACTORS[1] - _LOG_FACTORS[0])
