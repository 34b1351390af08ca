"""`Command`, the objective that runs a program."""

import dataclasses
import os
import shutil
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from skde._checks import check_bool, check_choice, check_number, refusal
from skde.command.attempt import Runner
from skde.command.errors import SettingError, suggest
from skde.command.inputs import Inputs, is_path, locate
from skde.command.outputs import Outputs
from skde.command.program import Launcher
from skde.command.templates import Template, check_all_used, named_values
from skde.results import Result
from skde.space import Space
from skde.space.described import dimensions, first_value

PathLike = str | os.PathLike


class Command:
    """An objective that fills in templates, runs a program on them, and reads its outputs.

    Each attempt runs in a fresh folder, with no shell. A non-zero exit, a timeout, or an output
    that is missing or no number makes a failed trial, with the reason in the column ``error``.
    If the first five trials all fail, the run stops with the program's error stream.

    Parameters
    ----------
    command : list of str
        The program and its arguments, which may hold placeholders.
    outputs : dict of str to dict
        What to read, by ``pattern``, or else by name (or ``key``) from JSON; in ``file``, or else
        in the standard output. ``goal`` makes it an objective, ``min`` and ``max`` a constraint.
    templates : list of path
        Files in which ``{{name}}`` or ``{{name:.3e}}`` stands for a parameter. skde's own are
        ``{{skde.id}}``, ``{{skde.seed}}`` and ``{{skde.fidelity}}``.
    files : list of path
        Files and folders that are brought along unchanged.
    eval_timeout : float, optional
        End the program after this many seconds, on any backend.
    folder : path
        Where the attempts' folders go.
    keep : {"best", "all"}
        Whose folders stay, beside those of the failures.
    base : path
        What relative paths start from.
    allow_changes : bool
        Whether to go on with a journal whose results came from another command or other files.

    Attributes
    ----------
    directions : dict
        The arguments `maximize` and `n_objectives` that its goals call for.

    Examples
    --------
    >>> import skde, sys, tempfile
    >>> command = skde.Command(
    ...     [sys.executable, "-S", "-c", "print('area =', {{side}} ** 2)"],
    ...     outputs={"area": {"pattern": r"area = (.*)", "goal": "minimize"}},
    ...     folder=tempfile.mkdtemp(),
    ... )
    >>> skde.minimize(command, {"side": [3, 4]}, **command.directions).best_value_
    9.0
    """

    wants_trial = True

    def __init__(
        self,
        command: Sequence[Any],
        *,
        outputs: Mapping[str, Any],
        templates: Sequence[PathLike] = (),
        files: Sequence[PathLike] = (),
        eval_timeout: float | None = None,
        folder: PathLike = "skde.runs",
        keep: str = "best",
        base: PathLike = ".",
        allow_changes: bool = False,
    ) -> None:
        plain = (str, os.PathLike, int, float)
        listed = isinstance(command, list | tuple) and all(isinstance(a, plain) for a in command)
        if not listed or not command:
            allowed = 'a list such as ["solver", "-i", "input.txt"], since no shell splits it'
            raise SettingError(refusal("command", command, allowed), "command")
        if not isinstance(folder, PathLike) or folder == "":
            raise SettingError(refusal("folder", folder, "the path of a folder"), "folder")
        if eval_timeout is not None:
            eval_timeout = check_number("eval_timeout", eval_timeout, 0, above=True)
        check_choice("keep", keep, ("best", "all"))
        self.command = [str(argument) for argument in command]
        self.keep, self.allow_changes = keep, check_bool("allow_changes", allow_changes)
        self.base = locate(base, Path.cwd())
        self.folder = locate(folder, self.base)
        self.inputs = Inputs(templates, files, self.base, self.folder)
        self.outputs = Outputs(outputs)
        self.directions = self.outputs.directions
        arguments = [Template(argument) for argument in self.command]
        self._runner = Runner(
            arguments, self.inputs, self.outputs, eval_timeout, self.folder, landmark=self.base
        )

    def __repr__(self) -> str:
        return f"Command({self.command!r})"

    def __call__(
        self, params: Any, *, trial_id: int = 0, seed: int = 0, fidelity: Any = None
    ) -> Result:
        """Run the program once, and keep its folder. After a failure, ``info`` has the reason."""
        attempt = self._runner(params, trial_id=trial_id, seed=seed, fidelity=fidelity)
        if attempt.values is None:
            return Result(None, info={"error": attempt.error})
        return self.outputs.result(attempt.values)

    def __skde_evaluator__(self, session: Any, settings: Any) -> AbstractContextManager[Any]:
        from skde.command.evaluator import evaluating

        return evaluating(self, session, settings)

    def runner(self, space: Space, fidelity: Any = None, *, here: bool = True) -> Runner:
        """Check the placeholders against a space, and return what runs its trials.

        `fidelity` is any valid one. With `here`, the program must be on this machine.
        """
        described = dimensions(space.describe()) if space.named else {}
        inactive = {name: first_value(own[0]) for name, own in described.items()}
        # Points along the diagonal hold every choice of a short list.
        shares = np.linspace(0, 1, int(np.clip(2 * space.levels.max(initial=0), 2, 32)))[:, None]
        examples = space.decode(space.low + shares * (space.high - space.low))
        templates = [*self._runner.arguments, *self.inputs.templates.values()]
        for params in examples:
            values = named_values(inactive | params if inactive else params, 0, 0, fidelity)
            self.inputs.fill(values)
            arguments = [argument.fill(values) for argument in self._runner.arguments]
            if here:
                self._check_program(arguments[0])
        check_all_used(templates, values)
        return dataclasses.replace(self._runner, launcher=Launcher(), inactive=inactive)

    def _check_program(self, program: str) -> None:
        path = locate(program, self.base)
        by_path = is_path(program)
        if shutil.which(path if by_path else program):
            return
        if by_path and path.is_file():
            cause = "is not executable. Use chmod +x, or put its interpreter before it."
        elif path.is_file():
            cause = f'is not on the PATH. For the one in {self.base}, write "./{program}".'
        else:
            places = [str(path.parent)] if by_path else os.get_exec_path()
            names = [n for place in places if os.access(place, os.R_OK) for n in os.listdir(place)]
            hint = suggest(path.name, names)
            cause = "was not found." + f" {hint}" * hint.endswith("?")
            cause += " Each argument is an item of the list." * (" " in program)
        raise SettingError(f"The program {program!r} {cause}", "command")

    def describe(self) -> dict[str, Any]:
        """Return what results depend on, as JSON data for the journal."""
        return {
            "command": self.command,
            "files": self.inputs.digests(),
            "outputs": self.outputs.describe(),
            "goals": [goal.name for goal in self.outputs.goals],
        }

    def forgotten_files(self) -> list[str]:
        """Return the arguments that name something in `base` which the attempts do not get."""
        brought = [*self.inputs.templates, *self.inputs.files]
        return [
            argument
            for argument in self.command[1:]
            if argument.strip("./") and not os.path.isabs(argument)
            if os.path.exists(os.path.join(self.base, argument))
            if not any(Path(name).is_relative_to(argument) for name in brought)
        ]
