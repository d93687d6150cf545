"""What the policy search knows of a state."""

from typing import NamedTuple

import numpy as np

from ..._core import Array, one_each
from ...models import without_bounds
from .._problem import Problem, production_at

_SIGNIFICANT = 3.5  # standard errors


def production_quantiles(problem: Problem, m: Array, V: Array, levels: Array) -> Array:
    """A row for each level. Sorting allows for a power curve that falls, or that cuts out."""
    if m.size > 1 and not np.ptp(m) and not np.ptp(V):  # as at the first trade
        return production_quantiles(problem, m[:1], V[:1], levels).repeat(m.size, axis=1)
    law = without_bounds(problem.model).predictive(m, V)
    outcomes = np.array([np.where(V > 0, law.ppf(level), m) for level in levels])
    outcomes = one_each(outcomes, (levels.size, m.size), f"the law of {problem.model.name}")
    return np.sort(production_at(problem, outcomes.ravel()).reshape(outcomes.shape), axis=0)


class Features(NamedTuple):
    """The quantiles themselves; and a broken line in the price, alone and times their spread."""

    centre: float
    knots: Array

    @classmethod
    def around(cls, prices: Array) -> "Features":
        return cls(float(np.median(prices)), np.quantile(prices, [0.25, 0.5, 0.75]))

    def columns(self, quantiles: Array, price: Array) -> Array:
        """A row for each feature, the quantiles first."""
        line = np.array([price - self.centre, *np.maximum(price - self.knots[:, None], 0)])
        return np.vstack([quantiles, np.ones(price.size), line, line * np.ptp(quantiles, axis=0)])


class Whitened(NamedTuple):
    """Uncorrelated combinations of the features, each of mean square 1, on the training days."""

    columns: Array
    from_features: Array

    @classmethod
    def of(cls, features: Array) -> "Whitened":
        """Combinations that hardly vary, as at the first trade, are left out."""
        sizes = np.sqrt(np.mean(features**2, axis=1))
        scaling = np.diag(1 / np.where(sizes > 0, sizes, np.inf))
        variances, directions = np.linalg.eigh(scaling @ (features @ features.T) @ scaling)
        kept = variances > 1e-9 * variances.max()
        matrix = (directions[:, kept] * np.sqrt(features.shape[1] / variances[kept])).T @ scaling
        return cls(matrix @ features, matrix)

    def fitted(self, values: Array) -> Array:
        return (self.columns @ values / values.size) @ self.columns

    def without_noise(self, values: Array) -> Array:
        """The values, less any part that the features seem to foretell only by chance.

        Otherwise the search would bet on the noise in the sample's price moves.
        """
        mean = values.mean()
        products = np.vstack([values, self.columns * (values - mean)])
        means, errors = products.mean(axis=1), products.std(axis=1) / np.sqrt(values.size)
        chance = np.where(np.abs(means) < _SIGNIFICANT * errors, means, 0)
        return values - chance[0] - chance[1:] @ self.columns
