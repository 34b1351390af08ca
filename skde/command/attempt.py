"""One run of the program, wherever it takes place."""

import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from skde.command import folders, logs
from skde.command.errors import AttemptFailed
from skde.command.inputs import Inputs
from skde.command.outputs import STDERR, STDOUT, Outputs
from skde.command.program import Launcher, ProgramStopped, TimedOut
from skde.command.templates import Template, named_values


@dataclass
class Attempt:
    """How it went. It has either the `values` of the outputs, or an `error`.

    Attributes
    ----------
    folder : Path or None
        None if it ran on a machine with another disk. Its files are then in `packed`.
    streams : str
        After a failure, the end of what the program printed.
    """

    arguments: list[str]
    folder: Path | None = None
    values: dict[str, float] | None = None
    error: str | None = None
    timed_out: bool = False
    streams: str = ""
    packed: dict[str, bytes] = field(default_factory=dict)


@dataclass
class Runner:
    """What a worker calls for each trial.

    Attributes
    ----------
    runs : Path
        The folder that holds the attempts.
    landmark : Path
        What exists only on machines that see `runs`.
    inactive : dict
        What stands in for each parameter while its condition does not hold.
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
        """Run the program once. Text as the id only names the folder."""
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
                attempt.packed = folders.pack(Path(name), self.inputs.files)
        return attempt

    def _run(self, attempt: Attempt, folder: Path, filled: dict[str, bytes]) -> None:
        self.inputs.write(folder, filled)
        first, *others = attempt.arguments
        try:
            self.launcher.run([self.inputs.program(first, folder), *others], folder, self.timeout)
            attempt.values = self.outputs.read(folder)
        except (KeyboardInterrupt, ProgramStopped):
            shutil.rmtree(folder, ignore_errors=True)  # the trial stays pending, and runs again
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
