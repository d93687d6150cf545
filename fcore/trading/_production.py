"""What can be told of a production ``f(X)`` from the function alone: its bounds and quantiles.

Our solvers and the desk trade to quantiles of the production, because of the newsvendor. The last
MWh sold pays the penalty ``short`` with the chance ``P`` that the production falls short of it, and
otherwise saves ``long``. So with a cost ``c`` for trading it, the last band's edges are at::

    P = (long - c) / (short + long)    and    P = (long + c) / (short + long)

If ``f`` rises, that quantile is ``f`` at the outcome's own, and if it falls, as demand does, at the
opposite one. Near a cut-out it does both, and `quantiles_of` sorts a sample. `sorted_productions`
skips that step, for callers that can do with less.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core import Array, one_each
from ..models import Model, outcome_of, without_bounds
from ._market import Power, produced

_FAR = np.geomspace(1e-6, 1e12, 2000)  # the sizes of outcomes at which bounds are sought
_PROBES = np.array([0.002, 0.2, 0.8, 0.998])[:, None]  # levels that show which way f runs
_SAMPLE = np.linspace(0, 1, 401)[1::2]


def itself(outcome: Array) -> Array:
    """The production, where that is what is forecast."""
    return outcome


class Reach(NamedTuple):
    """The bounds of a production, which may be infinite; and whether it falls, as demand does."""

    least: float
    greatest: float
    falls: bool


@np.errstate(all="ignore")
def reach_of(model: Model, power: Power) -> Reach:
    """An extreme that only the furthest outcome attains is no bound."""
    ends = np.clip(np.concatenate([-_FAR[::-1], [0], _FAR]), *model.support)
    try:
        values = np.asarray(power(outcome_of(model, ends)), dtype=float)
        inner = values[1:-1][np.isfinite(values[1:-1])]
        least, greatest = inner.min(), inner.max()
    except (ValueError, ArithmeticError, LookupError):  # a table, say, that does not go so far
        return Reach(-np.inf, np.inf, False)
    return Reach(
        float(least) if values.min() >= least else -np.inf,
        float(greatest) if values.max() <= greatest else np.inf,
        bool(np.all(np.diff(inner) <= 0)),
    )


def _at_levels(
    model: Model, power: Power, m: Array, V: Array, levels: ArrayLike, high: ArrayLike = np.inf
) -> Array:
    """The production at these quantiles of the outcome."""
    latent = np.where(V > 0, without_bounds(model).predictive(m, V).ppf(levels), m)
    latent = one_each(latent, np.broadcast(levels, m).shape, f"the law of {model.name}")
    outcomes = np.minimum(outcome_of(model, latent), high)
    return produced(power, outcomes.ravel()).reshape(outcomes.shape)


def quantiles_of(
    model: Model, power: Power, m: Array, V: Array, levels: Array, high: ArrayLike = np.inf
) -> Array:
    """Of the production. ``levels`` has a column for each state, and ``high`` caps its outcome."""
    if power is itself:
        return _at_levels(model, power, m, V, levels, high)
    changes = np.diff(_at_levels(model, power, m, V, _PROBES, high), axis=0)
    rising, falling = np.all(changes >= 0, axis=0), np.all(changes <= 0, axis=0)
    quantiles = _at_levels(model, power, m, V, np.where(rising, levels, 1 - levels), high)
    both = ~rising & ~falling
    if both.any():
        cap = np.broadcast_to(high, m.shape)[both]
        sample = np.sort(_at_levels(model, power, m[both], V[both], _SAMPLE[:, None], cap), axis=0)
        place = np.interp(levels[:, both], _SAMPLE, np.arange(_SAMPLE.size))
        below = np.take_along_axis(sample, np.floor(place).astype(int), axis=0)
        above = np.take_along_axis(sample, np.ceil(place).astype(int), axis=0)
        quantiles[:, both] = below + place % 1 * (above - below)
    return quantiles


def sorted_productions(model: Model, power: Power, m: Array, V: Array, levels: Array) -> Array:
    """The production at each level of the outcome, in rising rows, with a column for each state.

    If the levels lie evenly about 1/2, these are its quantiles if it only rises or only falls.
    """
    if m.size > 1 and not np.ptp(m) and not np.ptp(V):  # as at the first trade
        return sorted_productions(model, power, m[:1], V[:1], levels).repeat(m.size, axis=1)
    return np.sort([_at_levels(model, power, m, V, level) for level in levels], axis=0)
