"""The fast path of `fit` gives what asking and telling give."""

import warnings

import numpy as np
import pandas as pd
import pytest

from skde import JADE, LSHADE, DifferentialEvolution
from skde.core.run import whole_generations
from skde.core.session import driver
from skde.results import table
from tests.problems import BOX, drive, sphere, spheres

MAKERS = {
    "rand/1/bin": DifferentialEvolution,
    "best/2/exp": lambda *a, **k: DifferentialEvolution(*a, strategy="best/2/exp", **k),
    "dithered": lambda *a, **k: DifferentialEvolution(*a, F=(0.4, 0.9), maximize=True, **k),
    "jade": JADE,
    "lshade": LSHADE,
}


def make(name):
    return MAKERS[name](BOX, max_evals=333, pop_size=8, random_state=0)


def assert_alike(optimizer, expected):
    timing = ["worker", "started", "finished", "cost"]
    tables = (pd.DataFrame(each.results_).drop(columns=timing) for each in (optimizer, expected))
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    pd.testing.assert_frame_equal(pd.DataFrame(optimizer.history_), pd.DataFrame(expected.history_))
    np.testing.assert_array_equal(optimizer.best_params_, expected.best_params_)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("name", MAKERS)
@pytest.mark.filterwarnings("ignore:results_ holds")
def test_it_equals_ask_and_tell(name, vectorized, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 100)
    monkeypatch.setattr(whole_generations, "_FEWEST_KEPT_AS_VALUES", 9)
    calls, fast = [], driver.run_generations
    monkeypatch.setattr(driver, "run_generations", lambda *args: calls.append(1) or fast(*args))
    expected = make(name)
    drive(expected, sphere)
    assert_alike(make(name).fit(spheres if vectorized else sphere, vectorized=vectorized), expected)
    assert len(calls) > 3


@pytest.mark.parametrize("name", ["rand/1/bin", "jade"])
@pytest.mark.parametrize(
    "meddle",
    [
        lambda o: o.results_,
        lambda o: o.pending_,
        lambda o: o.enqueue([1, 2]),
        lambda o: o.add_result([1, 1.1], 0.01),
        lambda o: o.set_params(max_evals=100),
        lambda o: 1 / 0,
    ],
)
def test_an_objective_may_use_its_optimizer_or_raise(name, meddle):
    def run(**arguments):
        optimizer = make(name)

        def objective(x):
            values = spheres(x)
            x[:] = np.nan
            if optimizer.n_evals_ == 48:
                meddle(optimizer)
            return values

        return optimizer.fit(objective, vectorized=True, on_error="record", **arguments)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Trial 48 counts as failed")
        assert_alike(run(), run(callback=lambda _: False))
