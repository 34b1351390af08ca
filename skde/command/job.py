"""A command's settings once they are checked, and their check against a space."""

import dataclasses
import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from skde.command.attempt import Runner
from skde.command.errors import SettingError, suggest
from skde.command.inputs import Inputs, is_path, locate
from skde.command.outputs import Outputs
from skde.command.rounding import N_STEPS, warn_of_lossy_formats
from skde.command.templates import Template, check_all_used, named_values
from skde.space import Space
from skde.space.described import dimensions, first_value


@dataclasses.dataclass(eq=False, kw_only=True)
class Job:
    """What to run and what to read. `Command` documents the fields, and makes it an objective."""

    command: list[str]
    inputs: Inputs
    outputs: Outputs
    eval_timeout: float | None
    folder: Path
    keep: str
    base: Path
    allow_changes: bool

    @property
    def directions(self) -> dict[str, Any]:
        """The arguments `maximize` and `n_objectives` that its goals call for."""
        return self.outputs.directions

    def _runner(self) -> Runner:
        arguments = [Template(argument) for argument in self.command]
        return Runner(
            arguments, self.inputs, self.outputs, self.eval_timeout, self.folder, self.base
        )

    def runner(self, space: Space, fidelity: Any = None, *, here: bool = True) -> Runner:
        """Check the placeholders against a space, and return what runs its trials.

        `fidelity` is any valid one. With `here`, the program must be on this machine.
        """
        runner = self._runner()
        described = dimensions(space.describe()) if space.named else {}
        runner.inactive = inactive = {name: first_value(own[0]) for name, own in described.items()}
        templates = [*runner.arguments, *self.inputs.templates.values()]
        # Points along the diagonal hold every choice of a short list.
        shares = np.linspace(0, 1, int(np.clip(2 * space.levels.max(initial=0), 2, 32)))[:, None]
        for params in space.decode(space.low + shares * (space.high - space.low)):
            values = named_values(inactive | params if inactive else params, 0, 0, fidelity)
            self.inputs.fill(values)
            arguments = [argument.fill(values) for argument in runner.arguments]
            if here:
                self._check_program(arguments[0])
        check_all_used(templates, values)
        if any(each.format for template in templates for each in template.placeholders):
            examples = [named_values(params, 0, 0, None) for params in _examples(space)]
            warn_of_lossy_formats(templates, examples)
        return runner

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


def _examples(space: Space) -> Any:
    """Return points in which each parameter takes evenly spaced values, in varied combinations."""
    rounds = 1 if space.n_dims > 100 else 4
    shares = np.tile(np.linspace(0, 1, N_STEPS)[:, None], (rounds, space.n_dims))
    shares = np.random.default_rng(0).permuted(shares, axis=0)
    return space.decode(space.low + shares * (space.high - space.low))
