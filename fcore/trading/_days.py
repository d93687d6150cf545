"""Simulate days of trading: the forecast, the price that reacts to it, and the outcome."""

import math
from dataclasses import replace
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._core import Array, Rng, Seed, count, generator, in_threads, one_each, require_memory
from ..models import checked_step, diffusion_of, outcome_of, step_with_news, without_bounds
from ._imbalance import Imbalance, Penalised, penalised
from ._market import PriceProcess, Scenarios, brownian

if TYPE_CHECKING:
    from ._problem import Problem

BLOCK = 1 << 15  # days that are drawn together, so that no result depends on the threads


class Stream(IntEnum):
    """Each has its own random numbers, so that no seed can score a policy on its training days."""

    TEST = 0
    TRAINING = 1
    TEST_SETTLEMENT = 2
    TRAINING_SETTLEMENT = 3


class Step(NamedTuple):
    """From one trade to the next, or from the last to delivery.

    Past the clock's end the price moves on without the forecast. ``overlap`` is the factor by which
    that weakens their correlation.
    """

    lead: float
    hours: float
    theta: float
    overlap: float


def steps_of(problem: "Problem") -> list[Step]:
    steps, clock = [], problem.clock
    for lead, following in zip(problem.leads, [*problem.leads[1:], 0.0], strict=True):
        hours, last_news = lead - following, max(following, clock.leads[0])
        theta = float(clock.theta(last_news) - clock.theta(lead))
        steps.append(
            Step(lead, hours, theta, math.sqrt((lead - last_news) / hours) if hours else 0.0)
        )
    if isinstance(problem.settlement, Imbalance):  # whose penalties hold the price's last move
        steps[-1] = steps[-1]._replace(hours=0.0, overlap=0.0)
    return steps


def entropy(seed: Seed) -> int:
    return int(generator(seed).integers(2**63))


def simulate_days(problem: "Problem", n_paths: int, key: int, stream: Stream) -> Scenarios:
    n, trades = count(n_paths, "n_paths"), len(problem.leads)
    require_memory(n * (3 * trades + 4), "n_paths")
    price, (m, V) = np.empty((trades + 1, n)), np.empty((2, trades, n))
    days = Scenarios(price.T, m.T, V.T, np.empty(n))
    if isinstance(problem.settlement, Imbalance):
        days = Penalised(**vars(days), short=np.empty(n), long=np.empty(n))

    def work(part: slice) -> None:
        for name, values in vars(simulate_block(problem, part, key, stream)).items():
            getattr(days, name)[part] = values

    in_threads(work, n, BLOCK)
    return days


def simulate_block(problem: "Problem", part: slice, key: int, stream: Stream) -> Scenarios:
    rng, n = np.random.default_rng([key, stream, part.start]), part.stop - part.start
    model, plain = without_bounds(problem.model), brownian(problem.price)
    price, m, V = np.empty((3, len(problem.leads) + 1, n))
    price[0], m[0], V[0] = problem.price.start, problem.m0, problem.V0
    for i, step in enumerate(steps_of(problem)):
        heeded = step.overlap and (plain is None or plain.correlation)
        if heeded or diffusion_of(model):
            m[i + 1], V[i + 1], news = step_with_news(model, m[i], V[i], step.theta, rng)
        else:  # the news of a reader's model is slow to find
            m[i + 1], V[i + 1] = checked_step(model, m[i], V[i], step.theta, rng)
            news = np.zeros(n)
        price[i + 1] = _next_price(problem.price, price[i], news, step, rng)
    outcome = m[-1]
    if problem.ending == "resolved":
        drawn = np.where(V[-1] > 0, model.predictive(m[-1], V[-1]).rvs(n, rng), m[-1])
        outcome = one_each(drawn, (n,), f"the law of {model.name}")
    days = Scenarios(price.T, m[:-1].T, V[:-1].T, outcome_of(problem.model, outcome))
    return with_penalties(problem, days, rng)


def with_penalties(problem: "Problem", days: Scenarios, rng: Rng) -> Scenarios:
    """The days with their random penalties, if the settlement has any and they lack them."""
    if isinstance(days, Penalised) or not isinstance(problem.settlement, Imbalance):
        return days
    last = problem.model.predictive(days.m[:, -1], days.V[:, -1])
    return penalised(problem.settlement, days, last, rng)


def _next_price(process: PriceProcess, price: Array, news: Array, step: Step, rng: Rng) -> Array:
    if plain := brownian(process):
        process = replace(plain, correlation=plain.correlation * step.overlap)
    elif not step.hours:  # a trade at delivery itself
        return price
    elif step.overlap < 1:
        news = step.overlap * news + math.sqrt(1 - step.overlap**2) * rng.standard_normal(news.size)
    moved = process.step(price.copy(), news, step.lead, step.hours, rng)
    return one_each(moved, price.shape, f"{type(process).__name__}.step")
