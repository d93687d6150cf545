"""The grid solver's nodes: in the mean, in V, in the price and in the position."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Array, floats, require
from ...models import Diffusion, checked_state, diffusion_of
from .._days import Step, steps_of
from .._market import Price, Settlement
from .._problem import Problem, production, speculation
from ._axis import Axis


def refined(usual: int, resolution: float) -> int:
    """A number of nodes."""
    return max(2, round(usual * resolution))


@dataclass(frozen=True, eq=False)
class Lattice:
    """A problem's parts, all of them built in, and the states at which it is solved."""

    problem: Problem
    diffusion: Diffusion
    price: Price
    settlement: Settlement
    steps: list[Step]
    resolution: float
    mean: Axis  # of m, or of log m for a positive model
    root_V: Axis | None  # None if V is deterministic
    price_offsets: Array  # evenly spaced, about the price's expected path
    positions: Array
    bounds: tuple[float, float]  # on the position
    typical: float  # the range of likely production, which sets tolerances

    def Vs(self, step: int) -> Array:
        if self.root_V:
            return self.root_V.nodes**2
        elapsed = sum(earlier.theta for earlier in self.steps[:step])
        return np.array([self.problem.V0 * math.exp(-elapsed)])

    def prices(self, step: int) -> Array:
        elapsed = self.steps[0].lead - self.steps[step].lead
        return self.price.start + self.price.drift * elapsed + self.price_offsets

    @property
    def price_spacing(self) -> float:
        return float(self.price_offsets[1] - self.price_offsets[0])

    def production_at(self, means: Array) -> Array:
        """At points on the scale of the mean's axis."""
        return production(self.problem, self.diffusion.unscaled(means))


def build_lattice(problem: Problem, resolution: float, cover: Mapping[str, ArrayLike]) -> Lattice:
    diffusion, price, settlement = diffusion_of(problem.model), problem.price, problem.settlement
    assert diffusion and isinstance(price, Price) and isinstance(settlement, Settlement)
    require(set(cover) <= {"m", "V"}, "cover takes values of 'm' and 'V'")
    m, _ = checked_state(problem.model, np.append(floats(cover.get("m", []), "m"), problem.m0), 0)
    V = np.append(floats(cover.get("V", []), "V"), problem.V0)
    require(np.isfinite(m).all() and np.isfinite(V).all(), "cover has gaps")

    steps, starts = steps_of(problem), diffusion.scaled(m)
    top_V = max(V.max(), 1e-12)
    sd = math.sqrt(max(problem.V0, 1e-4 * top_V, 1e-12))  # the nodes are densest on this scale
    mean = _mean_axis(diffusion, starts, sd, top_V, resolution)
    root_V = _V_axis(diffusion, steps, sd, top_V, resolution) if diffusion.variance.b else None

    # Without risk aversion the value is linear in the price, and the fewest nodes will do.
    half = refined(3, resolution) if problem.risk_aversion else 2
    price_sd = price.volatility * math.sqrt(steps[0].lead - steps[-1].lead)
    price_reach = max(5 * price_sd, abs(price.start) / 2, 1)
    offsets = np.linspace(-price_reach, price_reach, 2 * half + 1)

    def production_range(means: Array) -> tuple[float, float]:
        power = production(problem, diffusion.unscaled(means))
        return min(power.min(), problem.held), max(power.max(), problem.held)

    low, high = production_range(np.linspace(starts.min() - 4 * sd, starts.max() + 4 * sd, 200))
    typical = float(high - low or abs(low) or 1)
    if problem.limits:
        bounds = problem.limits[0], problem.limits[1]
    else:  # bounds that no optimal position reaches: production, speculation and a hedge
        least, greatest = production_range(mean.nodes)
        at_stake = typical * (abs(price.start) + price_reach + settlement.short + settlement.long)
        hedge = at_stake * _hedge_ratio(price, steps) if problem.risk_aversion else 0.0
        room = greatest - least + typical + 2 * abs(speculation(problem)) + hedge
        bounds = float(least - room), float(greatest + room)
    return Lattice(
        problem=problem,
        diffusion=diffusion,
        price=price,
        settlement=settlement,
        steps=steps,
        resolution=resolution,
        mean=mean,
        root_V=root_V,
        price_offsets=offsets,
        positions=_positions(low, low + typical, bounds, resolution),
        bounds=bounds,
        typical=typical,
    )


def _mean_axis(
    diffusion: Diffusion, starts: Array, sd: float, top_V: float, resolution: float
) -> Axis:
    """From every start, out to where one outcome in 100,000 lies. The last start is a node."""
    law = diffusion.scaled_law(diffusion.unscaled(np.zeros(())), np.array(top_V))
    reach = np.clip(np.abs(law.ppf([1e-5, 1 - 1e-5])), 7 * math.sqrt(top_V), 25 * math.sqrt(top_V))
    below, above = np.minimum(reach, 30) if diffusion.positive else reach
    scale = max(4 * sd, np.ptp(starts) / 2)
    step = max(sd / 9 / scale, 1 / 100) / resolution  # nine nodes to a standard deviation
    return Axis.covering(starts.min() - below, starts.max() + above, starts[-1], scale, step)


def _V_axis(
    diffusion: Diffusion, steps: list[Step], sd: float, top_V: float, resolution: float
) -> Axis:
    """In sqrt(V): from 0, through a node at ``sd``, to the highest that a trade may see."""
    highest = 4 * top_V
    for theta in np.cumsum([step.theta for step in steps[:-1]]):
        weights, ends, _ = diffusion.variance.transition(top_V, theta, 6)
        highest = max(highest, ends[weights > 1e-5].max())
    return Axis.covering(0, math.sqrt(highest), 0.0, sd / 2, math.asinh(2) / refined(8, resolution))


def _hedge_ratio(price: Price, steps: list[Step]) -> float:
    """At most so many MWh hedge each EUR that depends on the forecast."""
    if not price.volatility:
        return 0.0
    per_step = (step.overlap / math.sqrt(step.hours or 1) for step in steps)
    return abs(price.correlation) / price.volatility * sum(per_step)


def _positions(low: float, high: float, bounds: tuple[float, float], resolution: float) -> Array:
    """Dense from ``low`` to ``high``, where production is likely, and sparse out to the bounds."""
    least, greatest = bounds
    low, high = np.clip([low, high], least, greatest)
    if high - low < (greatest - least) / 1e6:
        low, high = least, greatest
    dense = np.linspace(low, high, refined(40, resolution) + 1)
    gap = dense[1] - dense[0]

    def sparse(room: float) -> Array:
        return np.geomspace(gap, room, refined(8, resolution)) if room > 2 * gap else np.empty(0)

    return np.concatenate([low - sparse(low - least)[::-1], dense, high + sparse(greatest - high)])
