"""Several optimizers, in one process or in many, on one journal."""

import fcntl
import json
import os
import random
import signal
import time

import numpy as np
import pytest

import skde
from skde import JADE, LSHADE, JournalError, read_journal
from tests.problems import BOX, Recorded, drive, key, sphere


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def jade(path, **arguments):
    return JADE(BOX, journal=path, **{"max_evals": 40, "pop_size": 5} | arguments)


def test_looking_at_an_optimizer_creates_no_file(path):
    optimizer = jade(path)
    assert (optimizer.best_params_, optimizer.done, len(optimizer.results_["id"])) == (
        None,
        False,
        0,
    )
    assert not list(path.parent.iterdir())


def test_optimizers_that_take_turns_make_the_run_of_a_single_one(path):
    team = [jade(path) for _ in range(3)]
    assert [optimizer.n_evals_ for optimizer in team] == [0] * 3  # each has drawn its own seed
    asked = []
    for i in range(40):
        trial = team[i % 3].ask()
        team[i % 2].tell(trial.id, sphere(trial.params))
        asked.append(key(trial.params))
    seed = json.loads(path.read_text().splitlines()[0])["seed"]
    assert asked == drive(jade(None, random_state=seed), sphere)


def test_optimizers_that_differ_share_results_and_repeat_no_point(path):
    team = [jade(path, random_state=0), jade(path, random_state=0), jade(path, random_state=1)]
    team.append(LSHADE(BOX, max_evals=40, journal=path, random_state=0))
    for optimizer in random.Random(0).choices(team, k=40):
        trial = optimizer.ask()
        optimizer.tell(trial, sphere(trial.params))
    table = read_journal(path)
    assert len(set(zip(table["param_0"], table["param_1"], strict=True))) == 40
    assert optimizer.best_value_ == jade(path).best_value_ == table["value"].min()


def test_the_first_of_two_results_for_a_trial_stands(path):
    first = jade(path)
    trial = first.ask()
    jade(path).tell(trial.id, 1.0)
    with pytest.warns(UserWarning, match="already told"):
        first.tell(trial, 0.0)
    assert read_journal(path)["value"].tolist() == [first.best_value_] == [1.0]


def test_two_fits_share_the_budget_and_leave_each_others_trials_alone(path):
    inner, outer = Recorded(), Recorded()

    def start_another(optimizer):
        if optimizer.n_evals_ == 2:
            jade(path).fit(inner, callback=lambda _: len(inner.points) == 10)

    jade(path).fit(outer, callback=start_another, max_pending=3)
    assert len(inner.points) == 10
    jade(path).fit(inner)
    assert len({*map(key, inner.points + outer.points)}) == len(inner.points + outer.points) == 40
    assert sorted(file.name for file in path.parent.iterdir()) == ["run.jsonl", "run.jsonl.lock"]


def test_the_journal_itself_is_not_locked_during_a_run(path):
    def lock_it(x):
        with open(path) as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return len(read_journal(path)["id"])

    assert jade(path, max_evals=5).fit(lock_it).best_value_ == 5


@pytest.mark.parametrize(
    "change", [os.remove, lambda path: path.write_text(" " + path.read_text())]
)
def test_a_journal_that_changes_under_a_run_is_not_written_to(path, change):
    optimizer = jade(path)
    trial = optimizer.ask()
    change(path)
    with pytest.raises(JournalError, match="has changed"):
        optimizer.tell(trial, 1.0)
    assert [t.id for t in optimizer.pending_] == [trial.id]


def work(path, log):
    """Ask and tell until the budget is spent, and log each step once it has returned."""
    optimizer = jade(path, max_evals=300)
    with open(log, "a", buffering=1) as file:
        while True:
            trial = optimizer.ask()
            file.write(f"asked {trial.id}\n")
            time.sleep(0.002)
            optimizer.tell(trial, sphere(trial.params))
            file.write(f"told {trial.id}\n")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_eight_processes_killed_at_random_lose_no_result_and_share_no_trial(path):
    log, chance = path.with_name("log"), random.Random(0)
    jade(None, max_evals=30_000).fit(sphere, callback=lambda o: o.n_evals_ > 20)  # compiles

    def start():
        if pid := os.fork():
            return pid
        try:
            work(path, log)
        except skde.SearchExhausted:
            os._exit(0)
        finally:
            os._exit(1)

    children, n_killed = [start() for _ in range(8)], 0
    while n_killed < 16:
        time.sleep(0.005)
        if log.exists() and log.stat().st_size > 200 * n_killed:
            victim = children.pop(chance.randrange(8))
            os.kill(victim, signal.SIGKILL)
            assert os.waitstatus_to_exitcode(os.waitpid(victim, 0)[1]) in (0, -signal.SIGKILL)
            children.append(start())
            n_killed += 1
    assert [os.waitpid(pid, 0)[1] for pid in children] == [0] * 8

    table, steps = read_journal(path), [line.split() for line in log.read_text().splitlines()]
    asked, told = ([int(i) for step, i in steps if step == name] for name in ("asked", "told"))
    assert len(set(asked)) == len(asked) >= 300 - n_killed
    assert set(table["status"][told]) == {"complete"}
    x = np.column_stack([table["param_0"], table["param_1"]])
    assert table["value"][told].tolist() == [sphere(row) for row in x[told]]
    assert jade(path, max_evals=300).fit(sphere).n_evals_ == 300
    assert '"restart"' not in path.read_text()


def test_a_result_that_a_killed_fit_stored_is_told_once_and_reading_it_writes_nothing(path):
    jade(path, max_evals=5).fit(sphere)
    cut = b"".join(path.read_bytes().splitlines(keepends=True)[:-1])  # without its last tell
    path.write_bytes(cut)
    first, second = jade(path), jade(path)
    assert (first.n_evals_, second.n_evals_, path.read_bytes()) == (5, 5, cut)
    for optimizer in (first, second, first):
        optimizer.tell(optimizer.ask(), 1.0)
    assert first.n_evals_ == jade(path).n_evals_ == 8
    assert b'"restart"' not in path.read_bytes()
