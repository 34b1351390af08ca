import numpy as np
import pytest

import skde
from skde.results import front as module
from skde.results.front import ParetoFront
from tests.fronts import non_dominated


def near_a_plane(n, k, roughness):
    rng = np.random.default_rng(k)
    return rng.dirichlet(np.ones(k), n) + roughness * rng.random((n, k))


def filled(values, step, limit=None):
    front = ParetoFront(limit)
    for i in range(0, len(values), step):
        part = values[i : i + step]
        front.add(i, 2 * part, part, np.ones(len(part), bool))
    return front


@pytest.mark.parametrize("k", [2, 3, 6])
@pytest.mark.parametrize("digits", [2, 9])
def test_it_keeps_exactly_the_non_dominated(k, digits):
    values = near_a_plane(1200, k, 0.002).round(digits)
    front = filled(values, 70)
    assert sorted(front.ids) == non_dominated(values).tolist()
    assert np.array_equal(front.objectives, values[front.ids])
    assert np.array_equal(front.x, 2 * values[front.ids])


def test_it_skips_infeasible_results_and_names_the_last_that_joined():
    values, front = np.array([[1.0, 2], [0, 0], [2, 1], [3, 3], [-np.inf, 9]]), ParetoFront()
    assert front.add(10, values[:4], values[:4], np.array([True, False, True, True])) == 2
    assert front.add(14, values[4:], values[4:], np.array([True])) == 0
    assert front.ids.tolist() == [10, 12, 14]


@pytest.mark.parametrize("k", [2, 3])
def test_past_its_limit_it_keeps_a_spread_of_results_that_nothing_dominates(k):
    values = near_a_plane(1800, k, 2e-4 if k == 2 else 0.01)
    front = filled(values, 1800, limit=100)
    assert front.thinned
    assert 30 < len(front.ids) < 400
    assert set(front.ids) <= set(non_dominated(values))
    assert (front.objectives[:, None] - values).max(axis=2).min(axis=0).max() < 0.15
    assert np.array_equal(filled(values, 7, limit=100).ids, front.ids)


def test_a_thinned_front_says_so(monkeypatch):
    monkeypatch.setattr(module, "_MAX_VALUES", 100)
    monkeypatch.setattr(module, "_LEAST_LIMIT", 50)
    optimizer = skde.GDE3([(0, 1)] * 2, n_objectives=2, max_evals=600, random_state=0)
    optimizer.fit(lambda x: np.column_stack([x.sum(axis=1), -x.sum(axis=1)]), vectorized=True)
    with pytest.warns(UserWarning, match="outgrown 50 results"):
        assert len(optimizer.pareto_values_) < 320
