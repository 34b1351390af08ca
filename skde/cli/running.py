"""``skde check`` and ``skde run``."""

import shlex
import time
from typing import Any

from skde.cli.entry import FAILED, printable, say
from skde.cli.study import Study, find
from skde.cli.viewing import print_best
from skde.command.evaluator import explain
from skde.execution import RunSettings
from skde.optimizers import make_optimizer
from skde.reporting.sources import read_run
from skde.reporting.summary import Summary


def check(study: str) -> int:
    """Run one feasible point on this machine. The journal stays as it is."""
    found = Study(find(study))
    with found.placing_errors():
        making, running = found.arguments()
        command = found.command()
        config = _checked(making, running)
        space, fidelity = config.space, config.fidelity and config.fidelity[1]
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
    for name, value in attempt.values.items():
        print(printable(f"output {name} = {value!r}{_role(command.outputs.each[name], value)}"))
    say(f"The study works. The files of this trial are in {attempt.folder}")
    return 0


def _checked(making: dict[str, Any], running: dict[str, Any]) -> Any:
    """Check the arguments before anything is written, and return the run's configuration."""
    RunSettings(**{key: value for key, value in running.items() if key != "on_error"})
    return make_optimizer(**making | {"journal": None}).__skde_session__().config


def _role(output: Any, value: float) -> str:
    roles = [f"to {output.goal}"] * bool(output.goal)
    for word, limit, sign in ("at least", output.min, -1), ("at most", output.max, 1):
        if limit is not None:
            roles.append(f"{word} {limit:g}: {'missed' if sign * (value - limit) > 0 else 'met'}")
    return f" ({'; '.join(roles)})" * bool(roles)


def run(study: str, allow_changes: bool) -> int:
    """Run or resume a study, and print its best."""
    found = Study(find(study))
    with found.placing_errors():
        making, running = found.arguments()
        command = found.command(allow_changes)
        if "backend" not in running:  # a thread that waits costs far less than a worker process
            running = {"backend": "threads", "n_jobs": 1} | running
        config = _checked(making, running)
        command.runner(config.space, config.fidelity and config.fidelity[1], here=False)
        optimizer = make_optimizer(**making, x0=found.starting_points(config.space) or None)
        optimizer.fit(command, **{"verbose": 1} | running)
    result = read_run(optimizer)
    say(f"Done ({optimizer.stop_reason_}). {Summary(result).trials()}")
    return print_best(result, found)
