"""Estimate the extended dynamics, and keep them if they foretell the next forecast better.

With ``U = V - steady``, an `Extended` model has

    dm = sqrt(U) dW,    dU = U (-dtheta + noise dW' + slope(m) dm),

and jumps. Its laws are the fit's, so all that is left to estimate shows in pairs of successive
forecasts. Given the steady part, each parameter follows from moments or least squares:

    the clock    from how much of U the pairs spent              `_speeds`
    the slope    from the change in log U, on the move of m      `_given_steady`
    the noise    from the size of what that leaves
    the jumps    from how small the typical revision is          `_jumps`

The steady part is the one on a grid that gives the least misfit. `_is_better` then sets the result
against the paper's dynamics.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..._core import Array
from ...models import Bounded, Clock, Extended, Model, diffusion_of, without_bounds
from ...scoring import crps_ensemble, diebold_mariano
from .._cases import Cases
from .._forecast import Dynamics, paths_of
from .._leads import knot_shares
from .._link import State
from .._pairs import clock_of, successive_pairs, why_undefined
from ._bounds import LatentCases

_MOST_FITTED, _MOST_SCORED = 10_000, 2_000  # pairs
_FEWEST_DATES = 20
_PATHS = 16
_WORTH_IT = 0.015  # of the score: a smaller gain can come from the link's own errors alone
_DIRECTIONS = np.array([[1, 0], [0, 1], [0.7, 0.7], [0.7, -0.7]])
# Shares of the 1% quantile of V. Any closer, and calm days' revisions are forecast too small.
_STEADY = np.linspace(0, 0.8, 11)
_LEAST_MOVING = 0.02  # of V, so that a V near the steady part still has a log and a weight
_LEVELS = (0.05, 0.5, 0.95)  # the quantiles of m at which the slope is free
_NORMAL_SIZE = math.sqrt(2 / math.pi)
_MOST_JUMPS = 3.0
_MOST_DECAYED = 4.0  # for one pair, by when all but 2% of U is spent


class Revisions(NamedTuple):
    """The states before and after each of many revisions."""

    m: Array
    V: Array
    later_m: Array
    later_V: Array
    theta: Array  # on the paper's clock, with a column for each stretch between two knots
    weight: Array
    time: Array

    def take(self, rows: Array) -> "Revisions":
        return Revisions(*(values[rows] for values in self))


class Extension(NamedTuple):
    model: Extended
    speeds: Array  # for each stretch: its rho^2 over that of the paper's clock
    misfit: float


def estimate_dynamics(
    cases: Cases, model: Model, rho: pd.DataFrame, state: State, choice: str
) -> Dynamics | None:
    """The extended dynamics, or None if the paper's are to be used or are all that there can be."""
    inner = without_bounds(model)
    if rho.empty or why_undefined(rho) or not diffusion_of(inner):
        return None
    clock = clock_of(rho)
    knots = cases.leads.knots if isinstance(cases, LatentCases) else clock.leads
    edges = np.array([clock.leads[0], *knots[1:-1], clock.leads[-1]])
    pairs = _revisions(cases, clock, edges, state.m, state.V)
    if np.unique(pairs.time.astype("datetime64[D]")).size < _FEWEST_DATES:
        return None

    extended, speeds, _ = _estimate_extension(pairs, inner)
    if choice == "auto" and not _is_better(extended, speeds, pairs):
        return None
    if choice == "steady":
        extended = Extended(inner, extended.steady)
    stretch = np.searchsorted(edges[1:-1], clock.leads[:-1], "right")
    faster = Clock(clock.leads, clock.rho * np.sqrt(speeds[stretch]))
    if isinstance(model, Bounded):
        return Dynamics(replace(model, model=extended), faster)
    return Dynamics(extended, faster)


def _revisions(cases: Cases, clock: Clock, edges: Array, m: Array, V: Array) -> Revisions:
    """Those in which time passes and something is left to resolve."""
    archive = cases.archive
    early, late = successive_pairs(archive, cases.used)
    start = clock.theta(np.clip(archive.lead[early, None], edges[:-1], edges[1:]))
    end = clock.theta(np.clip(archive.lead[late, None], edges[:-1], edges[1:]))
    times = archive.valid_time.tz_localize(None).to_numpy()[late]
    pairs = Revisions(m[early], V[early], m[late], V[late], end - start, cases.weights[late], times)
    return _thinned(pairs.take((pairs.theta.sum(axis=1) > 0) & (pairs.V > 0)), _MOST_FITTED)


def _thinned(pairs: Revisions, most: int) -> Revisions:
    """At random, since every so many could be those of one lead."""
    return pairs.take(np.random.default_rng(0).permutation(pairs.m.size)[:most])


def _is_better(extended: Extended, speeds: Array, pairs: Revisions) -> bool:
    """Whether it scores better than the paper's dynamics, by enough to be worth its parameters.

    The score is the CRPS of the changes in m and in V, and of their sum and difference, which see
    how the two move together. Both get a clock that is fitted in the same way.
    """
    papers_speeds = _speeds(pairs, extended.model, pairs.V)
    pairs = _thinned(pairs, _MOST_SCORED)
    size = pairs.V + pairs.V.mean()

    def changes(m: Array, V: Array) -> Array:
        return np.array([_moves(extended, pairs.m, m.T) / np.sqrt(size), (V.T - pairs.V) / size])

    real = changes(pairs.later_m, pairs.later_V)
    directions = _DIRECTIONS / (real.std(axis=1) + 1e-9)

    def score(model: Model, theta: Array) -> Array:
        paths = paths_of(model, pairs.m, pairs.V, theta, _PATHS, np.random.default_rng(0))
        along = np.einsum("dc,cpn->dnp", directions, changes(*paths))
        return pairs.weight * crps_ensemble(directions @ real, along, fair=True).sum(axis=0)

    papers = score(extended.model, pairs.theta @ papers_speeds)
    gain = diebold_mariano(papers, score(extended, pairs.theta @ speeds), pairs.time)
    return gain.mean > max(gain.standard_error, _WORTH_IT * papers.mean())


def _estimate_extension(pairs: Revisions, model: Model) -> Extension:
    """The best of a grid of steady parts, with its jumps."""
    least = np.quantile(pairs.later_V, 0.01)
    fits = [_given_steady(pairs, model, steady) for steady in np.unique(least * _STEADY)]
    best = min(fits, key=lambda fit: fit.misfit)
    return best._replace(model=replace(best.model, jumps=_jumps(pairs, best)))


def _moves(model: Model, m: Array, later: Array) -> Array:
    """The changes of m, or of its log for a positive model."""
    return np.log(later / m) if model.support[0] == 0 else later - m


def _moving(V: Array, steady: float) -> Array:
    """U, kept above 0."""
    return np.maximum(V - steady, _LEAST_MOVING * V) + 1e-300


def _given_steady(pairs: Revisions, model: Model, steady: float) -> Extension:
    """The clock, the slope and the noise that go with this steady part."""
    weight = pairs.weight / pairs.weight.sum()
    U, later_U = _moving(pairs.V, steady), _moving(pairs.later_V, steady)
    speeds = _speeds(pairs, model, U)
    theta = pairs.theta @ speeds
    move = _moves(model, pairs.m, pairs.later_m)

    # The change in log U, beyond its expected fall, follows the move of m or is noise.
    change = np.log(later_U / U) + np.minimum(model.decay * theta, _MOST_DECAYED)
    levels = np.unique(np.quantile(pairs.m, _LEVELS))
    place, knots = (_moves(model, levels[0], m) for m in (pairs.m, levels))
    follows = knot_shares(place, knots).T * move[:, None]
    root = np.sqrt(weight * U / pairs.V / (theta + theta.mean()))
    slope = np.linalg.lstsq(follows * root[:, None], change * root)[0]
    rest = change - follows @ slope
    noise = weight * U @ np.abs(rest) / (weight * U @ np.sqrt(theta)) / _NORMAL_SIZE

    # Minus the log likelihood of m and V, were both errors Laplace: wild pairs then count less.
    sd = np.sqrt(-U * np.expm1(-model.decay * theta))
    misfit = _laplace(move, sd, weight) + _laplace(rest, np.sqrt(theta), weight)
    extended = Extended(model, steady, noise, 0.0, tuple(slope), tuple(levels))
    return Extension(extended, speeds, misfit + weight @ np.log(later_U))


def _laplace(errors: Array, sizes: Array, weight: Array) -> float:
    return math.log(weight @ np.abs(errors / sizes) + 1e-300) + weight @ np.log(sizes)


def _speeds(pairs: Revisions, model: Model, U: Array) -> Array:
    """The clock on which U is expected to fall by what the pairs spent.

    Both the revisions and the falls of V measure that, and each counts by its precision. A fit's V
    can be wrong about a stretch, so the falls are believed only within a factor of 2.
    """
    decay = model.decay
    weight = pairs.weight / (U + U.mean())
    shares = pairs.theta / pairs.theta.sum(axis=1, keepdims=True) * weight[:, None]

    def total_and_noise(spent: Array) -> tuple[Array, float]:
        """For one measure of what each pair spent: its total in each stretch, and its error."""
        total = spent @ shares
        usual = total / np.maximum(U @ shares, 1e-300)
        return total, np.sum((spent[:, None] - U[:, None] * usual) ** 2 * shares**2)

    revised, revised_noise = total_and_noise(decay * model.revision(pairs.m, pairs.later_m))
    fallen, fallen_noise = total_and_noise(pairs.V - pairs.later_V)
    trust = revised_noise / ((revised_noise + fallen_noise) or 1)
    spent = revised + trust * (np.clip(fallen, revised / 2, 2 * revised) - revised)

    # Each round scales the speeds by what was spent over what they expect.
    speeds = np.ones(spent.size)
    fastest = _MOST_DECAYED / decay / np.median(pairs.theta.sum(axis=1))
    for _ in range(12):
        expected = -(U * np.expm1(-decay * pairs.theta @ speeds)) @ shares
        speeds = np.minimum(speeds * spent / np.maximum(expected, 1e-300), fastest)
    found = np.flatnonzero(spent > 0)
    return np.interp(np.arange(speeds.size), found, speeds[found])


def _jumps(pairs: Revisions, fit: Extension) -> float:
    """The jumps at which revisions have their mean size. More jumps make most of them smaller."""
    model = fit.model
    theta = pairs.theta @ fit.speeds
    U = _moving(pairs.V, model.steady)
    share = -np.expm1(-model.decay * theta)
    z = _moves(model, pairs.m, pairs.later_m) / np.sqrt(U * share)
    weight = pairs.weight * share / (pairs.weight @ share)
    size = weight @ np.abs(z) / _NORMAL_SIZE

    def gap(jumps: float) -> float:
        # An inverse Gaussian of mean 1 and variance 1 / p has this mean root.
        from_jumps = jumps * model.decay * (1 / share - 0.5)
        p = 1 / ((model.noise or 0) ** 2 * theta / 3 + from_jumps + 1e-12)
        return weight @ (_NORMAL_SIZE * np.sqrt(p) * special.k0e(p)) - size

    if gap(0) <= 0:
        return 0.0
    if gap(_MOST_JUMPS) >= 0:
        return _MOST_JUMPS
    return optimize.brentq(gap, 0, _MOST_JUMPS, xtol=1e-4)
