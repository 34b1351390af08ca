"""An optimizer, a resumed one, the journal's table and the command agree, whatever happened.

For a longer search: ``python -m tests.problem.test_one_answer 2000``.
"""

import contextlib
import io
import json
import random
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skde
from skde.cli import main
from skde.reporting.sources import read_run
from tests.problems import Simulator

KINDS = ["noise", "fidelity", "objectives", "constraints", "cheap", "finite"]
RULES = [{}, {}, {"patience": 7}, {"target": 1.5}, {"tol": 0.3}]
MOVES = ["ask"] * 5 + ["tell"] * 6 + ["fit"] * 2
RARE_MOVES = ["add", "enqueue", "correct", "withdraw", "retry", "elsewhere", "reopen", "revise"]


def command(*words):
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        main(list(map(str, words)))
    return out.getvalue()


def answer_of(optimizer):
    """Return the answer in the form that ``skde best`` prints."""
    if optimizer.n_objectives > 1:
        front = zip(optimizer.pareto_params_, optimizer.pareto_values_.tolist(), strict=True)
        return [{"params": params, "value": values} for params, values in front] or None
    best = optimizer.best_params_
    return best and [{"params": best, "value": optimizer.best_value_}]


class Study:
    """A seeded problem, and seeded moves on its journal."""

    def __init__(self, seed, path):
        self.chance = chance = random.Random(seed)
        self.simulator = simulator = Simulator(*(kind for kind in KINDS if chance.random() < 0.4))
        rule = chance.choice(RULES)
        if "objectives" in simulator.kinds and "target" in rule:
            rule = {}
        name, budget = chance.choice([("jade", 60), ("de", 25), ("auto", 20), ("auto", 2000)])
        self.arguments = {"space": simulator.space, "optimizer": name, "max_evals": budget}
        self.arguments |= {"pop_size": 6, "random_state": seed, "journal": path}
        self.arguments |= simulator.arguments | rule
        self.path, self.optimizer = path, skde.make_optimizer(**self.arguments)

    def evaluate(self, params, seed=0, fidelity=27):
        failing = params["a"] > 4 and params["b"] > 0
        return None if failing else self.simulator(params, seed, fidelity)

    def point(self):
        while True:
            params = {name: self.chance.randint(-3, 3) for name in "ab"}
            if params["a"] - params["b"] <= 1:
                return params

    def ask(self):
        n = self.chance.choice([1, 2, 5, None])
        self.optimizer.ask_batch(0 if self.optimizer.done else n)

    def tell(self):
        trials = self.optimizer.pending_
        for trial in self.chance.sample(trials, min(len(trials), self.chance.choice([1, 3, 9]))):
            self.optimizer.tell(trial, self.evaluate(trial.params, trial.seed, trial.fidelity))

    def elsewhere(self):
        for trial in self.optimizer.pending_[:1]:
            params = {"a": trial.params["a"] + self.chance.choice([0.25, 20])}
            result = self.evaluate(trial.params | params, trial.seed, trial.fidelity)
            self.optimizer.tell(trial, result, params=params)

    def fit(self):
        last = self.optimizer.n_evals_ + self.chance.choice([1, 4, 15])
        with contextlib.suppress(RuntimeError):  # all of the first may have failed
            self.optimizer.fit(self.evaluate, callback=lambda found: found.n_evals_ >= last)
        assert read_run(self.path).stop_reason == self.optimizer.stop_reason_
        self.optimizer.ask_batch(0)  # it goes on after all

    def add(self):
        self.optimizer.add_result(params := self.point(), self.evaluate(params, 1))

    def enqueue(self):
        self.optimizer.enqueue(self.point())

    def correct(self, withdraw=False):
        table = pd.DataFrame(self.optimizer.results_)
        if ids := table["id"][table["status"].isin(["complete", "failed"])].tolist():
            result = None if withdraw else self.evaluate(self.point(), 2)
            self.optimizer.correct(self.chance.choice(ids), result)

    def withdraw(self):
        self.correct(withdraw=True)

    def retry(self):
        self.optimizer.retry()

    def reopen(self):
        self.optimizer = skde.make_optimizer(**self.arguments)

    def revise(self):
        kind, end = type(self.simulator.space["a"]), self.chance.choice([3, 4, 7])
        changes = [
            {"space": self.arguments["space"] | {"a": kind(-end, end)}},
            {"constraints": lambda p: p["a"] - p["b"] - end / 2},
            {"maximize": not self.arguments.get("maximize")},
        ]
        self.arguments |= self.chance.choice(changes) | {"allow_changes": True}
        self.reopen()
        self.optimizer.ask_batch(0)

    def check(self):
        live, table = self.optimizer, pd.DataFrame(skde.read_journal(self.path))
        resumed = skde.make_optimizer(**self.arguments)
        expected, reason = answer_of(live), live.stop_reason_
        assert (answer_of(resumed), resumed.n_evals_) == (expected, live.n_evals_)
        assert resumed.stop_reason_ == reason
        for optimizer in (live, resumed):
            own = pd.DataFrame(optimizer.results_)
            pd.testing.assert_frame_equal(own, table[list(own)], check_dtype=False, rtol=1e-13)
            assert set(table) == set(own)
        printed = json.loads(command("best", self.path) or "null")
        points = [printed] if isinstance(printed, dict) else printed
        assert (
            points and [{key: p[key] for key in ("params", "value")} for p in points]
        ) == expected
        status = command("status", self.path)
        assert status.split()[1] == f"{live.n_evals_:,}"
        assert f"It has stopped ({reason})" in status if reason else "has stopped" not in status
        if expected and not live.noisy and live.n_objectives == 1 and not live.best_violation_:
            able = (table["violation"] == 0) & table.get("counts", True)
            values = table["value"][able & (table.get("fidelity", 27) == 27)]
            assert live.best_value_ == (np.max if live.maximize else np.min)(values)


def play(seed, folder):
    study = Study(seed, folder / f"{seed}.jsonl")
    moves = MOVES + study.chance.sample(RARE_MOVES, seed % 4)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for _ in range(3):
            for move in ["ask", *study.chance.choices(moves, k=8), "ask"]:
                getattr(study, move)()
            study.check()


@pytest.mark.parametrize("seed", range(24))
def test_all_readers_give_one_answer_count_and_stop_reason(seed, tmp_path):
    play(seed, tmp_path)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(int(sys.argv[1])):
            play(number, Path(scratch))
