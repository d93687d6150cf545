"""Check a model's closed form against its own dynamics.

A model gives the law of the outcome twice: as a formula, by ``predictive``, and as the place where
m ends when ``step`` has used V up. `check_model` simulates the second, and compares it with the
first. It also stops the paths midway, where three more things must hold:

    E m' = m,    E V' = V exp(-decay theta),    the law at (m', V') is right for the same outcome.

Each check is a `_Row`: what was simulated, what theory says, and the gap that chance may leave.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Array, InputError, Rng, Seed, count, generator, number, require
from ..models import (
    Bounded,
    Extended,
    Law,
    Model,
    expected_V,
    outcome_of,
    pit_range,
    steady_part,
    without_bounds,
)

_LEVEL = 1e-4  # the chance that one check rejects a right model
_USED_UP = 1e-10
_STEP = 0.25  # in decay * theta
_MOST_STEPS = 2000
_ENOUGH = 500  # outcomes off an atom, for their spread to give the error of a moment


class _Row(NamedTuple):
    simulated: float
    theory: float
    limit: float


@dataclass(frozen=True, eq=False)
class ModelCheck:
    """The ``law`` that was checked, the simulated ``outcomes``, and a ``table`` of checks."""

    law: Law
    outcomes: Array
    table: pd.DataFrame

    @property
    def passed(self) -> bool:
        """Whether every gap is within its limit."""
        return bool(self.table["passed"].all())


def check_model(
    model: Model,
    m: float,
    V: float,
    n_paths: int = 200_000,
    seed: Seed = 0,
    law: Law | None = None,
) -> ModelCheck:
    """Step the model until V is used up, and compare where m ends with the predictive law.

    Nothing is drawn from the law. Each limit is the gap that sampling error exceeds once in 10,000
    runs. The limits for moments assume that the squared quantity has a mean, so with very heavy
    tails rely on the other rows. A positive model's variance is checked on the log scale. For
    a `Bounded` model, the outcome is the last m cut off at the bounds, and its PIT there is spread
    at random over the atom; its moments are left out if nearly all outcomes are at one bound.

    The steady part of an `Extended` model is used up last, by the steps of its inner model.

    ``law`` replaces the model's own law at (m, V), to test a rival formula.

    Examples
    --------
    >>> fcore.check_model(fcore.NIG(b=0.7), m=3.0, V=1.2, n_paths=20_000).passed
    True
    """
    n_paths = count(n_paths, "n_paths", 1000)
    rng = generator(seed)
    m, V = number(m, "m"), number(V, "V")
    require(V > 0, f"V must be positive, or there is nothing to check, got {V:g}")
    law = model.predictive(m, V) if law is None else law

    least = _USED_UP * V
    midway_m, midway_V = np.full(n_paths, m), np.full(n_paths, V)
    for _ in range(2):
        midway_m, midway_V = _step_live(model, midway_m, midway_V, least, rng)
    means, Vs = _use_up(model, midway_m, midway_V, least, rng)
    inner = without_bounds(model)
    if isinstance(inner, Extended):  # the steady part, by the model's own steps
        means, _ = _use_up(inner.model, means, Vs, least, rng)
    outcomes = outcome_of(model, means)

    bounded = isinstance(model, Bounded)
    open_ = midway_V > 1e-4 * V  # the rest are known by then, or so nearly that PIT is rounding
    pit = _pit(law, outcomes, bounded, rng)
    midway_law = model.predictive(midway_m[open_], midway_V[open_])
    midway_pit = _pit(midway_law, outcomes[open_], bounded, rng)
    rows = {
        "distance between the CDFs": _uniformity(pit),
        "share below the 0.1% quantile": _share(pit < 0.001, 0.001),
        "share above the 99.9% quantile": _share(pit > 0.999, 0.001),
    }
    if not bounded or np.sum(outcomes != law.ppf(0.5)) >= _ENOUGH:
        rows |= _moments(law, outcomes)
    rows["mean of m midway"] = _mean(midway_m, m)
    rows["later revision times sign of earlier"] = _mean(
        (means - midway_m) * np.sign(midway_m - m), 0.0
    )
    rows["mean of V midway"] = _mean(midway_V, expected_V(model, V, 2 * _STEP / model.decay))
    if open_.any():
        rows["distance of midway PIT from uniform"] = _uniformity(midway_pit)
    table = pd.DataFrame(rows, index=list(_Row._fields)).T.rename_axis("check")
    table["passed"] = (table["simulated"] - table["theory"]).abs() <= table["limit"]
    return ModelCheck(law, outcomes, table)


def _step_live(model: Model, m: Array, V: Array, least: float, rng: Rng) -> tuple[Array, Array]:
    """Step the paths that have more than ``least`` left to resolve."""
    m, V, live = m.copy(), V.copy(), np.flatnonzero(V > steady_part(model) + least)
    m[live], V[live] = model.step(m[live], V[live], _STEP / model.decay, rng)
    return m, V


def _use_up(model: Model, m: Array, V: Array, least: float, rng: Rng) -> tuple[Array, Array]:
    for _ in range(_MOST_STEPS):
        if not np.any(V > steady_part(model) + least):
            return m, V
        m, V = _step_live(model, m, V, least, rng)
    theta = _MOST_STEPS * _STEP / model.decay
    raise InputError(f"V is not used up after theta = {theta:g}: it must fall to 0")


def _pit(law: Law, outcomes: Array, atoms: bool, rng: Rng) -> Array:
    """With ``atoms``, it is drawn evenly from its range."""
    if not atoms:
        return law.cdf(outcomes)
    low, high = pit_range(law, outcomes)
    return high - rng.random(high.size) * (high - low)


def _moments(law: Law, outcomes: Array) -> dict[str, _Row]:
    rows = {"mean of the outcome": _mean(outcomes, law.mean())}
    plain, values = (law.log, np.log(outcomes)) if hasattr(law, "log") else (law, outcomes)
    if np.isfinite(plain.var()):
        label = "variance of the outcome" if plain is law else "variance of the log outcome"
        rows[label] = _mean((values - plain.mean()) ** 2, plain.var())
    return rows


def _uniformity(pit: Array) -> _Row:
    """The Kolmogorov distance, with the Dvoretzky-Kiefer-Wolfowitz bound."""
    n = pit.size
    distance = np.abs(np.sort(pit) - (np.arange(n) + 0.5) / n).max() + 0.5 / n
    return _Row(distance, 0.0, math.sqrt(math.log(2 / _LEVEL) / (2 * n)))


def _limit(spread: float, n: int) -> float:
    return NormalDist().inv_cdf(1 - _LEVEL / 2) * spread / math.sqrt(n)


def _share(events: Array, p: float) -> _Row:
    return _Row(events.mean(), p, _limit(math.sqrt(p * (1 - p)), events.size) + 1 / events.size)


def _mean(values: Array, theory: Array | float) -> _Row:
    rounding = 1e-12 * abs(float(theory))
    return _Row(values.mean(), float(theory), _limit(values.std(), values.size) + rounding)
