"""One run of the program, on this machine or another."""

import contextlib
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from skde.command import folders, logs
from skde.command.errors import AttemptFailed
from skde.command.inputs import Inputs
from skde.command.note import NOTE, AttemptNote
from skde.command.outputs import STDERR, STDOUT, Outputs
from skde.command.program import Launcher, ProgramStopped, TimedOut
from skde.command.templates import Template, named_values


@dataclass
class Attempt:
    """How one run of the program went. It has either the `values` of the outputs, or an `error`.

    Attributes
    ----------
    folder : Path or None
        None if it ran on a machine with another disk. Its files are then in `packed`.
    streams : str
        After a failure, the end of what the program printed.
    note : AttemptNote or None
        None unless the program ended with exit code 0.
    """

    arguments: list[str]
    folder: Path | None = None
    values: dict[str, float] | None = None
    error: str | None = None
    timed_out: bool = False
    streams: str = ""
    packed: dict[str, bytes] = field(default_factory=dict)
    note: AttemptNote | None = None


@dataclass
class Runner:
    """What a worker calls for each trial.

    Attributes
    ----------
    runs : Path
        The folder that holds the attempts.
    landmark : Path
        A path that exists only on the machines which share the disk of `runs`.
    inactive : dict
        The value that each parameter is given while its condition does not hold.
    """

    arguments: list[Template]
    inputs: Inputs
    outputs: Outputs
    timeout: float | None
    runs: Path
    landmark: Path
    launcher: Launcher = field(default_factory=Launcher)
    inactive: Mapping[str, Any] = field(default_factory=dict)

    wants_trial = True

    def __call__(
        self, params: Any, *, trial_id: int | str = 0, seed: int = 0, fidelity: Any = None
    ) -> Attempt:
        """Run the program once. If `trial_id` is text, it only names the folder."""
        params = {**self.inactive, **params} if self.inactive else params
        values = named_values(params, trial_id if isinstance(trial_id, int) else 0, seed, fidelity)
        attempt = Attempt([argument.fill(values) for argument in self.arguments])
        filled = self.inputs.fill(values)
        if self.landmark.exists():
            attempt.folder = folders.new_folder(self.runs, trial_id)
            self._run(attempt, attempt.folder, filled)
        else:
            with tempfile.TemporaryDirectory(prefix="skde-", ignore_cleanup_errors=True) as name:
                self._run(attempt, Path(name), filled)
                at_home = self.inputs.files.keys()
                at_home_too = at_home & attempt.note.untouched if attempt.note else at_home
                attempt.packed = folders.pack(Path(name), {NOTE, *at_home_too})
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
        if note.run != self.launcher.mark:
            return None
        attempt = Attempt([], folder, note=note)
        with _noting_failure(attempt, folder):
            attempt.values = self.outputs.read(folder, note)
        return attempt

    def _run(self, attempt: Attempt, folder: Path, filled: dict[str, bytes]) -> None:
        times, started = self.inputs.write(folder, filled), time.time()

        def note_end() -> None:
            old = self.inputs.old_content(folder, filled, times)
            attempt.note = AttemptNote(self.launcher.mark, started, time.time(), *old)
            attempt.note.save(folder)

        first, *others = attempt.arguments
        arguments = [self.inputs.program(first, folder), *others]
        with _noting_failure(attempt, folder):
            try:
                self.launcher.run(arguments, folder, self.timeout, note_end)
            except (KeyboardInterrupt, ProgramStopped):
                if attempt.note is None:  # the trial stays pending, and runs again
                    shutil.rmtree(folder, ignore_errors=True)
                raise
            attempt.values = self.outputs.read(folder, attempt.note)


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
