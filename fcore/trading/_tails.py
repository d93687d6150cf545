"""Is a problem's expected utility finite, and do outcomes that a solver never sees decide it?

A grid stops at five standard scores, and a simulation sooner. With a production that has no bound
and a law with heavy tails, what lies beyond can outweigh all the rest, and the optimum of the
truncated problem then means nothing. So we weigh each far outcome by its disutility, out to the
least probability that a double can hold. An outcome that brings a ``surplus`` of production, over
that at the forecast, adds to the expected disutility the term::

    chance exp(alpha (penalty - price surplus + alpha var(price) surplus^2 / 2))

The verdict is *infinite* if the terms are still growing at the end, and *decisive* if those beyond
a solver's reach add 5% to the rest. `solve` refuses the first, and warns of the second. This guard
is not in the paper, whose turbine has a capacity, and it changes no policy.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import logsumexp

from .._core import Array
from ..models import Bounded, outcome_of, without_bounds
from ._market import cost_per_MWh, produced
from ._problem import Problem, penalties_of, production_at, training_days, training_penalty

Verdict = Literal["light", "decisive", "infinite"]
_LEAST_LOG_CHANCE = -690.0
_UNSEEN = math.log(1e-7)  # the log probability beyond a solver's reach
_RATIO = 1.2  # between the distances of neighbouring outcomes from the mean
_DAYS = 400


class Stakes(NamedTuple):
    """What one MWh of unforeseen production is worth, in EUR."""

    price: float
    price_variance: float
    short: float
    long: float


def weigh_tails(problem: Problem) -> Verdict:
    """The worse of the verdicts on the low outcomes and on the high."""
    if not problem.V0:
        return "light"
    stakes = _stakes(problem)
    limits = problem.model.limits if isinstance(problem.model, Bounded) else (-math.inf, math.inf)
    verdicts = [
        _weigh_side(problem, stakes, side, endless=math.isinf(limit))
        for side, limit in zip((-1, 1), limits, strict=True)
    ]
    if "infinite" in verdicts:
        return "infinite"
    return "decisive" if "decisive" in verdicts else "light"


def _stakes(problem: Problem) -> Stakes:
    """From a few simulated days, so that any price and any settlement will do."""
    days = training_days(problem, _DAYS, key=0)
    size = np.full(_DAYS, produced(problem.power, days.outcome).std() or 1.0)
    short, long = np.mean(cost_per_MWh(training_penalty(problem, days, key=0), size), axis=1)
    penalties = penalties_of(problem.settlement)
    if penalties.random:  # far errors meet far penalties
        short, long = np.quantile([penalties.short, penalties.long], 0.999, axis=1)
    return Stakes(days.price[:, -1].mean(), days.price[:, -1].var(), short, long)


def _far_outcomes(problem: Problem, side: int) -> tuple[Array, Array]:
    """Ever more distant outcomes on one side, and the log probability of being near each."""
    law = without_bounds(problem.model).predictive(np.array(problem.m0), np.array(problem.V0))
    nearest = abs(float(law.ppf(0.75) - law.ppf(0.25))) / 4 or 1e-9
    distances = nearest * _RATIO ** np.arange(1500)
    outcomes = problem.m0 + side * distances
    low, high = problem.model.support
    inside = (low < outcomes) & (outcomes < high)
    log_chances = law.logpdf(outcomes[inside]) + np.log(distances[inside] * math.log(_RATIO))
    possible = log_chances > _LEAST_LOG_CHANCE
    return outcome_of(problem.model, outcomes[inside][possible]), log_chances[possible]


@np.errstate(all="ignore")
def _weigh_side(problem: Problem, stakes: Stakes, side: int, endless: bool) -> Verdict:
    """``side`` is -1 or 1, and ``endless`` says that the outcome has no bound there."""
    alpha = problem.risk_aversion
    outcomes, log_chances = _far_outcomes(problem, side)
    if outcomes.size <= 2:
        return "light"
    try:
        power = np.asarray(problem.power(outcomes), dtype=float)
    except (ValueError, ArithmeticError, LookupError):  # a table, say, that does not go so far
        return "light"
    surplus = power - production_at(problem, np.array([problem.m0]))
    loss = np.maximum(-stakes.short * surplus, stakes.long * surplus) - stakes.price * surplus
    if alpha:  # an unforeseen surplus could not be hedged, so it bears all of the price's risk
        log_terms = log_chances + alpha * (loss + alpha * stakes.price_variance * surplus**2 / 2)
    else:
        log_terms = log_chances + np.log(np.abs(loss))
    known = ~np.isnan(log_terms)
    log_terms, log_chances, surplus = log_terms[known], log_chances[known], surplus[known]

    unseen = log_chances < _UNSEEN
    if unseen.sum() < 2 or unseen.all():
        return "light"
    log_seen = logsumexp(log_terms[~unseen])
    if alpha:  # the outcomes near the forecast add about 1
        log_seen = np.logaddexp(log_seen, 0)
    unbounded = abs(surplus[-1]) > 1.05 * abs(surplus[-2]) or np.isinf(surplus[-1])
    growing = log_terms[-1] > log_seen and log_terms[-1] >= log_terms[-2]
    if endless and unbounded and growing:
        return "infinite"
    if alpha and logsumexp(log_terms[unseen]) > log_seen + math.log(0.05):
        return "decisive"
    return "light"
