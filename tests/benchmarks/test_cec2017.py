"""The comparison's scoring is fair, and its statistics point the right way."""

from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import cec2017, ranks


def test_evaluations_past_the_budget_do_not_count():
    scored = cec2017._Scored(SimpleNamespace(cpp_func=list, f_opt=100.0), budget=3)
    scored([109.0, 108.0])
    with pytest.raises(cec2017._Finished):
        scored([107.0, 101.0])
    assert scored.error == 7


def test_ranks_tie_where_errors_agree_to_four_digits():
    errors = np.array([[[1.0], [300.0]], [[2.0], [300.001]], [[3.0], [299.0]]])
    np.testing.assert_allclose(ranks.mean_ranks(errors)[0], [1.75, 2.25, 2.0])


def test_a_duel_finds_the_side_that_is_worse():
    good = np.arange(1.0, 11.0)[:, None]
    assert ranks.duel(good + 1, good) == "0:10, p = 0.00098"
    assert ranks.duel(good, good + 1) == "10:0, p = 1"


@pytest.mark.parametrize("algorithm", ["auto", "ARRDE", "SciPy"])
def test_each_kind_of_optimizer_runs_and_repeats(algorithm):
    pytest.importorskip("minionpy")
    first, second = (cec2017.run("cec2017", 5, 10, 60, algorithm, 0) for _ in range(2))
    assert first == second
    assert 0 < first["error"] < 200


def test_a_peer_whose_members_have_gathered_still_spends_its_budget():
    pytest.importorskip("minionpy")
    result = cec2017.run("bbob", 4, 5, 5000, "LSRTDE", 0)
    assert result["error"] > 0
    assert result["unspent"] == 0
