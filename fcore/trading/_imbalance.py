"""Imbalance prices that are random, and that move against the producer's error. Not the paper's.

When the wind beats the forecast, it does so at every farm, and the glut lowers the imbalance price.
An `Imbalance` models this with a sample of penalties, sorted by ``short - long``, and a Gaussian
copula. With ``z`` the normal score of the outcome in the last forecast's law (`surprise`), a day
takes the pair whose rank in the sample has the normal score::

    correlation z + sqrt(1 - correlation^2) noise

`draw_penalties` does that for simulated days, which then carry their pairs as `Penalised`. The grid
and the bands draw nothing: they sum over the same law, with `penalties_by_bin`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from .._core import Array, InputError, Rng, floats, require, set_number
from ..models import Law, pit_range
from ._market import Penalties, Scenarios

_GROUP_EDGES = np.concatenate([[-np.inf], np.linspace(-3.5, 3.5, 15), [np.inf]])  # normal scores


@dataclass(frozen=True, eq=False, repr=False)
class Imbalance:
    """Random penalties, drawn from a sample, that depend on the last forecast's error.

    A shortfall is bought at the last trade's price plus ``short``, and a surplus is sold at that
    price minus ``long``. So these penalties include all that the price does after that trade, and
    either may be negative. Positions stay within the bounds of production, unless a problem has
    ``limits``.

    Parameters
    ----------
    short, long
        A pair of penalties in EUR/MWh for each of some deliveries, past or imagined.
    correlation
        That between the normal scores of the outcome, in the law of the last forecast, and of
        ``short - long``. It is negative if a glut lowers the imbalance price.

    Examples
    --------
    >>> fcore.trading.Imbalance.two_prices([-60, -5, 5, 20, 40], correlation=-0.4)
    Imbalance of 5 pairs: mean short 13.00, mean long 13.00 EUR/MWh, correlation -0.40
    """

    short: Array
    long: Array
    correlation: float = 0.0

    def __post_init__(self) -> None:
        short = np.atleast_1d(floats(self.short, "short"))
        long = np.atleast_1d(floats(self.long, "long"))
        paired = short.ndim == 1 and short.size and short.shape == long.shape
        require(paired, "short and long must be lists of one length")
        require(np.isfinite(short + long).all(), "the penalties have gaps")
        require(
            np.mean(short + long) >= -1e-9,
            "on average a surplus would earn more than a shortfall costs; check the signs",
        )
        set_number(self, "correlation", -0.99, 0.99)
        order = np.lexsort([short, short - long])
        for name, values in [("short", short[order]), ("long", long[order])]:
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    def __repr__(self) -> str:
        return (
            f"Imbalance of {self.short.size:,} pairs: mean short {self.short.mean():z.2f}, mean "
            f"long {self.long.mean():z.2f} EUR/MWh, correlation {self.correlation:z.2f}"
        )

    @classmethod
    def single_price(cls, spreads: ArrayLike, correlation: float = 0.0) -> "Imbalance":
        """Both sides settle at the imbalance price. A spread is that price less the last trade's.

        A mean spread other than 0 is a drift, on which a solver will bet.
        """
        spreads = floats(spreads, "spreads")
        return cls(spreads, -spreads, correlation)

    @classmethod
    def two_prices(cls, spreads: ArrayLike, correlation: float = 0.0) -> "Imbalance":
        """Each side settles at the worse of the imbalance price and the last trade's."""
        spreads = floats(spreads, "spreads")
        return cls(np.maximum(spreads, 0), np.maximum(-spreads, 0), correlation)

    def cost(self, imbalance: Array, days: Scenarios, rng: Rng) -> Array:
        """See `SettlementRule`. The days must carry their penalties, as a problem's own do."""
        if not isinstance(days, Penalised):
            raise InputError("these days have no penalties: use settle, or Problem.simulate")
        return imbalance * np.where(imbalance < 0, -days.short, days.long)


@dataclass(frozen=True, eq=False)
class Penalised(Scenarios):
    """Days with the penalties that an `Imbalance` drew for them."""

    short: Array
    long: Array


def _normal_score(probability: Array) -> Array:
    return ndtri(np.clip(probability, 1e-12, 1 - 1e-12))


def surprise(law: Law, outcome: Array, rng: Rng) -> Array:
    """The outcome's normal score. One at a point of mass gets a random place within that mass."""
    below, up_to = pit_range(law, outcome)
    return _normal_score(below + rng.random(outcome.shape) * (up_to - below))


def draw_penalties(
    penalties: Penalties, outcome: Array, last: Law, rng: Rng
) -> tuple[Array, Array]:
    """Each day's short and long penalty. ``last`` is the law of each day's last forecast."""
    r, pairs = penalties.correlation, penalties.short.size
    score = rng.standard_normal(outcome.shape)
    if r:
        score = r * surprise(last, outcome, rng) + math.sqrt(1 - r**2) * score
    rank = np.minimum(ndtr(score) * pairs, pairs - 1).astype(int)
    return penalties.short[rank], penalties.long[rank]


class Groups(NamedTuple):
    """Penalties in groups of like rank: each one's chance by bin of the outcome, and its means."""

    chance: Array
    short: Array
    long: Array

    def expected(self) -> tuple[Array, Array]:
        """Short and long, in each bin."""
        return self.chance @ self.short, self.chance @ self.long


def penalties_by_bin(penalties: Penalties, bins: Array) -> Groups:
    """The penalties' law given the outcome. ``bins`` has each bin's chance, from the lowest up."""
    if not penalties.random:
        return Groups(np.ones((bins.size, 1)), penalties.short, penalties.long)
    r, score = penalties.correlation, _normal_score(np.cumsum(bins) - bins / 2)
    chance = np.diff(ndtr((_GROUP_EDGES - r * score[:, None]) / math.sqrt(1 - r**2)))
    # Each group takes exactly its share of the sample, so that no error in a mean invites a bet.
    shares = bins @ chance
    group_ends = np.append(0, np.cumsum(shares))

    def means(sample: Array) -> Array:
        sums = np.append(0, np.cumsum(sample)) / sample.size
        return np.diff(np.interp(group_ends, np.linspace(0, 1, sums.size), sums)) / shares

    return Groups(chance, means(penalties.short), means(penalties.long))
