"""Are revisions unpredictable, and does V fall by what they resolve?"""

import numpy as np
import pandas as pd

from .._core import Array
from ..calibration import Fit, Forecast
from ._evidence import Bootstrap, Move, by_row, misjudged_variance


def check_revisions(
    fit: Fit, forecast: Forecast, moves: list[Move], bootstrap: Bootstrap
) -> dict[str, tuple[pd.Series, float]]:
    """Each check's statistic in every resample, and its value under the model."""
    terms = _terms(fit, forecast, moves)
    mean = bootstrap.means(terms)

    # The fit erred in the mean, which matters only for outcomes that it has not seen, and in the
    # level of V at each lead.
    error, times = bootstrap.fit_errors(terms), forecast.archive.valid_time
    start, end = pd.Timestamp(fit.training["start"]), pd.Timestamp(fit.training["end"])
    unseen = np.sqrt(np.mean((times < start) | (times > end)))
    revision = mean["revision"] + unseen * error["revision"]
    with_m = mean["revision * m"] + unseen * error["revision * m"]
    fall = mean["fall in V"] + error["misjudged fall"]

    size = mean["revision^2"]
    successive = mean["revision * earlier"] / np.sqrt(mean["later^2"] * mean["earlier^2"])
    return {
        "mean revision, in standard deviations": (revision / np.sqrt(size), 0),
        "correlation of a revision with m": (with_m / np.sqrt(size * mean["m^2"]), 0),
        "correlation of successive revisions": (successive, 0),
        "fall in V over variance of revisions": (fall / mean["resolved"], 1),
    }


def _terms(fit: Fit, forecast: Forecast, moves: list[Move]) -> pd.DataFrame:
    """The products whose means make up the checks."""
    m, V, model = forecast.m, forecast.V, fit.model
    misjudged = V * misjudged_variance(forecast)
    revisions, terms = np.full(m.size, np.nan), []
    for _, early, late in moves:
        revision = revisions[late] = _standardised(m[late] - m[early])
        earlier, level = revisions[early], _standardised(m[early] - m[early].mean())
        weight = 1 / (V[early] + V[early].mean())
        terms.append(
            {
                "revision": revision,
                "revision^2": revision**2,
                "revision * m": revision * level,
                "m^2": level**2,
                "revision * earlier": revision * earlier,
                "earlier^2": earlier**2,
                "later^2": np.where(np.isnan(earlier), np.nan, revision**2),
                "fall in V": weight * (V[early] - V[late]),
                "resolved": weight * model.decay * model.revision(m[early], m[late]),
                "misjudged fall": weight * (misjudged[early] - misjudged[late]),
            }
        )
    return by_row(m.size, moves, terms)


def _standardised(values: Array) -> Array:
    return values / (np.sqrt(np.mean(values**2)) or 1)
