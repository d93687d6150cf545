"""The grid solver's nodes: where the state can go, and how the last outcome is cut into bins."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._core import Array, floats, require
from .._problem import Problem


@dataclass(frozen=True)
class Axis:
    """Nodes evenly spaced in asinh((x - centre) / scale): even near the centre, sparse far out."""

    centre: float
    scale: float
    step: float
    first: int
    last: int

    @classmethod
    def covering(cls, low: float, high: float, centre: float, scale: float, step: float) -> "Axis":
        first, last = np.arcsinh((np.array([low, high]) - centre) / scale) / step
        return cls(centre, scale, step, math.floor(first), math.ceil(last))

    @property
    def nodes(self) -> Array:
        return self.centre + self.scale * np.sinh(self.step * np.arange(self.first, self.last + 1))

    def locate(self, x: Array) -> Array:
        return np.arcsinh((x - self.centre) / self.scale) / self.step - self.first


class Lattice:
    """Nodes in the price, the mean (its log, for a positive model), sqrt(V) and the position."""

    def __init__(self, problem: Problem, resolution: float, cover: dict[str, Array]) -> None:
        self.problem, self.resolution, model = problem, resolution, problem.model
        require(set(cover) <= {"m", "V"}, "cover takes values of 'm' and 'V'")
        m, V = (
            np.append(floats(cover.get(k, []), k), x)
            for k, x in [("m", problem.m0), ("V", problem.V0)]
        )
        require(np.isfinite(model._state(m, 0)[0]).all() and np.isfinite(V).all(), "cover has gaps")
        self.random_V = model._variance.b > 0
        V0, V_top = max(problem.V0, 1e-4 * V.max(), 1e-12), max(V.max(), 1e-12)
        sd, centres = math.sqrt(V0), self.scale_of(m)

        law = model.predictive(1.0, V_top)
        tails = getattr(law, "log", law).ppf([1e-5, 1 - 1e-5]) - self.scale_of(np.ones(1))
        reach = np.clip(np.abs(tails), 7 * math.sqrt(V_top), 25 * math.sqrt(V_top))
        reach = np.minimum(reach, 30) if model._skew else reach
        scale = max(4 * sd, np.ptp(centres) / 2)
        step = max(sd / 9 / scale, 1 / 100) / resolution
        self.mean = Axis.covering(
            centres.min() - reach[0], centres.max() + reach[1], centres[-1], scale, step
        )
        self.means = self.mean.nodes

        self.thetas = np.append(0, np.cumsum([step[1] for step in problem._steps]))
        highest = 4 * V_top
        for theta in self.thetas[1:-1]:
            weights, ends, _ = model._variance.transition(V_top, theta, 6)
            highest = max(highest, ends[weights > 1e-5].max())
        self.V0_index = self.count(8)
        self.root_V = Axis.covering(
            0, math.sqrt(highest), 0.0, sd / 2, math.asinh(2) / self.V0_index
        )

        price, self.elapsed = problem.price, problem.leads[0] - np.array(problem.leads)
        half = max(5 * price.volatility * math.sqrt(self.elapsed[-1]), abs(price.start) / 2, 1)
        self.price_index = self.count(3) if problem.risk_aversion else 2
        self.price_step = half / self.price_index

        likely = np.linspace(centres.min() - 4 * sd, centres.max() + 4 * sd, 200)
        powers = np.append(problem._production(self.outcome_of(likely)), problem.held)
        self.typical = float(np.ptp(powers) or abs(powers[0]) or 1)
        self.bounds = problem.limits or self._natural_bounds(abs(price.start) + half)
        self.positions = self._positions(powers.min(), powers.min() + self.typical)

    def count(self, usual: int) -> int:
        return max(2, round(usual * self.resolution))

    def scale_of(self, m: Array) -> Array:
        return np.log(m) if self.problem.model._skew else m

    def outcome_of(self, x: Array) -> Array:
        return np.exp(np.minimum(x, 100)) if self.problem.model._skew else x

    def Vs(self, step: int) -> Array:
        if self.random_V:
            return self.root_V.nodes**2
        return np.array([self.problem.V0 * math.exp(-self.thetas[step])])

    def prices(self, step: int) -> Array:
        centre = self.problem.price.start + self.problem.price.drift * self.elapsed[step]
        return centre + self.price_step * np.arange(-self.price_index, self.price_index + 1)

    def _natural_bounds(self, price: float) -> tuple[float, float]:
        """Bounds that no optimal position reaches: production, speculation and a hedge."""
        problem = self.problem
        powers = np.append(problem._production(self.outcome_of(self.means)), problem.held)
        room = np.ptp(powers) + self.typical + 2 * abs(problem._speculation)
        if problem.risk_aversion and problem.price.volatility:
            price += problem.settlement.short + problem.settlement.long
            for hours, _, correlation in problem._steps:
                shock = problem.price.volatility * math.sqrt(hours or 1)
                room += abs(correlation) * price * self.typical / shock
        return float(powers.min() - room), float(powers.max() + room)

    def _positions(self, low: float, high: float) -> Array:
        """Dense where production is likely, and sparse out to the bounds."""
        least, greatest = self.bounds
        low, high = np.clip([low, high], least, greatest)
        if high - low < (greatest - least) / 1e6:
            low, high = least, greatest
        dense = np.linspace(low, high, self.count(40) + 1)
        gap = dense[1] - dense[0]
        below, above = (
            np.geomspace(gap, room, self.count(8)) if room > 2 * gap else np.empty(0)
            for room in (low - least, greatest - high)
        )
        return np.concatenate([low - below[::-1], dense, high + above])

    def outcome_bins(self, V: float) -> tuple[Array, Array, Array]:
        """Cut the last move of the mean, to the outcome, into bins.

        Returns their probabilities, two Gauss points in each, and the mean in each of the normal
        score that is correlated with the price.
        """
        problem, process = self.problem, self.problem.model._variance
        weights, ends, traded = process.transition(V, problem._steps[-1][1], self.count(4))
        total = traded
        if problem.ending == "resolved":
            rules = {end: process.remaining(end, self.count(8)) for end in np.unique(ends)}
            sizes = [len(rules[end][0]) for end in ends]
            weights = np.repeat(weights, sizes) * np.concatenate([rules[end][0] for end in ends])
            traded = np.repeat(traded, sizes)
            total = traded + np.concatenate([rules[end][1] for end in ends])
        sd, centre = np.sqrt(np.maximum(total, 1e-24)), -problem.model._skew * total
        seen = weights > 1e-7
        low, high = (centre - 5.5 * sd)[seen].min(), (centre + 5.5 * sd)[seen].max()
        unit = math.exp(weights @ np.log(sd))
        trial = unit * np.sinh(np.linspace(np.arcsinh(low / unit), np.arcsinh(high / unit), 60))
        levels = special.ndtri(
            np.clip(special.ndtr((trial[:, None] - centre) / sd) @ weights, 1e-15, 1 - 1e-15)
        )
        edges = np.interp(
            np.linspace(max(levels[0], -5), min(levels[-1], 5), self.count(80) + 1), levels, trial
        )
        scores = (edges[:, None] - centre) / sd
        mass = np.diff(special.ndtr(scores), axis=0)
        pull = -np.diff(np.exp(-(scores**2) / 2), axis=0) / math.sqrt(2 * math.pi)
        chance = mass @ weights
        middle = (mass @ (weights * centre) + pull @ (weights * sd)) / chance
        points = middle[:, None] + np.diff(edges)[:, None] * np.array([-1, 1]) / math.sqrt(12)
        news = pull @ (weights * np.sqrt(traded) / sd) / chance
        chance /= chance.sum()
        return chance, points, news - chance @ news
