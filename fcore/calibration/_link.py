"""The link from an ensemble to a mean and a variance, with coefficients for each lead.

m        = bend_into_support(a0 + a1 mean + the mean's regressors)
variance = (c + d spread^2) exp(the variance's regressors)
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core import Array, listed, require
from ..data import Archive
from ..models import Model
from ._predictors import Columns, Predictors


def bend_into_support(x: Array, support: tuple[float, float], margin: float) -> tuple[Array, Array]:
    """x, bent away from a bound once it is within ``margin`` of it, and the slope of that map."""
    slope = np.ones(())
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
class Link:
    """All that is needed to turn ensembles into (m, V)."""

    coefficients: pd.DataFrame
    predictors: Predictors
    margin: float  # see `bend_into_support`
    span: tuple[float, float]  # the least and greatest ensemble mean in training

    def state(self, archive: Archive, model: Model) -> tuple[Array, Array]:
        """m and V for each row of an archive that the fit has not seen."""
        known = self.coefficients.index
        unseen = sorted(set(archive.leads) - set(known))
        require(
            not unseen,
            f"the fit has not seen lead {listed(unseen)} h, only {listed(known, 20)} h; "
            "use archive.select(leads=...), or fit those leads too",
        )
        return self.apply(archive, self.predictors.columns(archive), model)

    def apply(self, archive: Archive, columns: Columns, model: Model) -> tuple[Array, Array]:
        """m and V, given the archive's regressors."""
        row = self.coefficients.index.get_indexer(archive.lead)
        at = {name: values.to_numpy()[row] for name, values in self.coefficients.items()}
        effects = {"mean": np.zeros(len(archive)), "variance": np.zeros(len(archive))}
        for name, values in columns.items():
            effects[name.partition(":")[0]] += at[name] * values
        linear = at["a0"] + at["a1"] * archive.mean + effects["mean"]
        m, _ = bend_into_support(linear, model.support, self.margin)
        variance = (at["c"] + at["d"] * archive.variance) * bounded_exp(effects["variance"])
        return m, model.uncertainty(m, variance)
