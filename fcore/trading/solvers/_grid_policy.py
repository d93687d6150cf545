"""Read a position from the grid solver's bands.

The solver leaves a band at each node. Between nodes, its edges are interpolated linearly, and the
position is the one held, clipped to the band. Two things need more care. As V nears 0 the band
follows the power curve, corners and all, which interpolation would round off. And off the grid
there is no band, so the policy falls back on a rule of thumb, and reports that it has.
"""

from dataclasses import dataclass

import numpy as np

from ..._core import Array, inlined, kernel
from ...models import expected_V
from .._policy import Solved, report_strays
from .._problem import costs_of, production_at, speculation
from .._production import quantiles_of
from ._bands import Ahead, band_levels
from ._lattice import Lattice


@dataclass(frozen=True, eq=False, repr=False)
class GridPolicy(Solved):
    """Trade to the nearer edge of a band, and not at all inside it. With no cost it is a line."""

    method = "grid"
    _lattice: Lattice
    _bands: list[Array]

    def _position(self, step: int, price: Array, m: Array, V: Array, held: Array) -> Array:
        lattice = self._lattice
        cost = costs_of(self.problem)[step]
        bands = self._bands[step]
        at_V = lattice.locate_V(V)
        at_mean = lattice.mean.locate(lattice.diffusion.scaled(m))
        at_price = (price - lattice.prices(step)[0]) / lattice.price_spacing
        band = np.empty((2, m.size))
        _read_bands(bands, at_V, at_mean, at_price, band)
        at_bound = np.abs(band - np.array(lattice.bounds)[:, None]) < 1e-9 * lattice.typical
        band += self._corners(m, at_V, at_mean)
        if cost or self.problem.limits:
            band = np.where(at_bound, [[-np.inf], [np.inf]], band)

        outside = {"m": self._near_an_end(step, m, V), "V": _beyond(at_V, bands.shape[0])}
        lost = outside["m"] | outside["V"]
        if lost.any():
            band[:, lost] = self._rule_of_thumb(step, m[lost], V[lost])
            if not (costs_of(self.problem).any() or lattice.price.drift):
                outside["m"] &= V > 0  # with the outcome known, the rule is then exact
        if self.problem.risk_aversion:  # without it, the price has no bearing on the position
            outside["price"] = _beyond(at_price, bands.shape[2])
        report_strays({"m": m, "V": V, "price": price}, outside, on_a_grid=True)
        low, high = band
        if cost:
            return np.minimum(np.maximum(held, low), high)
        return np.where(low == -np.inf, low, high)  # the edges agree, unless one is at a limit

    def _near_an_end(self, step: int, m: Array, V: Array) -> Array:
        """With costs to come, a band is right only if the later trades are on the grid too."""
        lattice = self._lattice
        x = lattice.diffusion.scaled(m)
        theta = sum(later.theta for later in lattice.steps[step:-1])
        costly = costs_of(self.problem)[step + 1 :].any()
        V = V if lattice.root_V else lattice.Vs(step)
        reach = 2.5 * np.sqrt(-lattice.diffusion.moving(V) * np.expm1(-theta)) if costly else 0.0
        ends = lattice.mean.nodes[[0, -1]]
        return (x - reach < ends[0]) | (x + reach > ends[1])

    def _corners(self, m: Array, at_V: Array, at_mean: Array) -> Array:
        """What interpolation misses of the power curve, which counts as V nears 0."""
        lattice = self._lattice
        share = np.clip(1 - at_V, 0, 1) if lattice.root_V else np.zeros(m.size)
        rows = np.flatnonzero(share)
        if rows.size:
            at_nodes = lattice.production_at(lattice.mean.nodes)
            interpolated = np.interp(at_mean[rows], np.arange(at_nodes.size), at_nodes)
            share[rows] *= production_at(self.problem, m[rows]) - interpolated
        return share

    def _rule_of_thumb(self, step: int, m: Array, V: Array) -> Array:
        """The one-line rule, and at the last trade the risk-neutral newsvendor."""
        problem, lattice = self.problem, self._lattice
        if step < len(problem.leads) - 1:
            return production_at(problem, m) + speculation(problem)
        last = Ahead(theta=np.zeros(1), cost=costs_of(problem)[-1:], rise=np.zeros(1))
        levels = band_levels(lattice.penalties, np.ones((1, 1)), last)
        if lattice.root_V is None:
            V = np.full(m.size, lattice.Vs(step)[0])
        if problem.ending == "truncated":
            V = V - expected_V(problem.model, V, lattice.steps[-1].theta)
        levels = np.clip(levels, 1e-6, 1 - 1e-6).repeat(m.size, axis=1)
        return quantiles_of(problem.model, problem.power, m, V, levels)


def _beyond(at: Array, size: int) -> Array:
    return (at < -1e-9) | (at > size - 1 + 1e-9)


@inlined
def _cell(at: float, size: int) -> tuple[int, float]:
    """The node below a fractional index, and how far past it that lies."""
    at = min(max(at, 0.0), size - 1.0)
    first = max(min(int(at), size - 2), 0)
    return first, at - first


@kernel
def _read_bands(bands: Array, at_V: Array, at_mean: Array, at_price: Array, out: Array) -> None:
    """Interpolate both edges linearly, at fractional indices; outside, take the nearest."""
    n_Vs, n_means, n_prices, _ = bands.shape
    for n in range(at_mean.size):
        v, past_v = _cell(at_V[n], n_Vs)
        i, past_i = _cell(at_mean[n], n_means)
        s, past_s = _cell(at_price[n], n_prices)
        out[0, n] = out[1, n] = 0.0
        for a in range(min(2, n_Vs)):
            for b in range(2):
                weight = (past_v if a else 1 - past_v) * (past_i if b else 1 - past_i)
                for edge in range(2):
                    left, right = bands[v + a, i + b, s, edge], bands[v + a, i + b, s + 1, edge]
                    out[edge, n] += weight * (left + past_s * (right - left))
