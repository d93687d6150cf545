import numpy as np
import pytest
from numpy.testing import assert_allclose

import fcore
from fcore.models import tangent

M, V = np.array([5.0, 5.0, 2.0, 9.0]), np.array([0.03, 0.4, 1.5, 0.002])
Y = np.array([5.1, 2.0, 11.0, 8.0])


@pytest.mark.parametrize("family", [fcore.StudentT, fcore.NIG, fcore.LogGH, fcore.LogNIG])
@pytest.mark.parametrize("b", [0.005, 0.2, 1.3])
@pytest.mark.parametrize("method", ["logpdf", "crps"])
def test_slopes_from_one_pass_equal_central_differences(family, b, method):
    line = tangent(family(b).predictive(M, V), method, Y)
    assert_allclose(line.value, getattr(family(b).predictive(M, V), method)(Y), rtol=1e-12)
    for direction in np.eye(3)[: 3 if method == "logpdf" else 2]:

        def law(step, direction=direction):
            of_m, of_V, of_b = np.exp(step * direction)
            return family(b * of_b).predictive(M * of_m, V * of_V)

        rise = getattr(law(1e-4), method)(Y) - getattr(law(-1e-4), method)(Y)
        assert_allclose(line.change(law(1e-7)) / 1e-7, rise / 2e-4, rtol=1e-4, atol=1e-5)


def test_there_is_none_where_a_slope_is_not_known():
    assert tangent(fcore.NIG(1).predictive(M, V * [1, 1, 1, 0]), "crps", Y) is None
    assert tangent(fcore.Normal().predictive(M, V), "logpdf", Y) is None
    assert tangent(fcore.LogNIG(1).predictive(M, V), "crps", Y * [1, 1, 1, 0]) is None
