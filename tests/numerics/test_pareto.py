import numpy as np
import pytest

from skde.numerics.pareto import count_dominating, non_dominated
from tests import fronts


@pytest.mark.parametrize("k", [1, 2, 4])
@pytest.mark.parametrize("n", [0, 1, 400])
def test_the_filter_agrees_with_comparing_all_pairs(n, k):
    values = np.random.default_rng(k).dirichlet(np.ones(k), n).round(1)
    values[3:5, 0] = np.inf
    first, every = non_dominated(values), non_dominated(values, keep_equal=True)
    assert sorted(first) == fronts.non_dominated(values).tolist()
    assert sorted(every) == np.flatnonzero(count_dominating(values, np.zeros(n)) == 0).tolist()
    assert values[every].tolist() == sorted(values[every].tolist())


def test_an_infeasible_row_dominates_no_other():
    values = np.array([[0.0, 0], [1, 1], [2, 2]])
    assert count_dominating(values, np.array([0.5, 0, 0])).tolist() == [0, 0, 1]
