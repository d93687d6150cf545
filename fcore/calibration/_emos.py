"""The regression from an ensemble to a mean and a variance, and its estimation.

    m        = inside(a0 + a1 mean + predictors)
    variance = (c + d spread^2) exp(predictors)

Estimation is in standard units, with one row of coefficients for each lead.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from .._core import Array, InputError, require
from ..models import Law, Model
from ._predictors import DOUBTFUL, Columns, tamed

Score = Callable[[Law, Array], Array]
_STEP = 1e-6
_LEAST_C = 1e-5  # in standard units: keeps a forecast with no spread from being a point mass
MAX_ITERATIONS = 500
# Standard deviations of the prior, in standard units, chosen by validation on data before 2020.
_BETWEEN_LEADS, _OWN_LEAD, _DOUBTFUL, _TRUSTED, _LOG_B = 0.2, 0.06, 0.08, 0.5, 1.0


def inside(x: Array, support: tuple[float, float], margin: float) -> tuple[Array, Array]:
    """x, bent away from a bound once it is within ``margin`` of it, and the slope of that map."""
    slope: Any = 1.0
    for bound, side in zip(support, (1, -1), strict=True):
        if math.isfinite(bound):
            gap = side * (x - bound)
            bend = margin / (2 * margin - np.minimum(gap, margin))
            x = np.where(gap < margin, bound + side * margin * np.maximum(bend, 1e-6), x)
            slope = slope * bend**2
    return x, slope


def bounded_exp(x: Array) -> Array:
    return np.exp(np.clip(x, -30, 30))


@dataclass(frozen=True, eq=False)
class Cases:
    """Forecasts with known outcomes. A weight says how many independent cases a row is worth."""

    lead: Array
    hour: Array
    obs: Array
    mean: Array
    variance: Array
    weight: Array
    in_mean: Columns
    in_variance: Columns

    def take(self, rows: Array) -> "Cases":
        def cut(field: Any) -> Any:
            return (
                {k: x[rows] for k, x in field.items()} if isinstance(field, dict) else field[rows]
            )

        return Cases(*map(cut, vars(self).values()))


def uncertain(obs: Array, mean: Array, variance: Array) -> Array:
    """False where a forecast already was the outcome, which would make the likelihood unbounded."""
    return (variance > 0) | (obs != mean) | (obs == 0)


def least_squares(cases: Cases) -> tuple[float, float]:
    x, y = (np.average(z, weights=cases.weight) for z in (cases.mean, cases.obs))
    scatter = cases.weight @ (cases.mean - x) ** 2
    slope = (
        cases.weight @ ((cases.mean - x) * (cases.obs - y)) / scatter if np.ptp(cases.mean) else 0.0
    )
    return y - slope * x, slope


def _standardised(columns: Columns, n: int) -> tuple[Array, Array]:
    block = np.column_stack([*columns.values()]) if columns else np.empty((n, 0))
    units = np.sqrt(np.mean(block**2, axis=0))
    units[np.ptp(block, axis=0) == 0] = np.inf  # a constant predictor gets no coefficient
    return block / units, units


def _descend(objective: Callable[[Array], tuple[float, Array]], size: int, name: str) -> Array:
    """Minimise from 0, in units of about a standard error."""
    options = {"gtol": 0.005, "ftol": 0, "maxiter": MAX_ITERATIONS, "maxcor": 30}
    x, best = np.zeros(size), math.inf
    for _ in range(6):
        # A search can stall where a very sharp forecast hits its outcome: restart until none gains.
        result = optimize.minimize(objective, x, jac=True, method="L-BFGS-B", options=options)
        flat = np.abs(result.jac).max() < 0.05
        if np.isfinite(result.fun) and (flat or best - result.fun < 0.02):
            return result.x
        x, best = result.x, result.fun
    raise InputError(
        f"the fit of {name} did not converge. Look for wild outcomes or forecasts, or try "
        "fewer predictors, more shrinkage or another model"
    )


class Regression:
    """The penalised score of a set of cases, as a function of all the coefficients."""

    def __init__(
        self, cases: Cases, model: Model, score: Score, margin: float, fixed_mean: bool = False
    ) -> None:
        self.cases, self.model, self.score, self.margin = cases, model, score, margin
        self.leads, self.row = np.unique(cases.lead, return_inverse=True)
        # One wild outcome must not set the start and the units. A fixed mean is least squares.
        self.tame = cases.obs if fixed_mean else tamed(cases.obs)
        self.a0, self.a1 = least_squares(replace(cases, obs=self.tame))
        self.base, self.centre, n = (
            self.a0 + self.a1 * cases.mean,
            cases.mean.mean(),
            cases.obs.size,
        )
        self.unit = math.sqrt(np.mean((self.tame - self.base) ** 2))
        require(
            self.unit > 1e-9 * np.abs(cases.obs).max(),
            "the outcomes are a linear function of the forecasts: there is no error to fit",
        )
        linear = (
            {}
            if fixed_mean
            else {"a0": np.ones(n), "a1": cases.mean - self.centre, **cases.in_mean}
        )
        self.X, self.x_units = _standardised(linear, n)
        self.X[:, :1], self.x_units[:1] = 1, 1
        self.Z, self.z_units = _standardised(cases.in_variance, n)
        self.spread_unit = cases.variance.mean() or np.inf
        self.spread = cases.variance / self.spread_unit
        self.shape = (self.leads.size, self.X.shape[1] + 2 + self.Z.shape[1])
        self.uncertain = uncertain(cases.obs, cases.mean, cases.variance)
        self.has_b = hasattr(model, "b")

    def moments(self, theta: Array) -> tuple[Array, Array, Array]:
        """m, the variance, and the slopes of m, then of the log variance, in their coefficients."""
        rows, p = theta[self.row], self.X.shape[1]
        linear = self.base + self.unit * np.einsum("ij,ij->i", self.X, rows[:, :p])
        m, slope = inside(linear, self.model.support, self.margin)
        c, d = bounded_exp(theta[:, p : p + 2])[self.row].T
        total = _LEAST_C + c + d * self.spread
        variance = (
            self.unit**2 * total * bounded_exp(np.einsum("ij,ij->i", self.Z, rows[:, p + 2 :]))
        )
        slopes = [
            self.X * np.reshape(self.unit * slope, (-1, 1)),
            c / total,
            d * self.spread / total,
            self.Z,
        ]
        return m, variance, np.column_stack(slopes)

    def scores(self, m: Array, variance: Array, log_b: float) -> Array:
        model = self.with_b(log_b)
        return self.score(model.predictive(m, model.uncertainty(m, variance)), self.cases.obs)

    def with_b(self, log_b: float) -> Any:
        model: Any = self.model
        b = 1 / math.hypot(float(bounded_exp(np.asarray(-log_b))), 1 / model.largest_b)
        return replace(model, b=b) if self.has_b else model

    def start(self) -> Array:
        """Least squares for the mean, and half of each lead's error variance for c and for d."""
        theta, p = np.zeros(self.shape), self.X.shape[1]
        errors = (self.tame - self.base) / self.unit
        for i in range(self.leads.size):
            rows = self.row == i
            theta[i, : min(p, 2)] = np.linalg.lstsq(self.X[rows, :2], errors[rows], rcond=1e-3)[0]
            half = max(np.mean((errors[rows] - self.X[rows] @ theta[i, :p]) ** 2) / 2, 1e-6)
            theta[i, p : p + 2] = np.log([half, half / max(self.spread[rows].mean(), 1e-3)])
        return theta

    def penalty(self, shrinkage: float) -> Array:
        """The precision of a normal prior on the coefficients, in the order of ``theta.T``.

        A coefficient is alike at leads that are close, or that fall at the same hour of the day,
        and a predictor's is near 0. With no shrinkage, the prior only keeps the fit finite.
        """
        if not shrinkage:
            return np.eye(math.prod(self.shape)) / 10**2
        dial = np.exp(2j * np.pi * self.cases.hour / 24)
        dial = pd.Series(dial).groupby(self.row).mean().to_numpy()
        position = self.leads / (np.ptp(self.leads) or 1)
        alike = sum(np.exp(-(np.abs(x - x[:, None]) ** 2)) for x in (position, dial))
        varying = _BETWEEN_LEADS**2 * alike + _OWN_LEAD**2 * np.eye(self.leads.size)

        def predictor(name: str) -> Array:
            # All leads forecast the same outcomes, so they are not that many times the evidence.
            size = _DOUBTFUL**2 / self.leads.size if name in DOUBTFUL else _TRUSTED**2
            return size * (1 + varying)

        blocks = [100 + varying] * 2 + [*map(predictor, self.cases.in_mean)]
        blocks += [4 + 4 * varying] * 2 + [*map(predictor, self.cases.in_variance)]
        return shrinkage * linalg.block_diag(*map(np.linalg.inv, blocks))

    def minimise(
        self, shrinkage: float, in_units: bool, held_b: float | None = None
    ) -> tuple[Array, float]:
        """The best coefficients and log b. ``in_units``: the score has the outcome's unit."""
        theta, penalty, p = self.start(), self.penalty(shrinkage), self.X.shape[1]
        m, variance, slopes = self.moments(theta)
        free_b = self.has_b and held_b is None
        log_b = (
            self._typical_b(float(np.median(m)), float(np.median(variance)))
            if free_b
            else held_b or 0.0
        )
        sd = np.sqrt(pd.Series(variance).groupby(self.row).transform("mean").to_numpy())
        # In these weights a CRPS has the curvature of a log likelihood, so one prior suits both.
        weight = self.cases.weight * (math.sqrt(math.pi) / sd if in_units else self.uncertain)
        b_precision = 1 / (_LOG_B if shrinkage else 10) ** 2

        # Steps are taken in units of the standard errors that a normal law would give.
        information = np.zeros(self.shape[::-1] * 2)
        slopes[:, :p] /= np.sqrt(variance)[:, None]
        slopes[:, p:] /= 2 if in_units else math.sqrt(2)
        for i in range(self.leads.size):
            rows = self.row == i
            block = slopes[rows].T * self.cases.weight[rows] @ slopes[rows]
            block[:p, p:] = block[p:, :p] = 0
            information[:, i, :, i] = block
        root = linalg.cholesky(information.reshape(penalty.shape) + penalty)
        b_unit = 1 / math.sqrt(self.cases.weight.sum() / 100 + b_precision)

        def unpack(x: Array) -> tuple[Array, float]:
            move = linalg.solve_triangular(root, x[:-1]).reshape(self.shape[::-1]).T
            return theta + move, log_b + b_unit * x[-1]

        def objective(x: Array) -> tuple[float, Array]:
            # The chain rule is exact. Only a law's three arguments are differenced, for all cases
            # at once, so a gradient costs four scores however many coefficients there are.
            now, shape = unpack(x)
            m, variance, slopes = self.moments(now)
            value = self.scores(m, variance, shape)
            low, high = self.model.support
            step = _STEP * np.minimum(np.sqrt(variance), np.minimum(m - low, high - m))
            step = np.maximum(step, 4 * np.spacing(abs(m)))
            by_m = (self.scores(m + step, variance, shape) - value) / ((m + step) - m)
            by_variance = (self.scores(m, variance * (1 + _STEP), shape) - value) / _STEP
            by_b = (
                weight @ (self.scores(m, variance, shape + _STEP) - value) / _STEP if free_b else 0
            )
            slopes[:, :p] *= (weight * by_m)[:, None]
            slopes[:, p:] *= (weight * by_variance)[:, None]
            gradient = np.concatenate([np.bincount(self.row, column) for column in slopes.T])
            pull = penalty @ now.T.ravel()
            total = weight @ value + (now.T.ravel() @ pull + b_precision * (shape - log_b) ** 2) / 2
            gradient = linalg.solve_triangular(root, gradient + pull, trans="T")
            return total, np.append(gradient, b_unit * (by_b + b_precision * (shape - log_b)))

        return unpack(_descend(objective, theta.size + 1, self.model.name))

    def table(self, theta: Array) -> pd.DataFrame:
        """The coefficients in the archive's own units."""
        p = self.X.shape[1]
        linear = theta[:, :p] * self.unit / self.x_units if p else np.zeros((len(theta), 2))
        c, d = self.unit**2 * bounded_exp(theta[:, p : p + 2]).T
        table = {
            "a0": self.a0 + linear[:, 0] - linear[:, 1] * self.centre,
            "a1": self.a1 + linear[:, 1],
            "c": c + _LEAST_C * self.unit**2,
            "d": d / self.spread_unit,
        }
        for prefix, names, block in [
            ("mean", self.cases.in_mean, linear[:, 2:]),
            ("variance", self.cases.in_variance, theta[:, p + 2 :] / self.z_units),
        ]:
            table |= {f"{prefix}:{name}": x for name, x in zip(names, block.T, strict=True)}
        return pd.DataFrame(table, index=pd.Index(self.leads, name="lead"))

    def _typical_b(self, m: float, variance: float) -> float:
        """The log b of mildly heavy tails: quartiles 8% closer than as b tends to 0.

        This is where the search starts and the prior is centred, whatever unit b has.
        """

        def quartiles(log_b: float) -> float:
            model = self.with_b(log_b)
            law = model.predictive(m, model.uncertainty(np.asarray(m), np.asarray(variance)))
            return float(law.ppf(0.75) - law.ppf(0.25))

        target = 0.92 * quartiles(-25)
        if not quartiles(25) < target:
            return math.log(getattr(self.model, "b", 1.0))
        return optimize.brentq(lambda log_b: quartiles(log_b) - target, -25, 25, xtol=1e-6)
