"""`curve_fit` beside SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import skde

T = np.linspace(0, 4, 20)
Y = 3 * np.exp(-0.7 * T) + np.random.default_rng(0).normal(0, 0.05, 20)
SIGMA, HOLED = 0.05 + 0.02 * T, np.where(T == 4, np.nan, Y)
QUICK = {"bounds": (0, 100), "max_evals": 120, "random_state": 0}


def decay(t, height, rate):
    return height * np.exp(-rate * t)


@pytest.mark.parametrize(
    ("arguments", "own"),
    [
        ({}, {"vectorized": True}),
        ({"sigma": SIGMA, "absolute_sigma": True, "method": "trf", "ftol": 1e-12}, {}),
        ({"sigma": np.outer(SIGMA, SIGMA) * 0.5 ** abs(np.subtract.outer(T, T))}, {}),
        ({"ydata": HOLED, "sigma": SIGMA, "nan_policy": "omit"}, {}),
        ({"bounds": optimize.Bounds([0, 0], 50), "p0": [1, 1]}, {"loss": "huber"}),
    ],
)
def test_it_gives_scipys_answer_without_a_guess(arguments, own):
    arguments = {"f": decay, "xdata": T, "ydata": Y, "bounds": (0, 100)} | arguments
    expected = optimize.curve_fit(**{"p0": [3, 1]} | arguments, full_output=True)
    popt, pcov, info, _, ier = skde.curve_fit(**QUICK | arguments | own, full_output=True)
    assert_allclose(popt, expected[0], 1e-4)
    assert_allclose(pcov, expected[1], 0.02)
    assert_allclose(info["fvec"], expected[2]["fvec"], atol=1e-3)
    assert (ier, info["nfev"]) == (1, info["fit"].n_evals_)


def test_a_covariance_that_is_not_whole_comes_with_a_warning():
    with pytest.warns(optimize.OptimizeWarning, match=r"popt\[0\] is at a limit"):
        popt, pcov = skde.curve_fit(decay, T, Y, **QUICK | {"bounds": (0, 2)})
    assert (popt[0], np.isnan(np.diag(pcov)).tolist()) == (pytest.approx(2), [True, False])
    with pytest.warns(optimize.OptimizeWarning, match="errors are unknown"):
        assert np.isinf(skde.curve_fit(decay, T, Y, bounds=(0, 9), maxfev=2)[1]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": (0, np.inf)}, "bounds must be finite"),
        ({"bounds": [(0, 1)] * 3}, r"a pair \(low, high\)"),
        ({"bounds": ([0] * 3, 1), "p0": [1, 1]}, "two arrays of length 2"),
        ({"f": lambda t, *p: t}, "number of fit parameters"),
        ({"f": lambda t, a: a * t[:, None]}, r"f must return the shape \(20,\)"),
        ({"ydata": HOLED}, "ydata must not contain"),
        ({"ydata": HOLED, "nan_policy": "raise"}, "contains nan"),
        ({"sigma": SIGMA[1:]}, r"got the shape \(19,\)"),
        ({"sigma": 0 * SIGMA}, "sigma must be above 0"),
        ({"sigma": -np.eye(20)}, "positive definite"),
        ({"args": (1,)}, "takes no args"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        skde.curve_fit(**{"f": decay, "xdata": T, "ydata": Y} | QUICK | arguments)
