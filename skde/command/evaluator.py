"""The driver's side of a run of a `Command`: the table's reasons, the folders, and stopping."""

import contextlib
import math
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from skde.command import folders, retrying
from skde.command.attempt import Attempt, Runner
from skde.command.errors import SettingError
from skde.command.job import Job
from skde.command.keeping import KeptFolders
from skde.execution import ObjectiveEvaluator, RunSettings
from skde.execution.protocols import BatchLike, Finished, Outcome, Task
from skde.journal import JournalError

if TYPE_CHECKING:
    from skde.core.session.session import Session

FIRST_FAILURES = 5  # with no success, after which the setup is taken to be wrong
NOTE = "command"


class ProgramFails(RuntimeError):
    """Raised when no attempt has succeeded, with what the last one printed."""


@contextlib.contextmanager
def evaluating(
    command: Job, session: "Session", settings: RunSettings
) -> Iterator[ObjectiveEvaluator]:
    """Check a command against the run, and yield its evaluator. No program outlasts the block."""
    config = session.config
    if [sign < 0 for sign in config.signs] != [g.goal == "maximize" for g in command.outputs.goals]:
        wanted = ", ".join(f"{name}={value}" for name, value in command.directions.items())
        raise ValueError(f"The goals of this Command need the arguments {wanted}.")
    here = settings.backend in (None, "serial", "threads", "processes")
    runner = command.runner(config.space, config.fidelity and config.fidelity[1], here=here)
    if session.journal is not None:
        _note_command(command, session)
    command.folder.mkdir(parents=True, exist_ok=True)
    runner.landmark = command.folder / f".{runner.launcher.mark.lower()}"
    runner.landmark.touch()
    try:
        with runner.launcher.watched():
            evaluator = CommandEvaluator(command, runner, session)
            yield evaluator
    finally:
        runner.landmark.unlink(missing_ok=True)
    if evaluator.keeper is not None:
        evaluator.keeper.finish()
    evaluator.stop_if_hopeless()


class CommandEvaluator(ObjectiveEvaluator):
    """Turns each `Attempt` into a result, and removes the folders that are not to be kept."""

    def __init__(self, command: Job, runner: Runner, session: "Session") -> None:
        super().__init__(runner)
        staged = session.config.fidelity is not None
        self.prepare(session.fields, noisy=session.config.noisy, staged=staged)
        self._command, self._runner = command, runner
        self._open: dict[int, Task] = {}
        self._n_retries: Counter[int] = Counter()
        self._has_succeeded = _has_succeeded(session)
        self._first_ids: list[int] = []
        self._first_failures: list[Attempt] = []
        existing = folders.last_folders(command.folder)
        self.keeper = KeptFolders(session, existing) if command.keep == "best" else None
        stored = session.untold()
        self._untold = {i: existing[i] for i in stored if i in existing and _is_sound(stored[i])}

    def open(self, batch: BatchLike, n_workers: int) -> tuple[list[Task], list[Finished]]:
        # The first to be asked count, since failures are often quicker than successes.
        self._first_ids += list(batch.ids)[: FIRST_FAILURES - len(self._first_ids)]
        if self.keeper is not None:
            for trial_id, params in zip(batch.ids, batch.params, strict=True):
                self.keeper.asked(trial_id, params)
        tasks, results = super().open(batch, n_workers)
        self._open |= {task.trial_ids[0]: task for task in tasks}
        return tasks, results

    def salvage(self) -> Iterator[tuple[Task, Outcome]]:
        """Read the folders of the programs that have ended, but whose workers have not answered."""
        last = folders.last_folders(self._command.folder)
        for trial_id in sorted(self._open.keys() & last.keys()):
            if (attempt := self._runner.recover(last[trial_id])) and attempt.note:
                times = attempt.note.started, attempt.note.finished
                yield self._open[trial_id], Outcome(trial_id, "complete", attempt, "", *times)

    def receive(self, task: Task, outcome: Outcome) -> tuple[list[Task], list[Finished]]:
        self._open.pop(task.trial_ids[0], None)
        if outcome.status != "complete":
            return super().receive(task, outcome)
        attempt, (trial_id,) = outcome.value, task.trial_ids
        if attempt.values is None and isinstance(sys.exception(), KeyboardInterrupt | SystemExit):
            return [], []  # the signal that stops the run may be what ended it
        if attempt.is_transient and (n_retries := self._n_retries[trial_id]) < len(retrying.DELAYS):
            if not self._n_retries:
                retrying.warn_of_waiting(attempt.error)
            attempt.discard()
            self._n_retries[trial_id] += 1
            self._open[trial_id] = task
            return [task._replace(delay=retrying.DELAYS[n_retries])], []
        if attempt.is_transient:
            attempt.error = f"after {self._n_retries[trial_id]} retries, {attempt.error}"
        if attempt.folder is None and attempt.arguments:
            attempt.folder = self._runner.unpack(attempt, trial_id)
        if attempt.values is not None:
            self._has_succeeded, self._untold[trial_id] = True, attempt.folder
            result = self._command.outputs.result(attempt.values)
            return super().receive(task, outcome._replace(value=result))
        if trial_id in self._first_ids:
            self._first_failures.append(attempt)
        (failed,) = super().receive(task, outcome._replace(value=math.nan))[1]
        reason = {"status": "timeout" if attempt.timed_out else "failed", "error": attempt.error}
        return [], [failed._replace(details={**failed.details, **reason})]

    def told(self, trial_id: int) -> None:
        folder = self._untold.pop(trial_id, None)
        if self.keeper is not None:
            self.keeper.told(trial_id, folder)
        if len(self._first_failures) == FIRST_FAILURES:
            self.stop_if_hopeless()

    def stop_if_hopeless(self) -> None:
        """Raise `ProgramFails` if an attempt has failed, and none has ever succeeded."""
        if self._first_failures and not self._has_succeeded:
            n, last = len(self._first_failures), self._first_failures[-1]
            start = f"The first {n} trials all failed. In the last" if n > 1 else "In the one trial"
            raise ProgramFails(f"{start}, {explain(self._command, last)}")


def explain(command: Job, attempt: Attempt) -> str:
    """Say why an attempt failed, where its files are, and what it printed."""
    hints = [
        f"\n{name} is not in its folder: add it to files." for name in command.forgotten_files()
    ]
    cause = str(attempt.error).partition("; it printed: ")[0]
    folder = f"\nIts folder is {attempt.folder}" * bool(attempt.folder)
    return f"{cause}.{folder}{attempt.streams}{''.join(hints)}"


def _is_sound(result: Any) -> bool:
    return hasattr(result, "info") and result.info is not None


def _has_succeeded(session: "Session") -> bool:
    told = np.isin(session.run.columns()["status"], ["complete", "added"]).any()
    return bool(told) or any(map(_is_sound, session.untold().values()))


def _note_command(command: Job, session: "Session") -> None:
    """Write the command to the journal, unless the results there came from another."""
    assert session.journal is not None
    path: Path = session.journal.path
    now, before = command.describe(), session.journal.notes.get(NOTE)
    columns = session.run.columns()
    stored = [n.partition("_")[2] for n in columns if n.startswith(("constraint_", "equality_"))]
    if "complete" in columns["status"] and sorted(stored) != sorted(command.outputs.limit_names()):
        raise SettingError(
            f"The results in {path} have the constraints {stored}, but the outputs now give "
            f"{command.outputs.limit_names()}. Restore them, or give this run another journal.",
            "outputs",
        )
    if now == before:
        return
    if isinstance(before, dict) and _has_succeeded(session) and not command.allow_changes:
        raise JournalError(
            f"Since the results in {path} were made, {' and '.join(_changes(before, now))} "
            "changed, so new results may not compare with them. Restore it, give this run another "
            "journal, or go on with --allow-changes (in Python, allow_changes=True)."
        )
    session.journal.note(NOTE, now)


def _changes(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    changes = ["the command"] * (before.get("command") != now["command"])
    changes += ["fail_pattern"] * (before.get("fail_pattern") != now.get("fail_pattern"))
    for key, kind in ("files", "the file"), ("outputs", "the output"), ("derived", "the parameter"):
        old = before[key] if isinstance(before.get(key), dict) else {}
        new = now.get(key, {})
        names = [name for name in old | new if old.get(name) != new.get(name)]
        changes += [f"{kind} {name}" for name in names]
    return changes[:10] or ["the order of the goals"]
