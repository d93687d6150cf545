"""The three steps of Tankov and Tinsi, which are ``calibrate(method="paper")``.

At each lead, a raw forecast with the mean x and the variance s^2 gives

    m = a0 + a1 x,    variance = c + d s^2.

1. At each lead, fit a0 and a1 by least squares. Then fit c, d and a provisional b by likelihood.
2. The model has only one b. Hold the rest, and maximise the likelihood of all leads together.
3. Estimate rho from successive forecasts of one outcome, (m, V) and then (m', V'). The time
   ``theta = rho^2 hours`` passes between them, and leaves the share ``exp(-decay theta)`` of V:

       E[V' / V]                      = exp(-decay theta)    for a real outcome,
       E[1 + 2 decay log(m' / m) / V] = exp(-decay theta)    for a positive one.

The chapter "The paper's three steps" derives these. Two things here are not in the paper. Cases
have weights, which are 1 unless old ones are to fade or a bootstrap repeats them. And a calm counts
as half the threshold for calms.
"""

import math

import numpy as np
import pandas as pd
from scipy import optimize

from .._core import Array
from ..models import Model, shape_of
from ._cases import Cases, Sample, error_size, margin_of, require_some_width
from ._likelihood import best_c_d_and_b, log_likelihood, model_at
from ._link import Link, State, bend_into_support, moments
from ._pairs import Pairs, rho_by_lead


def three_steps(cases: Cases, model: Model) -> tuple[Model, Link, pd.DataFrame, State]:
    """The model with its b, the coefficients, rho, and the forecasts of the training archive."""
    sample = cases.sample()
    margin = margin_of(sample.obs)
    if cases.calm is not None:
        sample = sample._replace(obs=np.where(sample.obs < cases.calm, cases.calm / 2, sample.obs))

    leads = np.unique(sample.lead)
    rows = [step_1(sample.take(sample.lead == lead), model, margin) for lead in leads]
    table = pd.DataFrame(rows, pd.Index(leads, name="lead"))
    log_bs = table.pop("log_b")
    link = Link(table, margin, cases.span)

    if shape_of(model) is not None:
        table["b_step1"] = [shape_of(model_at(model, log_b)) for log_b in log_bs]
        model = step_2(sample, model, link, log_bs)

    state = link.state(cases.archive, model)
    require_some_width(cases, model.predictive(state.m, state.V), model)
    rho = rho_by_lead(cases, lambda pairs: step_3(pairs, model, state.m, state.V, cases.weights))
    return model, link, rho, state


def step_1(sample: Sample, model: Model, margin: float) -> dict[str, float]:
    """The coefficients of one lead."""
    a0, a1 = least_squares(sample.mean, sample.obs, sample.weight)
    line = a0 + a1 * sample.mean
    m, _ = bend_into_support(line, model.support, margin)
    c, d, log_b = best_c_d_and_b(sample, model, m, error_size(sample.obs, line) ** 2)
    return {"a0": a0, "a1": a1, "c": c, "d": d, "log_b": log_b}


def step_2(sample: Sample, model: Model, link: Link, log_bs: pd.Series) -> Model:
    """The model with one b for all leads, which is sought among those of step 1."""
    line, variance = moments(link.coefficients, sample.lead, sample.mean, sample.variance)
    m, _ = bend_into_support(line, model.support, link.margin)
    best = optimize.minimize_scalar(
        lambda log_b: -log_likelihood(sample, model, m, variance, log_b),
        bounds=(log_bs.min() - 0.1, log_bs.max() + 0.1),
        options={"xatol": 1e-3},
    )
    return model_at(model, best.x)


def step_3(pairs: Pairs, model: Model, m: Array, V: Array, weights: Array) -> float:
    """The theta between two leads. Noise can make it negative, or leave it undefined."""
    early, late = pairs
    if model.support == (0, math.inf):
        left = 1 + 2 * model.decay * np.log(m[late] / m[early]) / V[early]
    else:
        left = V[late] / V[early]
    share = np.average(left, weights=weights[late])
    return -math.log(share) / model.decay if share > 0 else math.nan


def least_squares(x: Array, y: Array, weights: Array) -> tuple[float, float]:
    """The intercept and the slope of the best line."""
    x_mean = np.average(x, weights=weights)
    y_mean = np.average(y, weights=weights)
    if not np.ptp(x):
        return y_mean, 0.0
    slope = weights @ ((x - x_mean) * (y - y_mean)) / (weights @ (x - x_mean) ** 2)
    return y_mean - slope * x_mean, slope
