"""Seeded trading problems of many sizes and shapes, and what any policy for them must beat."""

from dataclasses import dataclass

import numpy as np

import fcore
from fcore.trading import Policy, PowerCurve, Price, Problem, Settlement

SHARES = [0, 0.03, 0.08, 0.16, 0.27, 0.42, 0.6, 0.78, 0.92, 0.98, 1]


def problem_for(seed):
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def one_of(*options):
        return options[rng.integers(len(options))]

    size = between(1e-3, 1e3)  # MW
    shape = ("slope", "plateau", "cut-out", "calm", "base load", "heating")[seed % 6]
    if shape in ("base load", "heating"):
        m0, sd = (1000, between(10, 80)) if shape == "base load" else (rng.uniform(5, 17), 2)
        base = size * (1 if shape == "base load" else 0.4)

        def power(x):
            return -base * (x / 1000 if shape == "base load" else 1 + np.maximum(15 - x, 0) / 10)

        limits = (-2 * size, 0)
    else:
        m0 = {"slope": 8, "plateau": 15, "cut-out": 23, "calm": 2.8}[shape] * rng.uniform(0.9, 1.1)
        sd, limits = m0 * between(0.08, 0.3), (0, size)
        power = PowerCurve(range(3, 14), SHARES, size, cut_out=25)
    real = [fcore.Normal(), fcore.StudentT(between(0.2, 1.5)), fcore.NIG(sd * between(0.2, 1.5))]
    positive = [fcore.LogNormal(), fcore.LogGH(between(0.2, 3)), fcore.LogNIG(between(0.03, 0.6))]
    model = [*real, *positive][seed // 6 % 6]
    leads = one_of([24, 18, 12, 6], [24, 6], [24, 12, 2], [12])
    risk_aversion, volatility = one_of(0, between(1e-3, 2e-2) / size), one_of(0, between(0.5, 5))
    limits = one_of(None, limits)
    drift = one_of(0, 0, rng.uniform(-0.2, 0.2)) if limits or risk_aversion * volatility else 0
    return Problem(
        model=model,
        clock=fcore.Clock([one_of(0, leads[-1]), 24], between(0.12, 0.3)),
        m0=m0,
        V0=float(model.uncertainty(m0, sd**2)),
        leads=leads,
        price=Price(one_of(-10, 40, 150), drift, volatility, rng.uniform(-0.5, 0)),
        power=power,
        settlement=Settlement(between(5, 100), between(5, 30)),
        risk_aversion=risk_aversion,
        cost=one_of(0, between(0.1, 2) * np.linspace(0.5, 2, len(leads))),
        limits=limits,
        held=one_of(0, float(np.clip(power(np.array(m0)), *limits or (-np.inf, np.inf)))),
    )


@dataclass(frozen=True)
class Newsvendor(Policy):
    """At every trade, move to the best quantile of the production, were this the last."""

    market: Problem

    def position(self, step, price, m, V, held):
        market, settlement = self.market, self.market.settlement
        level = settlement.long / (settlement.short + settlement.long)
        law = market.model.predictive(m, V)
        ends = np.sort([market.power(law.ppf(level)), market.power(law.ppf(1 - level))], axis=0)
        return np.clip(ends[int(level > 0.5)], *market.limits or (-np.inf, np.inf))
