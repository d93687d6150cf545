import math
import subprocess
import sys
import tracemalloc
from pathlib import Path

import mpmath
import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import fcore
from fcore import NIG, InputError, LogGH, LogNIG, StudentT

FOUR = [StudentT, NIG, LogGH, LogNIG]
BY_NAME = {model.name: model for model in FOUR}
# Independent values: dense quadrature, with the density confirmed in 40 digits. Good to 1e-9.
REFERENCE = pd.read_csv(Path(__file__).with_name("laws.csv"))
PROBABILITIES = np.array([1e-6, 1e-4, 0.02, 0.3, 0.5, 0.8, 0.999, 1 - 1e-6])


def centred(family, b, V):
    """The law of the outcome about 0, or of the log outcome about log 1."""
    return family(b).predictive(1, V).log if family.support[0] == 0 else family(b).predictive(0, V)


def closed_form_logpdf(family, b, V, x):
    """The propositions' densities in 40 digits."""
    with mpmath.workdps(40):
        b, V, x = map(mpmath.mpf, (b, V, x))
        nu = 1 + 2 / b**2
        if family is StudentT:
            front = mpmath.gamma(nu + 0.5) / mpmath.gamma(nu) * b / (2 * mpmath.sqrt(mpmath.pi * V))
            density = front * (1 + x**2 * b**2 / (4 * V)) ** (-nu - 0.5)
        elif family is LogGH:
            root = mpmath.sqrt(V / b**2 + x**2 / 4)
            top = mpmath.asinh((nu + 0.5) / root)  # K by its integral: besselk stalls at order 2e4
            width = 1 / mpmath.sqrt(mpmath.hypot(nu + 0.5, root))
            grid = (top + width * k / 5 for k in range(-200, 100))
            bessel = sum(mpmath.exp((nu + 0.5) * t - root * mpmath.cosh(t)) for t in grid)
            front = b * mpmath.exp(-x / 2) / (mpmath.gamma(nu) * mpmath.sqrt(mpmath.pi * V))
            density = front * (V / (2 * b**2 * root)) ** (nu + 0.5) * bessel * width / 10
        else:
            beta, gamma = (-0.5, 1 / b + b / 2) if family is LogNIG else (0, 1 / b)
            alpha, delta = mpmath.hypot(gamma, beta), V / b
            r = mpmath.hypot(delta, x)
            front = alpha * delta * mpmath.exp(delta * gamma + beta * x) / (mpmath.pi * r)
            density = front * mpmath.besselk(1, alpha * r)
        return float(mpmath.log(density))


def slow_tails(family, b, V, x):
    """Both tails as a plain sum over 60,000 values of the variance still to come."""
    reach = min(45, 30 * b / math.sqrt(V if family in (NIG, LogNIG) else 1) * (1 + 3 * b))
    total = V * np.exp(np.linspace(-min(reach, 25), reach, 60_000))
    if family in (StudentT, LogGH):
        log_weight = -(1 + 2 / b**2) * np.log(total / V) - 2 * V / (b**2 * total)
    else:
        decay = 1 + b**2 / 2 if family is LogNIG else 1
        log_weight = -np.log(total) / 2 - (V - decay * total) ** 2 / (2 * b**2 * total)
    score = (x[:, None] + (total / 2 if family in (LogGH, LogNIG) else 0)) / np.sqrt(total)
    weight = special.softmax(log_weight)
    return special.ndtr(score) @ weight, special.ndtr(-score) @ weight


def crps_by_definition(law, x, scale, positive):
    """The integral of (F - step)^2, each side of x, in a variable that resolves peak and tails."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    total = 0.0
    for tail, end in [(law.cdf, -1e12), (law.sf, 200 if positive else 1e12)]:
        edges = np.linspace(np.arcsinh(x / scale), np.arcsinh(end / scale), 500)
        u = edges[:-1, None] + (edges[1] - edges[0]) * (nodes + 1) / 2
        points = scale * np.sinh(u)
        values = tail(points) ** 2 * scale * np.cosh(u) * (np.exp(points) if positive else 1)
        total += abs(edges[1] - edges[0]) / 2 * (values @ weights).sum()
    return total


def assert_accurate(family, b, V):
    law = centred(family, b, V)
    x = law.ppf(PROBABILITIES)
    exact = [closed_form_logpdf(family, b, V, value) for value in x]
    assert_allclose(law.logpdf(x), exact, rtol=0, atol=1e-8)
    cdf, sf = slow_tails(family, b, V, x)
    assert_allclose([law.cdf(x), law.sf(x)], [cdf, sf], rtol=1e-7)
    assert_allclose([cdf, sf], [PROBABILITIES, 1 - PROBABILITIES], rtol=1e-7)
    scale = x[5] - x[3]
    for value in x[[0, 2, 4, 5, 7]]:
        assert law.crps(value) == pytest.approx(crps_by_definition(law, value, scale, False), 1e-7)
        if family in (LogGH, LogNIG) and value > -30:
            expected = crps_by_definition(law, value, scale, True)
            assert family(b).predictive(1, V).crps(np.exp(value)) == pytest.approx(expected, 1e-7)


@pytest.mark.parametrize("row", list(REFERENCE.itertuples()), ids=lambda r: f"{r.model}-{r.y}")
def test_reference_values(row):
    law = BY_NAME[row.model](row.b).predictive(row.m, row.V)
    assert law.logpdf(row.y) == pytest.approx(row.logpdf, abs=1e-8)
    assert law.pdf(row.y) == pytest.approx(math.exp(row.logpdf), rel=1e-8)
    values = [law.cdf(row.y), law.sf(row.y), law.crps(row.y), law.ppf(row.cdf)]
    assert_allclose(values, [row.cdf, row.sf, row.crps, row.y], rtol=1e-8)
    if row.model.startswith("log"):
        assert law.log.crps(math.log(row.y)) == pytest.approx(row.crps_of_log, rel=1e-8)


@pytest.mark.parametrize("family", FOUR)
@pytest.mark.parametrize("b", [0.01, 3])
@pytest.mark.parametrize("large", [False, True])
@pytest.mark.slow
def test_accuracy_at_the_corners_of_the_range(family, b, large):
    assert_accurate(family, b, (2 if family.support[0] == 0 else 50) if large else 1e-3)


@pytest.mark.parametrize("family", FOUR)
@settings(max_examples=15)
@given(across_b=st.floats(0, 1), across_V=st.floats(0, 1))
@pytest.mark.slow
def test_accuracy_across_the_range(family, across_b, across_V):
    top = 2 if family.support[0] == 0 else 50
    assert_accurate(family, 0.01 * 300**across_b, 1e-3 * (top / 1e-3) ** across_V)


def test_cases_that_trip_scipy():
    law = NIG(1).predictive(0, 1)
    assert law.crps(0) == pytest.approx(0.19282885983962, rel=1e-9)
    assert law.cdf(50) == 1
    assert law.logpdf(800) == pytest.approx(-809.946013839, abs=1e-8)
    assert NIG(1 / 30).predictive(0, 1 / 30).ppf(0.9) == pytest.approx(0.232687771946, rel=1e-9)


@pytest.mark.parametrize("family", FOUR)
@pytest.mark.parametrize("b", [1e-200, 1e-9, 1e-5, 1e-3, 10, 1e3])
@pytest.mark.parametrize("V", [1e-200, 1e-30, 1e-9, 1, 1e4])
def test_beyond_the_range_values_are_finite_and_ordered(family, b, V):
    law = centred(family, b, V)
    x = law.ppf([1e-30, 1e-12, *PROBABILITIES, 1 - 1e-12])
    assert np.isfinite(x).all()
    assert (np.diff(x) >= 0).all()
    x = np.sort([-1e200, -1e9, *x, 1e9, 1e200])
    cdf = law.cdf(x)
    assert (np.diff(cdf) >= 0).all()
    assert_allclose(cdf[[0, -1]], [0, 1], atol=1e-100)
    assert_allclose(cdf + law.sf(x), 1, atol=1e-9)
    assert not np.isnan(law.logpdf(x)).any()
    for score in (law.crps(x), family(b).predictive(1, V).crps([0, 0.5, 1, 1e6])):
        assert np.isfinite(score).all()
        assert (score >= 0).all()


@pytest.mark.parametrize("family", FOUR)
def test_no_uncertainty_is_a_point_mass(family):
    law, y = family(0.5).predictive(3.3, 0), np.array([-1, 0, 2, 3.3, 7])
    assert_allclose(law.crps(y), abs(y - 3.3))
    assert_array_equal(law.ppf([0, 0.1, 1]), 3.3)
    assert_array_equal(law.cdf(y), [0, 0, 0, 1, 1])
    assert_array_equal(law.rvs(3), 3.3)
    assert (law.mean(), law.var()) == (3.3, 0)


@pytest.mark.parametrize("family", FOUR)
@pytest.mark.parametrize("b", [1e-4, 3e-6, 1e-6, 1e-12, 1e-300])
def test_small_b_gives_the_normal_or_log_normal_law(family, b):
    positive, y = family.support[0] == 0, np.array([0.7, 1.9, 4.0])
    peer = stats.lognorm(0.5, scale=2 * math.exp(-0.125)) if positive else stats.norm(2, 0.5)
    limit = (fcore.LogNormal() if positive else fcore.Normal()).predictive(2, 0.25)
    for law in (family(b).predictive(2, 0.25), limit):
        assert_allclose(law.logpdf(y), peer.logpdf(y), atol=1e-5)
        assert_allclose(law.sf(y), peer.sf(y), rtol=1e-5)
        assert_allclose(law.ppf([0.01, 0.6]), peer.ppf([0.01, 0.6]), rtol=1e-6)
        assert_allclose(law.crps(y), limit.crps(y), rtol=1e-6)


@pytest.mark.parametrize("family", [LogGH, LogNIG])
def test_outcomes_outside_a_positive_support(family):
    law = family(0.4).predictive(5, 0.2)
    assert_array_equal([law.cdf([0, -1]), law.pdf([0, -1]), 1 - law.sf([0, -1])], 0)
    at_zero = integrate.quad(lambda y: law.sf(y) ** 2, 0, np.inf)[0]
    assert_allclose(law.crps([0, -1]), [at_zero, at_zero + 1], rtol=1e-7)
    assert_array_equal(law.ppf([0, 1]), [0, np.inf])


@pytest.mark.parametrize("family", FOUR)
@pytest.mark.parametrize("b", [0.035, 0.2, 0.24, 0.7])
def test_moments_and_characteristic_function_match_the_density(family, b):
    law = centred(family, b, 0.3)
    x = np.linspace(-150, 50, 20_001)
    mass = law.pdf(x) * (x[1] - x[0])
    assert_allclose([law.mean(), law.var()], [mass @ x, mass @ (x - mass @ x) ** 2], atol=1e-5)
    u = np.array([-3, 0, 1e-9, 0.01, 1, 9, 40])
    assert_allclose(law.cf(u), np.exp(1j * u[:, None] * x) @ mass, atol=1e-9)


@pytest.mark.parametrize(("b", "second_moment"), [(1, 1.349859), (2, 1.161834)])
def test_log_nig_second_moment_changes_form_at_root_two(b, second_moment):
    model = LogNIG(b)
    assert model.predictive(1, 0.3).var() + 1 == pytest.approx(second_moment, abs=1e-6)
    assert model.uncertainty(1, second_moment - 1) == pytest.approx(0.3, abs=1e-5)


def test_moments_that_do_not_exist_are_infinite():
    assert LogGH(0.1).predictive(1, 0.1).var() == np.inf
    assert LogGH(1.5).predictive(1, 0.1).log.var() == np.inf


@pytest.mark.parametrize("family", FOUR)
def test_draws_follow_the_law_and_the_seed(family):
    law = family(0.9).predictive([1, 4], [0.01, 0.5])
    draws = law.rvs((50_000, 2), seed=1)
    assert stats.kstest(law.cdf(draws).ravel(), "uniform").pvalue > 1e-4
    assert_array_equal(draws, law.rvs((50_000, 2), seed=np.random.default_rng(1)))
    assert law.rvs().shape == (2,)


@pytest.mark.parametrize("family", FOUR)
@pytest.mark.parametrize("method", ["pdf", "logpdf", "cdf", "sf", "ppf", "crps"])
def test_nan_stays_in_its_own_element(family, method):
    law = family(0.5).predictive([np.nan, 1, 1, 1], [1, np.nan, 1, 1])
    values = getattr(law, method)([0.5, 0.5, np.nan, 0.5])
    assert np.isnan(values[:3]).all()
    assert values[3] == getattr(family(0.5).predictive(1, 1), method)(0.5)
    assert np.isnan([law.mean()[:2], law.var()[:2], law.rvs()[:2]]).all()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: NIG(0), "b must be positive"),
        (lambda: NIG(np.nan), "b must be one finite number"),
        (lambda: NIG(1).predictive(0, [1, -1]), "V must be finite and not negative, got -1"),
        (lambda: LogNIG(1).predictive([1, 0], 1), "m must be positive"),
        (lambda: NIG(1).predictive([0, 1], [1, 2, 3]), "shapes do not match"),
        (lambda: NIG(1).predictive([0, 1], 1).cdf([1, 2, 3]), "shapes do not match"),
        (lambda: NIG(1).predictive(0, 1).ppf(95), "between 0 and 1"),
        (lambda: NIG(1).predictive(0, 1).cdf("warm"), "y must hold numbers"),
        (lambda: NIG(1).predictive([0, 1], 1).rvs(1), "must end in the shape"),
        (lambda: NIG(1).predictive(0, 1).rvs(seed=None), "seed"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_a_law_with_three_methods_gets_the_rest():
    class Logistic(fcore.Law):
        logpdf, cdf, ppf = stats.logistic.logpdf, stats.logistic.cdf, stats.logistic.ppf

    law, y = Logistic(), np.array([-2.0, 0.3])
    assert_allclose(law.crps(y), y - 2 * stats.logistic.logcdf(y) - 1, rtol=1e-6)
    assert_allclose([law.mean(), law.var()], [0, math.pi**2 / 3], atol=2e-3)
    assert stats.kstest(law.rvs(5000), "logistic").pvalue > 1e-4


def test_results_do_not_depend_on_threads(monkeypatch):
    law = LogGH(0.5).predictive(2, np.geomspace(1e-3, 2, 10_000))
    threaded = law.crps(1.5)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
    assert_array_equal(law.crps(1.5), threaded)


def test_memory_is_a_small_multiple_of_the_output():
    law = LogNIG(0.1).predictive(5, np.full(500_000, 0.1))
    LogNIG(0.1).predictive(5, 0.1).crps(4)
    tracemalloc.start()
    output = law.crps(4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * output.nbytes


@pytest.mark.slow
def test_import_compiles_nothing_and_leaves_matplotlib_alone():
    script = """
import gc, sys, fcore, numba
kernels = [x for x in gc.get_objects() if isinstance(x, numba.core.dispatcher.Dispatcher)]
print(len(kernels) > 0, any(k.signatures for k in kernels), "matplotlib" in sys.modules)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["True", "False", "False"]
