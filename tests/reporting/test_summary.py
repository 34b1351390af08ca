import math

import numpy as np
import pytest

import skde
from skde.reporting.activity import activity
from skde.reporting.sources import read_run
from skde.reporting.summary import Summary
from skde.reporting.view import Call


def told(values, **arguments):
    optimizer = skde.JADE([(0, 1)], random_state=0, **arguments)
    for value in values:
        optimizer.tell(optimizer.ask(), value)
    return optimizer


def answers(run):
    return {topic: " ".join(lines) for topic, lines in Summary(read_run(run)).all().items()}


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        (
            [9, 8, 7, 6],
            "Still improving. In the last 1 evaluation, the best result went from 7 to 6",
        ),
        ([9, 1, 7, 6], "Stalled. The best result came 2 evaluations ago"),
        ([9, 1, 7, 0.99999], "Levelling off"),
        ([1, 1e-3, 1e-6, 1e-9], "Still improving"),
        ([None, None, None, 3], "Still improving. The first usable"),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_progress(values, verdict, sign):
    run = told([value and sign * value for value in values], maximize=sign < 0)
    assert answers(run)["progress"].replace(" -", " ").startswith(verdict)


def test_a_bound_is_judged_on_the_scale_that_is_searched():
    space = {"a": skde.Real(1e-6, 1, log=True), "b": skde.Real(0, 1), "n": skde.Integer(1, 4)}
    run = skde.JADE(space | {"c": [1, 2], "fixed": skde.Real(3, 3)})
    run.add_result({"a": 1e-4, "b": 1e-4, "n": 4, "c": 1, "fixed": 3}, 1.0)
    expected = "The best has b at its lower bound (0), n at its upper bound (4)."
    assert answers(run)["bounds"].startswith(expected)


@pytest.mark.filterwarnings("ignore:Trial")
def test_failures_that_differ_only_in_numbers_are_one_reason():
    def objective(params):
        if params["n"] < 4:
            raise ValueError(f"diverged at {params['n'] / 7}")
        return math.nan if params["n"] == 4 else 1

    found = answers(skde.JADE({"n": range(6)}).fit(objective, on_error="record"))["failures"]
    assert found.startswith("4 (such as trial")
    assert found.count("diverged") == found.count("no finite value") == 1


def test_a_pause_before_a_resumed_run_is_not_idle_time():
    spans = [("a", 0, 4), ("b", 0, 1), ("b", 6, 7), ("c", 100, 101), ("d", 100, 101)]
    found = activity([Call(*span, "complete") for span in spans])
    assert (found.most, found.seconds, found.busy) == (2, 8, 0.5)
    np.testing.assert_allclose(found.at_work(4)[1], [1.5, 1, 0, 1.5])


@pytest.mark.parametrize("k", [2, 3])
def test_the_front_is_the_optimizers(k, tmp_path):
    maximize = [True] + [False] * (k - 1)
    run = told([], n_objectives=k, maximize=maximize, journal=tmp_path / "run.jsonl")
    rng = np.random.default_rng(0)
    values = rng.integers(12, size=(600, k)).astype(float)
    values[:, 0] = values[:, 1:].sum(axis=1) + rng.integers(3, size=600)
    values[::50] = math.nan
    run.tell_batch(run.ask_batch(600), values, rng.random(600) < 0.2)
    front = read_run(run.journal).best
    assert len(front) > 10
    assert sorted(best.values for best in front) == sorted(run.pareto_values_.tolist())
    assert sorted(best.params for best in front) == sorted(run.pareto_params_.tolist())


def test_only_a_result_at_full_fidelity_is_the_best(tmp_path):
    for journal in (None, tmp_path / "run.jsonl"):
        run = skde.JADE([(0, 1)], max_evals=8, fidelity=(1, 9), journal=journal, random_state=0)
        run.fit(lambda x, fidelity: x[0] + fidelity)
        assert read_run(run).best[0].values == [run.best_value_]
        assert "low fidelity" in answers(run)["trials"]


def test_constraints_that_hold_the_best_back_or_are_broken_are_named():
    optimizer = skde.JADE([(0, 10)])
    for x in (1.0, 2.0, 3.001, 6.0, 9.0):
        limits = {"strength": 3 - x, "size": x - 8, "cost": -1.0}
        optimizer.add_result([x], skde.Result(x, constraints=limits))
    found = Summary(read_run(optimizer)).all()
    assert found["bounds"][1] == "It is at the limit of the constraint strength."
    assert (
        found["failures"][1]
        == "Constraints that were broken: strength in 2 trials, size in 1 trial."
    )


def test_broken_equalities_are_counted_with_the_runs_tolerance(tmp_path):
    optimizer = skde.JADE([(0, 10)], equality_tol=0.1, journal=tmp_path / "run.jsonl")
    for x in (1.0, 2.95, 3.0, 6.0):
        optimizer.add_result(
            [x], skde.Result(x, constraints={"size": x - 5}, equalities={"mass": x - 3})
        )
    for run in (optimizer, optimizer.journal):
        assert answers(run)["failures"].endswith("broken: mass in 2 trials, size in 1 trial.")


@pytest.mark.parametrize(
    ("dimension", "best", "words"),
    [
        ([1.5e3, 1e3, 1.2e3], 1.5e3, "k at its upper bound (1500)"),
        (skde.Ordinal(["coarse", "medium", "fine"]), "coarse", "k at its lower bound (coarse)"),
        (skde.Real(0, 10, step=3), 9, "k at its upper bound (9)"),
        ([1, 2], 2, "k has only two values, and is at the upper (2)"),
    ],
)
def test_the_end_of_an_ordered_list_is_a_bound(dimension, best, words):
    run = skde.JADE({"k": dimension})
    run.add_result({"k": best}, 1.0)
    assert words in answers(run)["bounds"]


@pytest.mark.parametrize(("dimension", "best"), [([1, 2, 1000], 2), (["a", "b", "c"], "a")])
def test_the_middle_of_a_list_and_an_unordered_choice_are_none(dimension, best):
    run = skde.JADE({"k": dimension})
    run.add_result({"k": best}, 1.0)
    assert answers(run)["bounds"] == "The best is clear of every bound."
