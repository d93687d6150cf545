"""The grid solver's nodes: in the mean, in V, in the price and in the position."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Array, floats, require
from ...models import (
    Diffusion,
    checked_state,
    diffusion_of,
    ends_by_news,
    expected_V,
    steady_part,
    step_rule,
    without_bounds,
)
from .._days import Step, steps_of
from .._imbalance import Imbalance
from .._market import Price, Settlement
from .._problem import Problem, limits_of, production_at, speculation
from ._axis import Axis, refined
from ._positions import position_nodes


@dataclass(frozen=True, eq=False)
class Lattice:
    """A problem's parts, all of them built in, and the states at which it is solved."""

    problem: Problem
    diffusion: Diffusion
    price: Price
    settlement: Settlement | Imbalance
    steps: list[Step]
    resolution: float
    steep: bool  # whether production jumps where the forecast is likely to go, as at a cut-out
    mean: Axis  # of m, or of log m for a positive model
    root_V: Axis | None  # of the signed root of V less its steady part; None if V is deterministic
    price_offsets: Array  # evenly spaced, about the price's expected path
    positions: Array
    bounds: tuple[float, float]  # on the position
    typical: float  # the range of likely production, which sets tolerances

    def nodes(self, usual: int, at_a_jump: int) -> int:
        """The size of a rule. Integrating across a jump takes a larger one."""
        return refined(at_a_jump if self.steep else usual, self.resolution)

    def Vs(self, step: int) -> Array:
        if self.root_V:
            roots = self.root_V.nodes
            return np.maximum(steady_part(self.problem.model) + roots * np.abs(roots), 0)
        elapsed = sum(earlier.theta for earlier in self.steps[:step])
        return np.array([expected_V(self.problem.model, self.problem.V0, elapsed)])

    def locate_V(self, V: Array) -> Array:
        """The fractional index among the nodes in V."""
        above = V - steady_part(self.problem.model)
        if self.root_V is None:
            return np.zeros(above.shape)
        return self.root_V.locate(np.sign(above) * np.sqrt(np.abs(above)))

    def prices(self, step: int) -> Array:
        elapsed = self.steps[0].lead - self.steps[step].lead
        return self.price.start + self.price.drift * elapsed + self.price_offsets

    @property
    def price_spacing(self) -> float:
        return float(self.price_offsets[1] - self.price_offsets[0])

    def production_at(self, means: Array) -> Array:
        """At points on the scale of the mean's axis."""
        return production_at(self.problem, self.diffusion.unscaled(means))


def build_lattice(
    problem: Problem, resolution: float, cover: Mapping[str, ArrayLike], any_V: bool = False
) -> Lattice:
    """With ``any_V``, even a V that is deterministic gets an axis, and may start anywhere."""
    diffusion = diffusion_of(without_bounds(problem.model))
    price, settlement = problem.price, problem.settlement
    assert diffusion and isinstance(price, Price) and isinstance(settlement, Settlement | Imbalance)
    require(set(cover) <= {"m", "V", "price"}, "cover takes values of 'm', 'V' and 'price'")
    m, _ = checked_state(problem.model, np.append(floats(cover.get("m", []), "m"), problem.m0), 0)
    V = np.append(floats(cover.get("V", []), "V"), problem.V0)
    prices = np.append(floats(cover.get("price", []), "price"), price.start)
    require(np.isfinite([*m, *V, *prices]).all(), "cover has gaps")

    steps, starts = steps_of(problem), diffusion.scaled(m)
    top_V = max(V.max(), 1e-12)
    sd = math.sqrt(max(problem.V0, 1e-4 * top_V, 1e-12))  # the nodes are densest on this scale
    jump = _find_jump(problem, diffusion, starts.min() - 3 * sd, starts.max() + 3 * sd)
    mean = _mean_axis(diffusion, starts, sd, top_V, resolution, jump)
    root_V = None
    if any_V or not diffusion.V_is_known:
        highest = _highest_V(diffusion, mean, steps, top_V)
        root_V = _V_axis(steady_part(problem.model), sd**2, highest, resolution)

    offsets = _price_offsets(problem, price, prices, resolution)

    likely = np.linspace(starts.min() - 4 * sd, starts.max() + 4 * sd, 200)
    power = production_at(problem, diffusion.unscaled(likely))
    typical = float(np.ptp(power) or abs(power[0]) or abs(problem.held) or 1)
    on_grid = production_at(problem, diffusion.unscaled(mean.nodes))
    if problem.limits:
        bounds = problem.limits[0], problem.limits[1]
    else:  # bounds that no optimal position reaches: production, speculation and a hedge
        ever = np.append(on_grid, problem.held)
        penalties = np.mean(np.abs(settlement.short) + np.abs(settlement.long))
        at_stake = typical * (abs(price.start) + offsets[-1] + penalties)
        hedge = at_stake * _hedge_ratio(price, steps) if problem.risk_aversion else 0.0
        room = np.ptp(ever) + typical + 2 * abs(speculation(problem)) + hedge
        least, greatest = limits_of(problem)
        bounds = max(float(ever.min() - room), least), min(float(ever.max() + room), greatest)
    return Lattice(
        problem=problem,
        diffusion=diffusion,
        price=price,
        settlement=settlement,
        steps=steps,
        resolution=resolution,
        steep=jump is not None,
        mean=mean,
        root_V=root_V,
        price_offsets=offsets,
        positions=position_nodes(power, on_grid, typical, bounds, resolution),
        bounds=bounds,
        typical=typical,
    )


def _find_jump(problem: Problem, diffusion: Diffusion, low: float, high: float) -> float | None:
    """Where the production jumps by a fifth of its range or more, as at a cut-out, if it does."""
    points = np.linspace(low, high, 20_000)
    power = production_at(problem, diffusion.unscaled(points))
    changes = np.abs(np.diff(power))
    largest = changes.argmax()
    return points[largest : largest + 2].mean() if changes[largest] > np.ptp(power) / 5 else None


def _mean_axis(
    diffusion: Diffusion,
    starts: Array,
    sd: float,
    top_V: float,
    resolution: float,
    jump: float | None,
) -> Axis:
    """From every start, out to where one outcome in 100,000 lies."""
    law = diffusion.scaled_law(diffusion.unscaled(np.zeros(())), np.array(top_V))
    reach = np.clip(np.abs(law.ppf([1e-5, 1 - 1e-5])), 7 * math.sqrt(top_V), 25 * math.sqrt(top_V))
    below, above = np.minimum(reach, 30) if diffusion.positive else reach
    centre, scale = starts[-1], max(4 * sd, np.ptp(starts) / 2)
    step = max(sd / 9 / scale, 1 / 100) / resolution  # nine nodes to a standard deviation
    if jump is not None:
        # Interpolation acts as if a jump lay midway between two nodes, so it is put there. The
        # nodes crowd about it, where the position changes fastest.
        scale /= 3
        step *= 1.2
        centre = jump - scale * math.sinh(step) / 2
    return Axis.covering(starts.min() - below, starts.max() + above, centre, scale, step)


def _V_axis(steady: float, usual: float, highest: float, resolution: float) -> Axis:
    """From V = 0, through nodes at the steady part and at the ``usual`` V, to the highest."""
    scale, step = (
        math.sqrt(max(usual - steady, usual / 10)) / 2,
        math.asinh(2) / refined(8, resolution),
    )
    top = math.sqrt(max(highest - steady, usual))
    return Axis.covering(-math.sqrt(steady), top, 0.0, scale, step)


def _highest_V(diffusion: Diffusion, mean: Axis, steps: list[Step], top_V: float) -> float:
    """That a trade may see."""
    highest = 4 * top_V
    for theta in np.cumsum([step.theta for step in steps[:-1]]):
        rule = step_rule(diffusion, top_V, theta, 6)
        highest = max(highest, rule.ends[rule.weights > 1e-5].max())
        followed = ends_by_news(diffusion, np.array([mean.centre]), np.array([-4.0, 4.0]), rule)
        if followed is not None:
            highest = max(highest, followed[..., rule.weights > 1e-3].max())
    return highest


def _price_offsets(problem: Problem, price: Price, starts: Array, resolution: float) -> Array:
    sd = price.volatility * math.sqrt(problem.leads[0] - problem.leads[-1])
    usual = max(5 * sd, abs(price.start) / 2, 1)
    if not problem.risk_aversion:  # the value is then linear in the price: the fewest nodes will do
        return np.linspace(-usual, usual, 5)
    needed = max(usual, 1.001 * np.abs(starts - price.start).max() + 5 * sd)
    half = refined(3, resolution * min(needed / usual, 3))
    return np.linspace(-needed, needed, 2 * half + 1)


def _hedge_ratio(price: Price, steps: list[Step]) -> float:
    """At most so many MWh hedge each EUR that depends on the forecast."""
    if not price.volatility:
        return 0.0
    per_step = (step.overlap / math.sqrt(step.hours or 1) for step in steps)
    return abs(price.correlation) / price.volatility * sum(per_step)
