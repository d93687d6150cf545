"""The link as a function of one vector of coefficients, theta, in standard units.

In standard units, errors have size 1 and so has each regressor. One prior and one stopping rule
then suit any archive. Four linear forms in theta give the moments:

    m        = bend_into_support(least squares + unit * shift)
    variance = unit^2 (exp(log_c) + exp(log_d) spread) exp(log_scale)

theta holds a row for each name in `Regression.terms`, with a value for each lead.
"""

import math
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._core import Array, require
from ._cases import winsorise
from ._link import bend_into_support, bounded_exp
from ._predictors import Columns

_LEAST_C = 1e-5  # keeps a forecast with no spread from being a point mass


@dataclass(frozen=True, eq=False)
class Sample:
    """Forecasts with known outcomes. A weight says how many independent cases a row is worth."""

    lead: Array
    hour: Array
    obs: Array
    mean: Array
    variance: Array
    still_open: Array
    weight: Array
    regressors: Columns

    def take(self, rows: Array) -> "Sample":
        names = [field.name for field in fields(self) if field.name != "regressors"]
        regressors = {name: values[rows] for name, values in self.regressors.items()}
        return Sample(**{name: getattr(self, name)[rows] for name in names}, regressors=regressors)


class Moments(NamedTuple):
    """m and the variance of each case, and their slopes in the linear forms."""

    m: Array
    variance: Array
    m_by_shift: Array
    log_variance_by_log_c: Array
    log_variance_by_log_d: Array


class Regression:
    """Without ``fit_mean``, m stays at least squares, and the sample must have a single lead."""

    def __init__(
        self, sample: Sample, support: tuple[float, float], margin: float, fit_mean: bool = True
    ) -> None:
        self.sample, self.support, self.margin = sample, support, margin
        self.leads, self.lead_index = np.unique(sample.lead, return_inverse=True)

        # One wild outcome must not set the start and the units.
        obs = winsorise(sample.obs) if fit_mean else sample.obs
        self.a0, self.a1 = _least_squares(sample.mean, obs, sample.weight)
        self.base = self.a0 + self.a1 * sample.mean
        self.unit = math.sqrt(np.mean((obs - self.base) ** 2))
        require(
            self.unit > 1e-9 * np.abs(sample.obs).max(),
            "the outcomes are a linear function of the forecasts: there is no error to fit",
        )
        self.errors = (obs - self.base) / self.unit
        self.centre = sample.mean.mean()
        self.spread_unit = sample.variance.mean() or np.inf
        self.spread = sample.variance / self.spread_unit

        measured = {"a1": sample.mean - self.centre, **sample.regressors}
        self.sizes = {name: _size(values) for name, values in measured.items()}
        self.columns = {name: values / self.sizes[name] for name, values in measured.items()}
        self.columns |= dict.fromkeys(["a0", "c", "d"], np.ones(obs.size))

        in_mean = [name for name in sample.regressors if name.startswith("mean:")]
        in_mean = ["a0", "a1", *in_mean] if fit_mean else []
        in_variance = [name for name in sample.regressors if name.startswith("variance:")]
        self.terms = [*in_mean, "c", "d", *in_variance]
        self.shift = self._linear_form(in_mean)
        self.log_c = self._linear_form(["c"])
        self.log_d = self._linear_form(["d"])
        self.log_scale = self._linear_form(in_variance)

    def _linear_form(self, names: list[str]) -> sparse.csr_array:
        """The matrix that sums these terms, each case with the coefficients of its own lead."""
        n, width = self.lead_index.size, len(names)
        values = np.reshape([self.columns[name] for name in names], (width, n)).T
        firsts = self.leads.size * np.array([self.terms.index(name) for name in names], dtype=int)
        places = self.lead_index[:, None] + firsts
        shape = n, len(self.terms) * self.leads.size
        return sparse.csr_array((values.ravel(), places.ravel(), width * np.arange(n + 1)), shape)

    def moments(self, theta: Array) -> Moments:
        linear = self.base + self.unit * (self.shift @ theta)
        m, bend = bend_into_support(linear, self.support, self.margin)
        positive = bounded_exp(theta)
        steady, from_spread = self.log_c @ positive, self.log_d @ positive * self.spread
        total = _LEAST_C + steady + from_spread
        variance = self.unit**2 * total * bounded_exp(self.log_scale @ theta)
        return Moments(m, variance, self.unit * bend, steady / total, from_spread / total)

    def gradient(self, at: Moments, by_m: Array, by_log_variance: Array) -> Array:
        """The chain rule: from the slopes of each case's loss to that of their sum in theta."""
        return (
            self.shift.T @ (by_m * at.m_by_shift)
            + self.log_c.T @ (by_log_variance * at.log_variance_by_log_c)
            + self.log_d.T @ (by_log_variance * at.log_variance_by_log_d)
            + self.log_scale.T @ by_log_variance
        )

    def curvature(self, at: Moments, in_m: Array, in_log_variance: Array) -> Array:
        """The same for second derivatives, as in the method of Gauss and Newton."""
        root_m, root_variance = np.sqrt(in_m), np.sqrt(in_log_variance)
        of_m = sparse.diags_array(root_m * at.m_by_shift) @ self.shift
        of_variance = (
            sparse.diags_array(root_variance * at.log_variance_by_log_c) @ self.log_c
            + sparse.diags_array(root_variance * at.log_variance_by_log_d) @ self.log_d
            + sparse.diags_array(root_variance) @ self.log_scale
        )
        return (of_m.T @ of_m + of_variance.T @ of_variance).toarray()

    def lead_means(self, values: Array) -> Array:
        return np.bincount(self.lead_index, values) / np.bincount(self.lead_index)

    def start(self) -> Array:
        """Least squares for each lead's mean, and half of its error variance for c and for d."""
        theta = {name: np.zeros(self.leads.size) for name in self.terms}
        errors = self.errors.copy()
        if "a0" in theta:
            line = np.column_stack([self.columns["a0"], self.columns["a1"]])
            for i in range(self.leads.size):
                rows = self.lead_index == i
                best = np.linalg.lstsq(line[rows], errors[rows], rcond=1e-3)[0]
                theta["a0"][i], theta["a1"][i] = best
                errors[rows] -= line[rows] @ best
        half = np.maximum(self.lead_means(errors**2) / 2, 1e-6)
        theta["c"] = np.log(half)
        theta["d"] = np.log(half / np.maximum(self.lead_means(self.spread), 1e-3))
        return np.concatenate(list(theta.values()))

    def table(self, theta: Array) -> pd.DataFrame:
        """The coefficients in the archive's own units."""
        rows = dict(zip(self.terms, theta.reshape(len(self.terms), -1), strict=True))
        more_slope = self.unit * rows.get("a1", 0.0) / self.sizes["a1"]
        table = {
            "a0": self.a0 + self.unit * rows.get("a0", 0.0) - more_slope * self.centre,
            "a1": self.a1 + more_slope,
            "c": self.unit**2 * (bounded_exp(rows["c"]) + _LEAST_C),
            "d": self.unit**2 * bounded_exp(rows["d"]) / self.spread_unit,
        }
        for name in self.sample.regressors:
            unit = self.unit if name.startswith("mean:") else 1.0
            table[name] = unit * rows[name] / self.sizes[name]
        return pd.DataFrame(table, index=pd.Index(self.leads, name="lead"))


def _least_squares(x: Array, y: Array, weights: Array) -> tuple[float, float]:
    """The intercept and the slope."""
    x_mean, y_mean = np.average(x, weights=weights), np.average(y, weights=weights)
    if not np.ptp(x):
        return y_mean, 0.0
    slope = weights @ ((x - x_mean) * (y - y_mean)) / (weights @ (x - x_mean) ** 2)
    return y_mean - slope * x_mean, slope


def _size(values: Array) -> float:
    """The root mean square; infinite for a constant, which then gets no coefficient."""
    return math.sqrt(np.mean(values**2)) if np.ptp(values) else math.inf
