"""The tuning benchmarks give every searcher the same problem."""

import time
from unittest import mock

import numpy as np
import pytest

from benchmarks.tuning import data, real, searchers, unseen
from skde import Integer


def test_scikit_learn_draws_whole_numbers_evenly():
    drawn, state = searchers.Drawn(Integer(1, 3)), np.random.RandomState(0)
    counts = np.bincount([drawn.rvs(state) for _ in range(900)])
    np.testing.assert_allclose(counts, [0, 300, 300, 300], rtol=0.15)


def test_optuna_meets_every_branch():
    pytest.importorskip("optuna")
    branches, study = real.TASKS["svm-digits"].branches, searchers.new_study("Random", 0)
    points = [searchers.suggest(study.ask(), branches) for _ in range(20)]
    assert set(map(frozenset, points)) == set(map(frozenset, branches))


def test_a_racing_search_is_charged_for_its_fits(monkeypatch):
    monkeypatch.setattr(real, "RACED_CANDIDATES", 20)
    monkeypatch.setattr(real, "RACED_FITS", 40)
    result = real.run("sgd-diabetes", real.RACING, seed=0)
    assert 35 < result["fits"].sum() <= 40
    np.testing.assert_array_equal(np.isnan(result["scores"]), result["fits"] < real.FOLDS)


def test_differences_between_problems_are_no_part_of_the_standard_error():
    assert searchers.mean_and_error([[0, 2], [10, 12]]) == "6.0000 ± 0.7071"


def test_the_cpu_clock_stands_still_while_the_process_waits():
    with unseen.cpu_clock(), mock.patch("time.process_time", side_effect=[5.0, 5.0, 7.0]):
        first, second, third = (time.monotonic() for _ in range(3))
    assert (second - first, third - first) == pytest.approx((0, 2))


def test_losses_are_compared_by_their_ratios_table_by_table():
    reference = [{"table": table, "loss": 10.0**i} for i, table in enumerate(data.TABLES)]
    runs = [record | {"loss": 0.9 * record["loss"]} for record in reference]
    assert unseen.relative(runs, reference) == "-10.0% ± 0.0 (-10.0%)"
