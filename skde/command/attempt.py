"""One run of the program, on this machine or another."""

import contextlib
import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from skde.command import folders, logs, retrying
from skde.command.errors import AttemptFailed
from skde.command.inputs import Inputs
from skde.command.links import make_links
from skde.command.note import NOTE, AttemptNote
from skde.command.outputs import STDERR, STDOUT, Outputs
from skde.command.program import Exited, Launcher, ProgramStopped, TimedOut
from skde.command.retrying import RetryOn
from skde.command.rules import ParameterRules
from skde.command.templates import Template, named_values


@dataclass
class Attempt:
    """How one run of the program went. It has either the `values` of the outputs, or an `error`.

    Attributes
    ----------
    folder : Path or None
        None if it ran on a machine with another disk. Its files are then in `packed`.
        It has neither if its point breaks a constraint.
    streams : str
        After a failure, the end of what the program printed.
    note : AttemptNote or None
        None unless the program ended with exit code 0.
    is_transient : bool
        Whether it failed in a way that `retry_on` lists.
    """

    arguments: list[str]
    folder: Path | None = None
    values: dict[str, Any] | None = None
    error: str | None = None
    timed_out: bool = False
    streams: str = ""
    packed: dict[str, bytes] = field(default_factory=dict)
    note: AttemptNote | None = None
    is_transient: bool = False

    def discard(self) -> None:
        """Remove its folder, since it is run again."""
        if self.folder is not None:
            shutil.rmtree(self.folder, ignore_errors=True)


@dataclass
class Runner:
    """What a worker calls for each trial.

    Attributes
    ----------
    runs : Path
        The folder that holds the attempts.
    landmark : Path
        A path that exists only on the machines which share the disk of `runs`.
    """

    arguments: list[Template]
    inputs: Inputs
    outputs: Outputs
    rules: ParameterRules
    retry_on: RetryOn
    timeout: float | None
    runs: Path
    landmark: Path
    launcher: Launcher = field(default_factory=Launcher)

    wants_trial = True

    def __call__(
        self, params: Any, *, trial_id: int | str = 0, seed: int = 0, fidelity: Any = None
    ) -> Attempt:
        """Run the program once. If `trial_id` is text, it only names the folder."""
        if reason := self.rules.why_ruled_out(params):
            return Attempt([], error=f"it was not run, since {reason}")
        params = self.rules.values(params)
        values = named_values(params, trial_id if isinstance(trial_id, int) else 0, seed, fidelity)
        attempt = Attempt([argument.fill(values) for argument in self.arguments])
        filled = self.inputs.fill(values)
        if self.landmark.exists():
            attempt.folder = folders.new_folder(self.runs, trial_id)
            self._run(attempt, attempt.folder, filled, params)
        else:
            with tempfile.TemporaryDirectory(prefix="skde-", ignore_cleanup_errors=True) as name:
                self._run(attempt, Path(name), filled, params)
                at_home = self.inputs.files.keys()
                at_home_too = at_home & attempt.note.untouched if attempt.note else at_home
                attempt.packed = folders.pack(Path(name), {NOTE, *at_home_too})
        return attempt

    def run_with_retries(self, params: Any, **trial: Any) -> Attempt:
        """Run it, and wait here for any retries. In a run, the evaluator schedules those."""
        attempt = self(params, **trial)
        for k, delay in enumerate(retrying.DELAYS):
            if not attempt.is_transient:
                break
            if k == 0:
                retrying.warn_of_waiting(str(attempt.error))
            attempt.discard()
            time.sleep(delay)
            attempt = self(params, **trial)
        return attempt

    def unpack(self, attempt: Attempt, trial_id: int) -> Path:
        """Rebuild here the folder of an attempt that ran on another disk, and return it."""
        folder = folders.new_folder(self.runs, trial_id)
        self.inputs.write(folder, {})
        folders.unpack(folder, attempt.packed)
        attempt.packed = {}
        if attempt.note is not None:
            attempt.note.save(folder)
        return folder

    def recover(self, folder: Path) -> Attempt | None:
        """Read the outputs in a folder, if a program of this run has ended there with code 0."""
        note = AttemptNote.load(folder)
        if note.run != self.launcher.mark or self._retry_message(folder, note):
            return None
        attempt = Attempt([], folder, note=note)
        with _noting_failure(attempt, folder):
            attempt.values = self.outputs.read(folder, note)
        return attempt

    def _run(
        self, attempt: Attempt, folder: Path, filled: dict[str, bytes], params: dict[str, Any]
    ) -> None:
        times, started = self.inputs.write(folder, filled), time.time()

        def note_now() -> AttemptNote:
            old = self.inputs.old_content(folder, filled, times)
            return AttemptNote(self.launcher.mark, started, time.time(), *old, params)

        def note_success() -> None:
            attempt.note = note_now()
            attempt.note.save(folder)

        first, *others = attempt.arguments
        arguments = [self.inputs.program(first, folder), *others]
        with _noting_failure(attempt, folder):
            try:
                make_links(self.inputs.links, folder)
                self.launcher.run(arguments, folder, self.timeout, note_success)
            except (KeyboardInterrupt, ProgramStopped):
                if attempt.note is None:  # the trial stays pending, and runs again
                    shutil.rmtree(folder, ignore_errors=True)
                raise
            except AttemptFailed as failure:
                is_listed = isinstance(failure, Exited) and failure.is_among(self.retry_on.codes)
                attempt.is_transient = is_listed or bool(self._retry_message(folder, note_now()))
                raise
            if message := self._retry_message(folder, attempt.note or note_now()):
                attempt.is_transient = True
                raise AttemptFailed(message)
            attempt.values = self.outputs.read(folder, attempt.note)

    def _retry_message(self, folder: Path, note: AttemptNote) -> str | None:
        return self.retry_on.messages.find(folder, self.outputs.files, note)


@contextlib.contextmanager
def _noting_failure(attempt: Attempt, folder: Path) -> Iterator[None]:
    try:
        yield
    except ProgramStopped:
        raise
    except AttemptFailed as failure:
        ends = {name: logs.tail(folder / name, 15) for name in (STDOUT, STDERR)}
        attempt.error = "; it printed: ".join([str(failure), *ends[STDERR][-1:]])
        attempt.timed_out = isinstance(failure, TimedOut)
        attempt.streams = "".join(
            "\n  ".join([f"\nThe end of its {name}:", *lines])
            for name, lines in ends.items()
            if lines
        )
