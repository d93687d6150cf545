"""The score that a fit minimises, as a function of m, the variance and log b."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize

from .._core import Array
from ..models import Cut, Law, Model, shape_of, with_shape
from ..scoring import censored_crps, log_score

_NUDGE = 1e-6
_LEAST_MASS = 1e-300  # at a bound, so that the loss stays finite


class Slopes(NamedTuple):
    """Each case's score, and its derivatives."""

    score: Array
    by_m: Array
    by_log_variance: Array
    by_log_b: Array


def model_at(model: Model, log_b: float) -> Model:
    """The model with ``b = exp(log_b)``, levelled off below its largest b."""
    if shape_of(model) is None:
        return model
    inverse = math.exp(-min(max(log_b, -30), 30))
    return with_shape(model, 1 / math.hypot(inverse, 1 / model.largest_b))


@dataclass(frozen=True, eq=False)
class Loss:
    """Minus the log density, or the CRPS, with outcomes below ``calm`` censored.

    With ``bounds``, which are on the scale of X, it is the score of X cut off there.
    """

    model: Model
    kind: Literal["logpdf", "crps"]
    calm: float | None
    bounds: tuple[Array, Array] | None = None

    def law(self, m: Array, variance: Array, log_b: float) -> Law:
        uncut = self._uncut(m, variance, log_b)
        return Cut(uncut, *self.bounds) if self.bounds else uncut

    def _uncut(self, m: Array, variance: Array, log_b: float) -> Law:
        model = model_at(self.model, log_b)
        return model.predictive(m, model.uncertainty(m, variance))

    def scores(self, m: Array, variance: Array, log_b: float, y: Array) -> Array:
        law = self.law(m, variance, log_b)
        if self.kind == "crps":
            return censored_crps(law, y, self.calm)
        scores = log_score(law, y, self.calm)
        if self.bounds is None:
            return scores
        at_bound = (y <= self.bounds[0]) | (y >= self.bounds[1])
        return np.where(at_bound, np.minimum(scores, -math.log(_LEAST_MASS)), scores)

    def slopes(self, m: Array, variance: Array, log_b: float, y: Array, free_b: bool) -> Slopes:
        """Nudge each argument in turn, for all cases at once."""
        score = self.scores(m, variance, log_b, y)

        def change(m: Array, variance: Array, log_b: float) -> Array:
            return self.scores(m, variance, log_b, y) - score

        low, high = self.model.support
        room = np.minimum(np.sqrt(variance), np.minimum(m - low, high - m))
        higher = m + np.maximum(_NUDGE * room, 1e-15 * np.abs(m))
        return Slopes(
            score,
            by_m=change(higher, variance, log_b) / (higher - m),
            by_log_variance=change(m, variance * (1 + _NUDGE), log_b) / _NUDGE,
            by_log_b=change(m, variance, log_b + _NUDGE) / _NUDGE if free_b else np.zeros(m.size),
        )

    def typical_log_b(self, m: Array, variance: Array) -> float:
        """The log b of mildly heavy tails: quartiles 8% closer than as b tends to 0.

        This is where the search starts and the prior is centred, whatever unit b has.
        """

        def width(log_b: float) -> float:
            low, high = self._uncut(m, variance, log_b).ppf(np.array([0.25, 0.75]))
            return float(high - low)

        target = 0.92 * width(-25)
        if not width(25) < target:
            return math.log(shape_of(self.model) or 1.0)
        return optimize.brentq(lambda log_b: width(log_b) - target, -25, 25, xtol=1e-6)
