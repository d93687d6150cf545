"""Do the forecasts of an archive move as the fitted model says?"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core import Array, DataWarning, Rng, Seed, generator, number, require
from ..calibration import Fit, Forecast, spans, uncertain
from ..data import Archive, hours_since_1970
from ..models import Model
from ..scoring import bootstrap_means, log_score

Pair = tuple[float, Array, Array]  # theta, and the rows of the earlier and the later forecasts
_LOG_FACTORS = np.linspace(-4, 2, 25)  # the b of the tails is sought from b / 55 to 7 b
_ENOUGH_DATES = 60
_CHECKS = 8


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
    fit: Fit, archive: Archive, level: float = 0.99, n_resamples: int = 4000, seed: Seed = 0
) -> DynamicsCheck:
    """Test the model's dynamics on successive forecasts of the same outcomes.

    Revisions of m should be unpredictable; their variance should equal the fall in V; the b that
    moves V should be the b of the tails; and simulated histories should resemble the real ones.
    Intervals come from a block bootstrap over dates. They are widened for the error of the fit
    itself, and so that all hold together with probability ``level``.

    Examples
    --------
    >>> model, clock = fcore.StudentT(b=0.6), fcore.Clock([24, 48, 72], rho=0.12)
    >>> archive = fcore.simulate_archive(model, np.arange(1000) % 9, 2.0, clock, n_dates=1000)
    >>> fcore.check_dynamics(fcore.calibrate(archive, "student-t"), archive).passed
    True
    """
    require(isinstance(fit, Fit), "check_dynamics takes one Fit; from SiteFits, pick one of .fits")
    level, rng, clock = number(level, "level", 0.5, 0.9999), generator(seed), fit.clock
    forecast, model = fit.predict(archive), fit.model
    pairs = [
        (float(clock.theta(short) - clock.theta(long)), early, late)
        for short, long, early, late in spans(archive, np.ones(len(archive), dtype=bool))
    ][::-1]
    require(pairs, "no outcome in this archive was forecast twice, so there are no revisions")
    if (dates := np.unique(hours_since_1970(archive.valid_time) // 24).size) < _ENOUGH_DATES:
        message = (
            f"with {dates} dates, under {_ENOUGH_DATES}, these intervals tend to be too narrow"
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    times, key = archive.valid_time, int(rng.integers(2**62))

    def means(terms: Array, key: int = key) -> Array:
        """Row 0 is the archive's own mean; the others are the same resamples at every call."""
        with np.errstate(invalid="ignore"):
            own = np.nansum(terms, axis=0) / np.sum(~np.isnan(terms), axis=0)
        return np.vstack([own, bootstrap_means(terms, times, n_resamples, key)]).T

    tail = (1 - level) / 2 / _CHECKS

    def interval(values: Array) -> Array:
        return np.append(values[0], np.nanquantile(values[1:], [tail, 1 - tail]))

    terms = _revisions(forecast, model, pairs)
    z, zz, zm, mm, zb, bb, zz_b, fall, resolved, _ = means(terms)
    # The fit erred as an independent sample of its own length would: in the mean, which matters
    # only for outcomes that it has not seen, and in the level of V at each lead.
    start, end = (pd.Timestamp(fit.training[x]) for x in ("start", "end"))
    errors = means(terms, key + 1)
    errors = np.nan_to_num(errors - errors[:, :1]) * np.sqrt(dates / ((end - start).days + 1))
    unseen = np.sqrt(1 - np.mean((start <= times) & (times <= end)))
    z, zm, fall = z + unseen * errors[0], zm + unseen * errors[2], fall + errors[9]
    with np.errstate(all="ignore"):
        checks = {
            "mean revision, in standard deviations": (z / np.sqrt(zz), 0),
            "correlation of a revision with m": (zm / np.sqrt(zz * mm), 0),
            "correlation of successive revisions": (zb / np.sqrt(zz_b * bb), 0),
            "fall in V over variance of revisions": (fall / resolved, 1),
        }
    shapes = _shapes(forecast, model, pairs, means, rng)
    if shapes:
        checks["b from the moves of V over b from the tails"] = (
            shapes["moves of V"] / shapes["tails"],
            1,
        )
    # A correlation with a constant, or with no earlier revision, is no check.
    rows = {
        name: [*interval(x), expected]
        for name, (x, expected) in checks.items()
        if np.isfinite(x[0])
    }

    # The histories are simulated with the fitted b, and with either end of its interval.
    any_model: Any = model
    others = [replace(any_model, b=b) for b in interval(shapes["tails"])[1:]] if shapes else []
    twins = [_twin(forecast, candidate, pairs, rng) for candidate in (model, *others)]
    real = _looks(model, pairs, forecast.m, forecast.V)
    gaps = np.array([[*map(interval, means(real - _looks(model, pairs, *twin)))] for twin in twins])
    for i, name in enumerate(["rises in V", "large revisions", "revisions whose size V foretold"]):
        rows[f"{name}, real minus simulated share"] = [
            gaps[0, i, 0],
            gaps[:, i, 1].min(),
            gaps[:, i, 2].max(),
            0,
        ]

    columns = ["estimate", "low", "high"]
    table = pd.DataFrame(rows, index=[*columns, "expected"], dtype=float).T.rename_axis("check")
    table["passed"] = table["expected"].between(table["low"], table["high"])
    b = pd.DataFrame({name: interval(x) for name, x in shapes.items()}, index=columns).T
    states = {
        "m": forecast.m,
        "V": forecast.V,
        "m_simulated": twins[0][0],
        "V_simulated": twins[0][1],
    }
    return DynamicsCheck(
        table, b.rename_axis("b from the"), archive.to_frame().iloc[:, :3].assign(**states)
    )


def _revisions(forecast: Forecast, model: Model, pairs: list[Pair]) -> Array:
    """The products whose means make up the first checks, on the row of each later forecast."""
    m, V, terms = forecast.m, forecast.V, np.full((forecast.m.size, 10), np.nan)
    obs = forecast.archive.obs
    miss = np.abs(forecast.law.cdf(obs) - 0.5)
    for _, early, late in pairs:
        z, height = (
            x / (np.sqrt(np.mean(x**2)) or 1)
            for x in (m[late] - m[early], m[early] - m[early].mean())
        )
        before, weight = terms[early, 0], 1 / (V[early] + V[early].mean())
        fall, resolved = V[early] - V[late], model.decay * model.revision(m[early], m[late])
        # Under a normal law, V too low by 1% raises the mean miss by 0.0008.
        level = 4 * np.pi * (V[early] * (miss[early] - 0.25) - V[late] * (miss[late] - 0.25))
        products = [z, z * z, z * height, height**2, z * before, before**2, z * z + 0 * before]
        terms[late] = np.column_stack([*products, weight * fall, weight * resolved, weight * level])
    return terms


def _shapes(
    forecast: Forecast, model: Any, pairs: list[Pair], means: Callable[[Array], Array], rng: Rng
) -> dict[str, Array]:
    """b by likelihood, and b by the variance of V's moves, which to first order goes as b^2."""
    m, V, y = forecast.m, forecast.V, forecast.archive.obs
    y = np.where(uncertain(y, *map(forecast.archive.column, ("mean", "variance"))), y, np.nan)
    if not hasattr(model, "b") or np.isnan(y).all():
        return {}
    laws = (replace(model, b=b).predictive(m, V) for b in model.b * np.exp(_LOG_FACTORS))
    scores = means(np.column_stack([log_score(law, y, forecast.calm) for law in laws]))
    best = np.clip(scores.argmin(axis=0), 1, _LOG_FACTORS.size - 2)
    left, middle, right = (scores[best + k, np.arange(best.size)] for k in (-1, 0, 1))
    vertex = np.clip((left - right) / (2 * np.maximum(left + right - 2 * middle, 1e-300)), -1, 1)
    tails = np.exp(_LOG_FACTORS[best] + vertex * (_LOG_FACTORS[1] - _LOG_FACTORS[0]))

    moves = np.full((m.size, 2), np.nan)
    for theta, early, late in pairs:
        for i, after in enumerate([V[late], model.step(m[early], V[early], theta, rng)[1]]):
            surprise = after - V[early] * after.sum() / V[early].sum()
            moves[late, i] = (surprise / (V[early] + V[early].mean())) ** 2
    real, simulated = means(moves)
    return {"tails": model.b * tails, "moves of V": model.b * np.sqrt(real / simulated)}


def _twin(forecast: Forecast, model: Model, pairs: list[Pair], rng: Rng) -> tuple[Array, Array]:
    m, V = forecast.m.copy(), forecast.V.copy()
    for theta, early, late in pairs:
        m[late], V[late] = model.step(m[early], V[early], theta, rng)
    return m, V


def _looks(model: Model, pairs: list[Pair], m: Array, V: Array) -> Array:
    """Did V rise? Was the revision over twice the usual? Did V foretell large against small?"""
    terms = np.full((m.size, 3), np.nan)
    for _, early, late in pairs:
        size = model.revision(m[early], m[late])
        foretold = (size > np.median(size)) == (V[early] > np.median(V[early]))
        terms[late] = np.column_stack([V[late] > V[early], size > 4 * size.mean(), foretold])
    return terms
