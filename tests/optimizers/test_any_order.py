"""Holds every optimizer to two rules, over seeded random programs.

A batch equals its trials one by one, and a resumed run equals an unbroken one.
"""

import random
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import skde
from tests.optimizers.conftest import EVERY_OPTIMIZER
from tests.problems import MIXED, mixed, sphere

FINITE = {"a": range(7), "b": list("wxyz")}
PROBLEMS = {
    "box": ([(-5, 5)] * 2, sphere, None),
    "cheap constraint": ([(-5, 5)] * 2, sphere, lambda x: x[0] + x[1] - 1),
    "reported constraint": (
        [(-5, 5)] * 2,
        lambda x: skde.Result(sphere(x), constraints={"sum": x.sum() - 1}, info={"x": x[0]}),
        None,
    ),
    "mixed": (MIXED, mixed, None),
    "finite": (FINITE, lambda p: (p["a"] - 3) ** 2 + ord(p["b"]), None),
}
KINDS = {
    "noisy": {"noisy": True},
    "fidelity": {"fidelity": (1, 9)},
    "two objectives": {"n_objectives": 2},
    "all three": {"noisy": True, "fidelity": (1, 9), "n_objectives": 2},
}
MOVES = ["ask"] * 3 + ["tell"] * 4 + ["natural", "add", "enqueue", "interrupt"]


def play(make, problem, seed, n_moves, *, one_by_one=None, journal=None):
    """Make seeded moves, and return the table, the history and the sizes of the batches.

    Given those sizes as `one_by_one`, it uses no batch. With a journal, it is interrupted too.
    """
    space, objective, _ = PROBLEMS[problem]
    chance, optimizer = random.Random(seed), make(journal)
    outside = skde.JADE(space, constraints=optimizer.constraints, random_state=seed)
    points, sizes = outside.ask_batch(20).params, []

    def result(params, fidelity=None):
        value = objective(params)
        if optimizer.n_objectives == 2 and not isinstance(value, skde.Result):
            return value, (value - 9) ** 2
        if optimizer.n_objectives == 2:
            return skde.Result([value.value, params[0]], constraints=value.constraints)
        return value if fidelity is None or isinstance(value, skde.Result) else value + 1 / fidelity

    for _ in range(n_moves):
        move, n = chance.choice(MOVES), chance.choice([1, 2, 3, 7, 16])
        if move == "natural" and one_by_one is None:
            sizes.append(len(optimizer.ask_batch()))
        elif move == "ask" and one_by_one is None:
            sizes.append(len(optimizer.ask_batch(n)))
        elif move in ("ask", "natural"):
            for _ in range(one_by_one.pop(0)):
                optimizer.ask()
        elif move == "tell":
            trials = optimizer.pending_
            trials = chance.sample(trials, min(n, len(trials))) if n % 2 else trials
            values = [
                None if chance.random() < 0.1 else result(t.params, t.fidelity) for t in trials
            ]
            if one_by_one is not None:
                for trial, value in zip(trials, values, strict=True):
                    optimizer.tell(trial, value)
            else:
                optimizer.tell_batch(trials, values)
        elif move == "interrupt":
            optimizer = optimizer if journal is None else make(journal)
        elif len(points):  # each point is given once, or a resumed run would take it as known
            point, points = points[0], points[1:]
            if move == "add":
                optimizer.add_result(point, result(point))
            else:
                optimizer.enqueue(point)
    return pd.DataFrame(optimizer.results_), pd.DataFrame(optimizer.history_), sizes


def check(algorithm, problem, seed, n_moves, folder, **arguments):
    space, _, constraints = PROBLEMS[problem]

    def make(journal):
        common = {"constraints": constraints, "journal": journal, "random_state": seed}
        return skde.make_optimizer(space, algorithm, **common, **arguments)

    journal = folder / "run.jsonl"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The enqueued point")
        *expected, sizes = play(make, problem, seed, n_moves)
        singly = play(make, problem, seed, n_moves, one_by_one=sizes)
        resumed = play(make, problem, seed, n_moves, journal=journal)
    for other in (singly, resumed):
        for table, wanted in zip(other, expected, strict=False):
            pd.testing.assert_frame_equal(table, wanted, check_exact=True)
    assert not journal.exists() or '"event":"restart"' not in journal.read_text()
    if journal.exists():
        stored = skde.read_journal(journal)
        assert stored.keys() == set(expected[0])
        np.testing.assert_array_equal(stored["status"], expected[0]["status"])


programs = given(problem=st.sampled_from(list(PROBLEMS)), seed=st.integers(0, 2**20))


@settings(max_examples=5)
@programs
def test_batches_and_interruptions_change_nothing(algorithm, tmp_path_factory, problem, seed):
    modelled = algorithm is EVERY_OPTIMIZER["screened"]
    arguments = {"max_evals": 30} if modelled else {"max_evals": 120, "pop_size": 8}
    folder = tmp_path_factory.mktemp("run")
    check(algorithm(), problem, seed, 20 if modelled else 50, folder, **arguments)


@pytest.mark.parametrize("problem", ["box", "cheap constraint", "reported constraint"])
def test_nor_do_they_in_the_local_searches_of_auto(tmp_path, problem):
    check(EVERY_OPTIMIZER["auto-de"](), problem, 0, 150, tmp_path, max_evals=4000, pop_size=8)


@pytest.mark.parametrize("max_evals", [25, 2000])
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2)
@programs
def test_nor_with_any_kind_of_problem(tmp_path_factory, kind, max_evals, problem, seed):
    folder = tmp_path_factory.mktemp("run")
    check("auto", problem, seed, 30, folder, max_evals=max_evals, pop_size=8, **KINDS[kind])
