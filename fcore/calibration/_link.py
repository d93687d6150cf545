"""Apply fitted coefficients to an archive."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core import Array, listed, require
from ..data import Archive, looks_like_two_scales
from ..models import Model
from . import _predictors as predictors
from ._emos import bounded_exp, inside
from ._settings import Settings


@dataclass(frozen=True, eq=False)
class Link:
    """All that is needed to turn ensembles into (m, V)."""

    coefficients: pd.DataFrame
    centres: dict[str, float]  # each predictor's mean in training
    scales: pd.DataFrame  # see `error_scales`
    margin: float  # see `inside`
    span: tuple[float, float]  # the least and greatest ensemble mean in training

    def state(self, archive: Archive, model: Model, settings: Settings) -> tuple[Array, Array]:
        known = self.coefficients.index
        unseen = sorted(set(archive.leads) - set(known))
        require(
            not unseen,
            f"the fit has not seen lead {listed(unseen)} h, only {listed(known, 20)} h; "
            "use archive.select(leads=...), or fit those leads too",
        )
        mean, row = archive.mean, known.get_indexer(archive.lead)
        apart = mean.min() > self.span[1] + 100 or mean.max() < self.span[0] - 100
        require(
            not (apart and looks_like_two_scales(np.array([*self.span, mean.min(), mean.max()]))),
            f"the fit saw forecasts near {np.mean(self.span):.0f} and these are near "
            f"{mean.mean():.0f}: is that kelvin against Celsius?",
        )

        def coefficient(name: str) -> Array:
            return self.coefficients[name].to_numpy()[row]

        def effect(prefix: str, names: tuple[str, ...]) -> Array:
            total = np.zeros(len(archive))
            for name, x in predictors.columns(
                archive, names, self.scales, prefix == "variance"
            ).items():
                total += coefficient(f"{prefix}:{name}") * (x - self.centres[f"{prefix}:{name}"])
            return total

        linear = coefficient("a0") + coefficient("a1") * mean + effect("mean", settings.predictors)
        m = inside(linear, model.support, self.margin)[0]
        variance = coefficient("c") + coefficient("d") * archive.variance
        variance = variance * bounded_exp(effect("variance", settings.variance_predictors))
        return m, model.uncertainty(m, variance)
