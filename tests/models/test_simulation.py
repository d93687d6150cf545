import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fcore
from fcore import NIG, Clock, InputError, LogGH, LogNIG, StudentT
from fcore.models._variance import Geometric, SquareRoot, _stand_in
from fcore.models.extensions._rules import process_rule, remaining_rule

FOUR = [StudentT, NIG, LogGH, LogNIG]
CLOCK = Clock([12, 24, 36, 48], [0.171, 0.153, 0.168])
MILLION = 10**6


def assert_mean(values, expected):
    assert abs(values.mean() - expected) <= 4 * values.std() / math.sqrt(values.size) + 1e-14


def square_root_transform(process, V, theta, s, u=0.0):
    """E exp(-s integral - u V'), from the Riccati equation of the square-root process."""
    g = math.sqrt(process.decay**2 + 2 * s * process.b**2)
    coth = 1 / math.tanh(g * theta / 2)
    top = 2 * s + u * (g * coth - process.decay)
    return math.exp(-V * top / (g * coth + process.decay + u * process.b**2))


def test_absorption_and_mean_of_the_square_root_step():
    paths = LogNIG(1).simulate(5.38, 0.032, Clock([0, 6], 0.16), [6, 0], MILLION)
    assert_mean(paths.V[:, 1], 0.025415)
    assert_mean(paths.V[:, 1] == 0, 0.69038)
    absorbed = paths.V[:, 1] == 0
    assert_array_equal(paths.outcome[absorbed], paths.m[absorbed, 1])


@pytest.mark.parametrize(
    ("b", "V", "theta"),
    [(0.035, 0.032, 0.3), (0.7, 1.2, 0.3), (0.1, 0.2, 0.3), (3, 1, 5), (3, 0.1, 0.3), (3, 1e-3, 1)],
)
@pytest.mark.slow
def test_square_root_integral_has_no_visible_bias_at_a_million_paths(b, V, theta):
    process = SquareRoot(b, 1.3)
    after, integral = process.advance(np.full(MILLION, float(V)), theta, np.random.default_rng(0))
    for s in np.array([0.1, 1, 5]) / np.median(integral):
        assert_mean(np.exp(-s * integral), square_root_transform(process, V, theta, s))
        joint = square_root_transform(process, V, theta, s, 1 / V)
        assert_mean(np.exp(-s * integral - after / V), joint)


@pytest.mark.parametrize("decayed", [1e-3, 0.5, 2])
def test_stand_in_series_is_close_to_the_exact_laplace_exponent(decayed):
    s = np.logspace(-1, 8, 200)
    series, jumps = _stand_in(decayed)
    mean, variance = series.mean_per_end, series.variance_per_end
    exponent = mean**2 / variance * (np.sqrt(1 + 2 * variance * s / mean) - 1)
    exponent += sum(rate * s * size / (1 + s * size) for rate, size in jumps)
    g = np.sqrt(decayed**2 + 2 * s)
    assert_allclose(exponent, g / np.tanh(g / 2) - decayed / np.tanh(decayed / 2), rtol=4.1e-4)


@pytest.mark.parametrize(("b", "theta"), [(0.035, 3), (0.7, 0.5), (3, 0.5)])
@pytest.mark.slow
def test_geometric_integral_has_no_visible_bias_at_a_million_paths(b, theta):
    # By Dufresne's identity, the integral so far plus the total afterwards is inverse gamma.
    process, rng = Geometric(b), np.random.default_rng(0)
    after, integral = process.advance(np.ones(MILLION), theta, rng)
    total = integral + process.total(after, rng)
    assert stats.kstest(total, stats.invgamma(1 + 2 / b**2, scale=2 / b**2).cdf).pvalue > 1e-4
    log_V = stats.norm(-(1 + b**2 / 2) * theta, b * math.sqrt(theta))
    assert stats.kstest(np.log(after), log_V.cdf).pvalue > 1e-4


@pytest.mark.parametrize(("b", "V"), [(0.035, 0.032), (0.3, 0.1), (1, 0.032), (1, 4)])
def test_gauss_rules_match_the_transforms(b, V):
    process = SquareRoot(b, 1.2)
    weights, after, integral = process_rule(process, V, 0.15, 6)
    s = 1 / (weights @ integral)
    exact = square_root_transform(process, V, 0.15, s, 1 / V)
    assert weights @ np.exp(-s * integral - after / V) == pytest.approx(exact, abs=2e-3)
    for process in (SquareRoot(b, 1.2), Geometric(b)):
        weights, total = remaining_rule(process, V, 12)
        exact = process.laplace(np.array(V), np.array(1 / V + 0j)).real
        assert weights @ np.exp(-total / V) == pytest.approx(exact, abs=2e-3)


@pytest.mark.parametrize("family", FOUR)
@pytest.mark.parametrize("b", [1e-12, 0.035, 0.8])
def test_paths_are_martingales_that_end_in_the_first_law(family, b):
    model, leads = family(b), [48, 40, 24, 13]
    paths = model.simulate(5, 0.1, CLOCK, leads, 100_000)
    assert paths.m.shape == paths.V.shape == (100_000, 4)
    for i, theta in enumerate(CLOCK.theta(leads)):
        assert_mean(paths.m[:, i], 5)
        assert_mean(paths.V[:, i], 0.1 * math.exp(-model.decay * theta))
    assert stats.kstest(paths.outcome, model.predictive(5, 0.1).cdf).pvalue > 1e-4


@pytest.mark.parametrize("model", [*(family(0.5) for family in FOUR), fcore.Normal(), NIG(3)])
@pytest.mark.slow
def test_stepping_the_sde_agrees_with_the_law(model):
    check = fcore.check_model(model, 2, 0.1, n_paths=50_000)
    assert check.passed, check.table


def test_the_check_rejects_a_wrong_law():
    rival = fcore.Normal().predictive(2, 0.1)
    table = fcore.check_model(StudentT(0.9), 2, 0.1, n_paths=50_000, law=rival).table
    assert not table.loc["distance between the CDFs", "passed"]
    assert table.loc["variance of the outcome", "passed"]


def test_a_stopped_clock_and_a_start_for_each_path():
    paths = NIG(1).simulate([1, 2], [0, 3], Clock([0, 5], 0), n_paths=2)
    assert_array_equal([paths.m, paths.V], [[[1, 1], [2, 2]], [[0, 0], [3, 3]]])
    assert paths.outcome[0] == 1


def test_the_seed_decides_the_paths():
    first, again, other = (NIG(1).simulate(0, 1, CLOCK, n_paths=9, seed=s) for s in (3, 3, 4))
    assert_array_equal(first.outcome, again.outcome)
    assert (first.outcome != other.outcome).all()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Clock([24, 12], [0.1]), "must increase"),
        (lambda: Clock([12, 24], [0.1, 0.2]), "one value for each of the 1 intervals"),
        (lambda: Clock([12, 24], [np.nan]), "rho must be finite"),
        (lambda: NIG(1).simulate(0, 1, CLOCK, [12, 24]), "must fall"),
        (lambda: NIG(1).simulate(0, 1, CLOCK, [48, 6]), "lead 6 is outside the clock"),
        (lambda: NIG(1).simulate(np.nan, 1, CLOCK), "missing"),
        (lambda: NIG(1).simulate(0, 1, CLOCK, n_paths=0), "n_paths must be at least 1"),
        (lambda: NIG(1).simulate([0, 1], 1, CLOCK, n_paths=3), "one for each"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
