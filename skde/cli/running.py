"""``skde check`` and ``skde run``."""

import shlex
import time
from typing import Any

from skde.cli.entry import FAILED, printable, say
from skde.cli.study import Study, find
from skde.cli.viewing import print_best
from skde.command.evaluator import explain
from skde.core import Optimizer
from skde.execution import RunSettings
from skde.optimizers import make_optimizer
from skde.problem.definition import Problem
from skde.problem.goals import Goals
from skde.reporting.sources import read_run
from skde.reporting.summary import Summary
from skde.results import ResultFields


def check(study: str) -> int:
    """Run one feasible point on this machine. The journal stays as it is."""
    found = Study(find(study))
    with found.placing_errors():
        problem, command = _checked(found)[2], found.command()
        space, fidelity = problem.space, problem.top
        params = found.point_to_check(space)
        runner = command.runner(space, fidelity)
    for name, value in (space.to_json(params) | found.rules.derived_json(params)).items():
        print(printable(f"parameter {name} = {value}"), flush=True)
    started = time.monotonic()
    with runner.launcher.watched():
        attempt = runner.run_with_retries(params, trial_id="check", fidelity=fidelity)
    say(f"Ran {shlex.join(attempt.arguments)} in {time.monotonic() - started:.2f} s.")
    if attempt.values is None:
        say(f"skde: The trial failed: {explain(command, attempt)}")
        return FAILED
    for name, series in command.outputs.series.items():
        rms = series.measured.rms(attempt.values.pop(name))
        print(
            printable(f"output {name} is fitted to {series.measured}, and is off by {rms:.3g} rms")
        )
    for name, value in attempt.values.items():
        role = _role(command.outputs.goals, name, value, problem.equality_tol)
        print(printable(f"output {name} = {value!r}{role}"))
    say(f"The study works. The files of this trial are in {attempt.folder}")
    return 0


def _checked(
    study: Study, allow_changes: bool = False
) -> tuple[Optimizer, dict[str, Any], Problem]:
    """Return the optimizer, the arguments of `fit` and the problem. Nothing is written yet."""
    making, given = study.arguments()
    # A thread that waits costs far less than a worker process.
    running: dict[str, Any] = {} if "backend" in given else {"backend": "threads", "n_jobs": 1}
    running |= {"verbose": 1, **given}
    RunSettings(**{key: value for key, value in running.items() if key != "on_error"})
    problem = make_optimizer(**making | {"journal": None}).__skde_session__().run.problem
    return study.optimizer(allow_changes), running, problem


def _role(goals: Goals, name: str, value: float, equality_tol: float) -> str:
    """Say what is asked of an output, and whether its value meets that."""
    for demand in goals.demands:
        if demand.name == name:
            alone = Goals((demand._replace(goal="minimize"),)).result({name: value})
            missed = ResultFields(equality_tol=equality_tol).one(alone).violations
            return f" ({demand}{'' if missed is None else ': missed' if missed[0] else ': met'})"
    return ""


def run(study: str, allow_changes: bool) -> int:
    """Run or resume a study, and print its best."""
    found = Study(find(study))
    with found.placing_errors():
        optimizer, running, _ = _checked(found, allow_changes)
        optimizer.fit(found.command(), **running)
    result = read_run(optimizer)
    if optimizer.stop_reason_ == "failures":
        say(f"skde: Stopped by a streak of failures. {Summary(result).trials()}")
        return FAILED
    say(f"Done ({optimizer.stop_reason_}). {Summary(result).trials()}")
    return print_best(result, found)
