"""Do the forecasts of an archive move as the fitted model says?"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data import Archive
from ..models._inputs import Array, Seed, generator, number, require
from ..scoring import bootstrap_means
from ..scoring._scores import log_score
from ._fit import Fit
from ._forecast import Forecast
from ._rho import spans

Means = dict[str, Array]
_LOG_FACTORS = np.linspace(-4, 2, 25)  # the b of the tails is sought from b / 55 to 7 b


@dataclass(frozen=True, eq=False)
class DynamicsCheck:
    """The result of `check_dynamics`.

    Attributes
    ----------
    table : DataFrame
        For each check: its ``estimate``, the interval from ``low`` to ``high``, the value that is
        ``expected`` under the model, and whether it ``passed``.
    b : DataFrame
        The b of the tails and the b of the moves of V, with intervals; empty if the model has none.
    histories : DataFrame
        Site, valid time, lead, ``m`` and ``V``, beside ``m_simulated`` and ``V_simulated``, which
        start from each outcome's first forecast.
    """

    table: pd.DataFrame
    b: pd.DataFrame
    histories: pd.DataFrame

    @property
    def passed(self) -> bool:
        """Whether every interval holds its expected value."""
        return bool(self.table["passed"].all())


def check_dynamics(
    fit: Fit, archive: Archive, level: float = 0.99, n_resamples: int = 2000, seed: Seed = 0
) -> DynamicsCheck:
    """Test the model's dynamics on successive forecasts of the same outcomes.

    Revisions of m should be unpredictable; their variance should equal the fall in V; the b that
    moves V should be the b of the tails; and simulated histories should resemble the real ones.
    Intervals come from a block bootstrap over dates, and take the fit as given.

    Examples
    --------
    >>> model, clock = fcore.StudentT(b=0.6), fcore.Clock([24, 48, 72], rho=0.12)
    >>> archive = fcore.simulate_archive(model, np.arange(1000) % 9, 2.0, clock, n_dates=1000)
    >>> fcore.check_dynamics(fcore.calibrate(archive, "student-t"), archive).passed
    True
    """
    level, rng = number(level, "level", 0.5, 0.9999), generator(seed)
    forecast = fit.predict(archive)
    terms, histories = _terms(fit, forecast, rng)
    statistics = _statistics(terms)
    shapes = _shapes(fit, forecast, terms)
    if shapes:
        statistics["b from the moves of V over b from the tails"] = (
            lambda x: shapes["moves of V"](x) / shapes["tails"](x), 1,
        )  # fmt: skip
    block = np.column_stack([*terms.values()])
    draws = bootstrap_means(block, archive._table["valid_time"], n_resamples, rng)
    means = dict(zip(terms, np.vstack([np.nanmean(block, axis=0), draws]).T, strict=True))

    def intervals(functions: dict[str, Callable[[Means], Array]]) -> pd.DataFrame:
        rows = {}
        for name, function in functions.items():
            with np.errstate(all="ignore"):
                values = function(means)
            if np.isfinite(values[0]):  # a correlation with a constant is no check
                rows[name] = [
                    values[0],
                    *np.nanquantile(values[1:], [(1 - level) / 2, (1 + level) / 2]),
                ]
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "low", "high"])

    table = intervals({name: pair[0] for name, pair in statistics.items()}).rename_axis("check")
    table["expected"] = [float(statistics[name][1]) for name in table.index]
    table["passed"] = table["expected"].between(table["low"], table["high"])
    return DynamicsCheck(table, intervals(shapes).rename_axis("b from the"), histories)


def _terms(fit: Fit, forecast: Forecast, rng: np.random.Generator) -> tuple[Means, pd.DataFrame]:
    """Quantities whose means make up the checks, each on the row of a pair's later forecast."""
    archive, model, clock, m, V = forecast.archive, fit.model, fit.clock, forecast.m, forecast.V
    pairs = list(spans(archive, np.ones(len(archive), dtype=bool)))
    require(pairs, "no outcome in this archive was forecast twice, so there are no revisions")
    terms: Means = {}
    twin_m, twin_V, score = m.copy(), V.copy(), np.full(m.size, np.nan)

    def put(rows: Array, **values: Array) -> None:
        for name, value in values.items():
            terms.setdefault(name, np.full(m.size, np.nan))[rows] = value

    def scaled(x: Array) -> Array:
        return x / (np.sqrt(np.mean(x**2)) or 1)

    for short, long, early, late in reversed(pairs):
        theta = float(clock.theta(short) - clock.theta(long))
        score[late] = z = scaled(m[late] - m[early])
        height, before = scaled(m[early] - m[early].mean()), score[early]
        put(
            late,
            z=z,
            zz=z * z,
            zm=z * height,
            mm=height**2,
            zb=z * before,
            bb=before**2,
            zz_b=z * z + 0 * before,
        )
        weight = 1 / (V[early] + V[early].mean())
        put(
            late,
            fall=weight * (V[early] - V[late]),
            resolved=weight * model.decay * model.revision(m[early], m[late]),
        )
        for name, after in [
            ("moved", V[late]),
            ("moved_twin", model.step(m[early], V[early], theta, rng)[1]),
        ]:
            put(late, **{name: (weight * (after - V[early] * after.sum() / V[early].sum())) ** 2})
        twin_m[late], twin_V[late] = model.step(twin_m[early], twin_V[early], theta, rng)
        for tag, means, Vs in [("", m, V), ("_twin", twin_m, twin_V)]:
            size = model.revision(means[early], means[late])
            large, unsure = size > 4 * size.mean(), Vs[early] > np.median(Vs[early])
            put(late, **{f"rise{tag}": Vs[late] > Vs[early], f"large{tag}": large})
            put(late, **{f"unsure{tag}": (size > np.median(size)) == unsure})
    histories = (
        archive.to_frame().iloc[:, :3].assign(m=m, V=V, m_simulated=twin_m, V_simulated=twin_V)
    )
    return {name: x for name, x in terms.items() if not np.isnan(x).all()}, histories


def _statistics(terms: Means) -> dict[str, tuple[Callable[[Means], Array], float]]:
    """Each check as a function of the terms' means, with its value under the model."""
    checks: dict[str, tuple[Callable[[Means], Array], float]] = {
        "mean revision, in standard deviations": (lambda x: x["z"] / np.sqrt(x["zz"]), 0),
        "correlation of a revision with m": (lambda x: x["zm"] / np.sqrt(x["zz"] * x["mm"]), 0),
        "correlation of successive revisions": (
            lambda x: x["zb"] / np.sqrt(x["zz_b"] * x["bb"]),
            0,
        ),
        "fall in V over variance of revisions": (lambda x: x["fall"] / x["resolved"], 1),
        "share of rises in V, real minus simulated": (lambda x: x["rise"] - x["rise_twin"], 0),
        "share of large revisions, real minus simulated": (
            lambda x: x["large"] - x["large_twin"],
            0,
        ),
        "share foretold by V, real minus simulated": (lambda x: x["unsure"] - x["unsure_twin"], 0),
    }
    if "zb" not in terms:
        del checks["correlation of successive revisions"]
    return checks


def _shapes(fit: Fit, forecast: Forecast, terms: Means) -> dict[str, Callable[[Means], Array]]:
    """Two estimates of b. Adds to ``terms`` the log scores that the first needs."""
    model: Any = fit.model
    y = forecast.archive._column("obs")
    if not hasattr(model, "b") or np.isnan(y).all():
        return {}
    for i, factor in enumerate(np.exp(_LOG_FACTORS)):
        law = replace(model, b=model.b * factor).predictive(forecast.m, forecast.V)
        terms[f"score{i}"] = log_score(law, y, fit.calm)

    def from_tails(means: Means) -> Array:
        scores = np.array([means[f"score{i}"] for i in range(_LOG_FACTORS.size)])
        best = np.clip(scores.argmin(axis=0), 1, _LOG_FACTORS.size - 2)
        left, middle, right = (scores[best + k, np.arange(best.size)] for k in (-1, 0, 1))
        vertex = np.clip(
            (left - right) / (2 * np.maximum(left + right - 2 * middle, 1e-300)), -1, 1
        )
        return model.b * np.exp(_LOG_FACTORS[best] + vertex * (_LOG_FACTORS[1] - _LOG_FACTORS[0]))

    # To first order, the variance of a move of V is proportional to b^2.
    return {
        "tails": from_tails,
        "moves of V": lambda x: model.b * np.sqrt(x["moved"] / x["moved_twin"]),
    }
