"""Cut the last move of the mean, to the outcome, into bins.

A Gauss rule would stumble on the corners of the power curve and of the penalty. Bins do not.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..._core import Array
from ...models import remaining_rule, step_rule
from ._lattice import Lattice


class Bins(NamedTuple):
    chance: Array
    points: Array  # two Gauss points of the move, in each bin
    news: Array  # the mean, in each bin, of the normal score that is correlated with the price


def outcome_bins(lattice: Lattice, V: float) -> Bins:
    # Given the variance that it spends, the move is normal. So it is a mixture of normal laws.
    weights, on_the_clock, total = _variances(lattice, V)
    if lattice.diffusion.positive:  # with this much variance, the outcome is as good as 0
        on_the_clock, total = np.minimum(on_the_clock, 100), np.minimum(total, 100)
    sd, centre = np.sqrt(np.maximum(total, 1e-24)), -lattice.diffusion.skew * total
    edges = _edges(weights, centre, sd, lattice.nodes(80, at_a_jump=160))

    scores = (edges[:, None] - centre) / sd
    mass = np.diff(ndtr(scores), axis=0)
    score_in_bin = -np.diff(np.exp(-(scores**2) / 2), axis=0) / math.sqrt(2 * math.pi)  # E[Z; bin]
    chance = mass @ weights
    middle = (mass @ (weights * centre) + score_in_bin @ (weights * sd)) / chance
    points = middle[:, None] + np.diff(edges)[:, None] * np.array([-1, 1]) / math.sqrt(12)
    news = score_in_bin @ (weights * np.sqrt(on_the_clock) / sd) / chance
    chance /= chance.sum()
    return Bins(chance, points, news - chance @ news)


def _variances(lattice: Lattice, V: float) -> tuple[Array, Array, Array]:
    """A rule for the variance spent: weights, the part spent on the clock, and the total.

    After the last trade, V is not made to follow the level.
    """
    process, theta = lattice.diffusion.variance, lattice.steps[-1].theta
    weights, ends, on_the_clock = step_rule(
        lattice.diffusion, V, theta, lattice.nodes(4, at_a_jump=10)
    )
    if lattice.problem.ending == "truncated":
        return weights, on_the_clock, on_the_clock
    rules = {
        end: remaining_rule(process, end, lattice.nodes(8, at_a_jump=10)) for end in np.unique(ends)
    }
    rest_weights, rest = zip(*(rules[end] for end in ends), strict=True)
    sizes = [values.size for values in rest]
    weights = np.repeat(weights, sizes) * np.concatenate(rest_weights)
    on_the_clock = np.repeat(on_the_clock, sizes)
    return weights, on_the_clock, on_the_clock + np.concatenate(rest)


def _edges(weights: Array, centre: Array, sd: Array, bins: int) -> Array:
    """The mixture's quantiles at evenly spaced normal scores, from -5 to 5."""
    seen = weights > 1e-7
    low, high = (centre - 5.5 * sd)[seen].min(), (centre + 5.5 * sd)[seen].max()
    unit = math.exp(weights @ np.log(sd))
    trial = unit * np.sinh(np.linspace(np.arcsinh(low / unit), np.arcsinh(high / unit), 60))
    below = ndtr((trial[:, None] - centre) / sd) @ weights
    scores = ndtri(np.clip(below, 1e-15, 1 - 1e-15))
    wanted = np.linspace(max(scores[0], -5), min(scores[-1], 5), bins + 1)
    return np.interp(wanted, scores, trial)
