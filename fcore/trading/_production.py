"""What can be told of a production from its function: its bounds, and its quantiles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core import Array, InputError, require
from ..models import Model, outcome_of, without_bounds

Power = Callable[[Array], Array]
_FAR = np.geomspace(1e-6, 1e12, 2000)
_PROBES = np.array([0.002, 0.2, 0.8, 0.998])[:, None]
_SAMPLE = np.linspace(0, 1, 401)[1::2]


def itself(outcome: Array) -> Array:
    """The production, where that is what is forecast."""
    return outcome


def produced(power: Power, outcome: Array) -> Array:
    fault = "power must take an array of outcomes and return a finite number for each"
    try:
        result = np.asarray(power(outcome), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(fault) from error
    require(result.shape == np.shape(outcome) and np.isfinite(result).all(), fault)
    return result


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


def quantiles_of(
    model: Model, power: Power, m: Array, V: Array, levels: Array, high: Array | None = None
) -> Array:
    """Of the production. ``levels`` has a column for each state, and ``high`` caps its outcome."""

    def at(levels: Array, rows: Array | slice = slice(None)) -> Array:
        ends = without_bounds(model).predictive(m[rows], V[rows]).ppf(levels)
        outcomes = outcome_of(model, np.where(V[rows] > 0, ends, m[rows]))
        outcomes = outcomes if high is None else np.minimum(outcomes, high[rows])
        return produced(power, outcomes.ravel()).reshape(outcomes.shape)

    if power is itself:
        return at(levels)
    changes = np.diff(at(_PROBES), axis=0)
    rising, falling = np.all(changes >= 0, axis=0), np.all(changes <= 0, axis=0)
    quantiles = at(np.where(rising, levels, 1 - levels))
    if (rows := np.flatnonzero(~rising & ~falling)).size:  # as near a cut-out
        sample = np.sort(at(_SAMPLE[:, None], rows), axis=0)
        place = np.interp(levels[:, rows], _SAMPLE, np.arange(_SAMPLE.size))
        below, above = (
            np.take_along_axis(sample, x.astype(int), 0) for x in (np.floor(place), np.ceil(place))
        )
        quantiles[:, rows] = below + place % 1 * (above - below)
    return quantiles
