"""What ScreenedDE adds to the promises of every optimizer."""

import math
import pickle

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from skde import Integer, Real, ScreenedDE
from tests.problems import BOX, Recorded, drive, sphere


def test_it_finds_the_few_dimensions_that_matter():
    space = {f"x{j}": Real(-5, 5) for j in range(8)} | {"kind": list("abcd")}
    optimizer = ScreenedDE(space, max_evals=50, random_state=0)
    optimizer.fit(lambda p: (p["x0"] - 3) ** 2 + (p["x5"] + 2) ** 2 + 3 * (p["kind"] != "c"))
    assert optimizer.best_value_ < 0.1


def test_pending_trials_spread_out():
    optimizer = ScreenedDE(BOX, random_state=0)
    drive(optimizer, sphere, 12)
    twin = pickle.loads(pickle.dumps(optimizer))
    batch = optimizer.ask_batch(8).params
    np.testing.assert_array_equal(batch, [twin.ask().params for _ in range(8)])
    assert pdist(batch).min() > 0.02


def test_it_learns_where_evaluations_fail():
    objective = Recorded(lambda x: math.nan if x[0] < 0 else sphere(x))
    ScreenedDE(BOX, max_evals=50, random_state=0).fit(objective)
    assert sum(x[0] < 0 for x in objective.points[20:]) < 8


def test_failures_at_random_do_not_mislead_it():
    def best(seed):
        rng = np.random.default_rng(seed)
        optimizer = ScreenedDE(BOX, max_evals=80, random_state=seed)
        return optimizer.fit(lambda x: math.nan if rng.random() < 0.2 else sphere(x)).best_value_

    assert np.median([best(seed) for seed in range(5)]) < 1e-3


def test_an_optimum_in_a_corner_is_paid_for_once():
    optimizer = ScreenedDE(BOX, max_evals=60, boundary="clip", random_state=0)
    assert len(set(drive(optimizer, sum))) == 60
    assert optimizer.best_value_ == -10


def test_a_long_run_follows_a_slanted_valley_then_restarts_and_stays_small():
    def valley(x):
        return (x[0] - x[1] - 1) ** 2 + 1e4 * (x[0] + x[1]) ** 2

    optimizer = ScreenedDE(BOX, random_state=0)
    drive(optimizer, valley, 120)
    size = len(pickle.dumps(optimizer._screening.memory))
    drive(optimizer, valley, 500)
    assert optimizer.best_value_ < 1e-10
    assert optimizer.history_["restarts"][-1] >= 1
    assert len(pickle.dumps(optimizer._screening.memory)) <= size + 10


def test_many_added_results_are_no_reason_to_restart():
    optimizer = ScreenedDE(BOX, random_state=0)
    for x in sorted(np.random.default_rng(0).uniform(-5, 5, (300, 2)), key=sphere):
        optimizer.add_result(x, sphere(x))
    assert np.median([sphere(np.array(x)) for x in drive(optimizer, sphere, 10)]) < 1
    assert not optimizer.history_["restarts"].any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("shift", "scale"), [(0, 1e-200), (0, 1e290), (1e6, 1e-2)])
def test_the_size_and_place_of_the_box_do_not_matter(shift, scale):
    optimizer = ScreenedDE(shift + scale * np.array(BOX), max_evals=60, random_state=0)
    assert optimizer.fit(lambda x: sphere((x - shift) / scale)).best_value_ < 0.01


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("space", "objective", "arguments"),
    [
        ([(-5, 5)] * 1000, sphere, {"max_evals": 25}),
        (BOX, sum, {"max_evals": 200, "boundary": None}),
        (
            [
                {"a": Real(0, 1), "n": Integer(1, 3)},
                {"b": Real(1, 2), "c": [*map(str, range(999))]},
            ],
            lambda p: p.get("a", 0) + p.get("b", 0) + p.get("n", 0) / 9,
            {"max_evals": 200},
        ),
    ],
    ids=["wide", "bottomless", "conditional"],
)
def test_the_model_copes_with_odd_problems(space, objective, arguments):
    best = ScreenedDE(space, random_state=0, **arguments).fit(objective).history_["best_value"]
    assert -np.inf < best[-1] < best[9]
