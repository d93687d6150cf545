"""Step 5 of a fit: the extended dynamics, if they foretell the next forecast better."""

import numpy as np
import pandas as pd

from .._core import Array
from ..models import Clock, Extended, Model, diffusion_of, without_bounds
from ..scoring import crps_ensemble, diebold_mariano
from ._advance import Dynamics, paths_of
from ._cases import Cases
from ._extension import Pairs, estimate_extension, estimate_speeds, moves
from ._rho import clock_of, usable_pairs, why_undefined

_MOST_FITTED, _MOST_SCORED = 10_000, 2_000  # pairs
_FEWEST_DATES = 20
_PATHS = 16
_WORTH_IT = 0.015  # of the score: a smaller gain can come from the link's own errors alone
_DIRECTIONS = np.array([[1, 0], [0, 1], [0.7, 0.7], [0.7, -0.7]])


def estimate_dynamics(
    cases: Cases, model: Model, rho: pd.DataFrame, m: Array, V: Array, choice: str
) -> Dynamics | None:
    """The extended dynamics, or None if the paper's are to be used or are all that there can be."""
    if (
        choice == "paper"
        or rho.empty
        or why_undefined(rho)
        or not diffusion_of(without_bounds(model))
    ):
        return None
    clock = clock_of(rho)
    knots = cases.leads.knots
    edges = np.array([clock.leads[0], *knots[1:-1], clock.leads[-1]])
    pairs = _pairs(cases, clock, edges, m, V)
    if np.unique(pairs.time.astype("datetime64[D]")).size < _FEWEST_DATES:
        return None
    extended, speeds, _ = estimate_extension(pairs, without_bounds(model))
    if choice == "auto" and not _is_better(extended, speeds, pairs):
        return None
    if choice == "steady":
        extended = Extended(extended.model, extended.steady)
    stretch = np.searchsorted(edges[1:-1], clock.leads[:-1], "right")
    faster = Clock(clock.leads, clock.rho * np.sqrt(speeds[stretch]))
    return Dynamics(cases.bounds.around(extended), faster)


def _pairs(cases: Cases, clock: Clock, edges: Array, m: Array, V: Array) -> Pairs:
    archive = cases.archive
    late = np.flatnonzero((archive.previous >= 0) & usable_pairs(cases))
    early = archive.previous[late]
    start, end = (
        clock.theta(np.clip(archive.lead[rows, None], edges[:-1], edges[1:]))
        for rows in (early, late)
    )
    times = archive.valid_time.tz_localize(None).to_numpy()[late]
    pairs = Pairs(m[early], V[early], m[late], V[late], end - start, cases.weights[late], times)
    return _thinned(pairs.take((pairs.theta.sum(axis=1) > 0) & (pairs.V > 0)), _MOST_FITTED)


def _thinned(pairs: Pairs, most: int) -> Pairs:
    """At random, since every so many could be those of one lead."""
    return pairs.take(np.random.default_rng(0).permutation(pairs.m.size)[:most])


def _is_better(extended: Extended, speeds: Array, pairs: Pairs) -> bool:
    """Whether it scores better than the paper's dynamics, by enough to be worth its parameters.

    The score is the CRPS of the changes in m and in V, and of their sum and difference, which see
    how the two move together. Both get a clock that is fitted in the same way.
    """
    papers_speeds = estimate_speeds(pairs, extended.model, pairs.V)
    pairs = _thinned(pairs, _MOST_SCORED)
    size = pairs.V + pairs.V.mean()

    def changes(m: Array, V: Array) -> Array:
        return np.array([moves(extended, pairs.m, m.T) / np.sqrt(size), (V.T - pairs.V) / size])

    real = changes(pairs.later_m, pairs.later_V)
    directions = _DIRECTIONS / (real.std(axis=1) + 1e-9)

    def score(model: Model, theta: Array) -> Array:
        paths = paths_of(model, pairs.m, pairs.V, theta, _PATHS, np.random.default_rng(0))
        along = np.einsum("dc,cpn->dnp", directions, changes(*paths))
        return pairs.weight * crps_ensemble(directions @ real, along, fair=True).sum(axis=0)

    papers = score(extended.model, pairs.theta @ papers_speeds)
    gain = diebold_mariano(papers, score(extended, pairs.theta @ speeds), pairs.time)
    return gain.mean > max(gain.standard_error, _WORTH_IT * papers.mean())
