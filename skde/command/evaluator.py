"""The driver's side of a run of a `Command`: the table's reasons, the folders, and stopping."""

import contextlib
import math
import sys
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from skde.command import folders, retrying
from skde.command.attempt import Attempt, Runner
from skde.command.job import Job
from skde.command.keeping import KeptFolders
from skde.command.rereading import read_again
from skde.execution import ObjectiveEvaluator, RunSettings
from skde.execution.protocols import BatchLike, Finished, Outcome, Task

if TYPE_CHECKING:
    from skde.core.session.session import Session

FIRST_FAILURES = 5  # with no success, after which the setup is taken to be wrong


class ProgramFails(RuntimeError):
    """Raised when no attempt has succeeded, with what the last one printed."""


@contextlib.contextmanager
def evaluating(command: Job, optimizer: Any, settings: RunSettings) -> Iterator[ObjectiveEvaluator]:
    """Check a command against the run, and yield its evaluator. No program outlasts the block."""
    session: Session = optimizer.__skde_session__()
    problem = session.run.problem
    here = settings.backend in (None, "serial", "threads", "processes")
    runner = command.runner(problem.space, problem.top, here=here)
    if session.journal is not None:
        mending = not _has_succeeded(session)
        read_again(optimizer, command.outputs, runner.rules, command.folder)
        if mending:  # the setup was wrong, and not the points
            session.retry(optimizer, None)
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
        problem = session.run.problem
        self.prepare(session.fields, noisy=problem.noisy, staged=problem.fidelity is not None)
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
            result = self._command.outputs.goals.result(attempt.values)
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
    states = session.run.trials().states(session.fields.signs)
    return "complete" in states or any(map(_is_sound, session.untold().values()))
