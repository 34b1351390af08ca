import numpy as np
import pytest
from numpy.testing import assert_allclose

from skde import DEOTS, DifferentialEvolution
from skde.optimizers.papers.deots import best_first
from tests.optimizers.donors import on_unit_vectors, untold_trials


@pytest.mark.parametrize(("strategy", "n_pairs"), [("rand/1/bin", 1), ("rand/2/exp", 2)])
def test_the_base_is_the_best_of_distinct_parents(strategy, n_pairs):
    optimizer = on_unit_vectors(DEOTS, 8, strategy=strategy, F=0.25, CR=1)
    for generation in untold_trials(optimizer, 10):
        for target, donor in enumerate(generation):
            weights = donor[donor != 0]
            assert donor[target] == 0
            assert weights[0] == 1
            assert sorted(weights[1:]) == [-0.25] * n_pairs + [0.25] * n_pairs


def test_F_is_uniform_per_trial_and_the_difference_points_either_way():
    donors = untold_trials(on_unit_vectors(DEOTS, 8, CR=1), 200).reshape(-1, 8)
    middle = np.array([donor[donor != 0][1] for donor in donors])
    assert len(set(middle)) == len(middle)
    assert_allclose(np.quantile(middle, [0, 0.25, 0.5, 0.75, 1]), np.linspace(-1, 1, 5), atol=0.08)


def test_a_feasible_parent_is_better_than_an_infeasible_one_of_lower_value():
    rows = np.array([[0, 1, 2]])
    best_first(rows, np.array([[-9.0, 5, 3], [1, 0, 0]]))
    assert rows.tolist() == [[2, 1, 0]]


def test_a_tie_does_not_replace_the_target():
    optimizer = on_unit_vectors(DEOTS, 8)
    optimizer.tell_batch(optimizer.ask_batch(), np.arange(8))
    assert (optimizer.population_ == np.eye(8)).all()


def test_it_converges_faster_than_rand_1_with_the_same_settings():
    settings = {"max_evals": 20_000, "pop_size": 100, "F": (0, 1), "CR": 0.5, "random_state": 0}
    deots, plain = (
        algorithm([(-5, 5)] * 10, **settings).fit(lambda x: (x**2).sum(axis=1), vectorized=True)
        for algorithm in (DEOTS, DifferentialEvolution)
    )
    assert deots.best_value_ < 1e-3 * plain.best_value_


@pytest.mark.parametrize("bad", [{"strategy": "best/1/bin"}, {"F": (1, 0.5)}, {"CR": 2}])
def test_a_bad_argument_is_named(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))} must be"):
        DEOTS([(0, 1)], **bad).ask()
