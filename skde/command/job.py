"""A command's settings once they are checked, and their check against a space."""

import dataclasses
import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from skde.command.attempt import Runner
from skde.command.errors import SettingError, suggest
from skde.command.examples import examples_of
from skde.command.inputs import Inputs, is_path
from skde.command.outputs import Outputs
from skde.command.paths import locate
from skde.command.retrying import RetryOn
from skde.command.rounding import warn_of_lossy_formats
from skde.command.rules import ParameterRules
from skde.command.templates import Template, check_all_used, named_values
from skde.space import Space
from skde.space.labels import composed


@dataclasses.dataclass(eq=False, kw_only=True)
class Job:
    """What to run and what to read. `Command` documents the fields, and makes it an objective."""

    command: list[str]
    inputs: Inputs
    outputs: Outputs
    rules: ParameterRules
    retry_on: RetryOn
    eval_timeout: float | None
    folder: Path
    keep: str
    base: Path
    allow_changes: bool

    @property
    def directions(self) -> dict[str, Any]:
        """The arguments `maximize` and `n_objectives` that its goals call for."""
        return self.outputs.goals.directions

    def __post_init__(self) -> None:
        for name, file in self.outputs.file_of.items():
            if link := self.inputs.link_over(file):
                cause = f"lies in the link {link}, where all trials would write the same file"
                raise SettingError(f"The file of outputs.{name} {cause}.", "outputs", name, "file")

    def _runner(self, rules: ParameterRules) -> Runner:
        arguments = [Template(argument) for argument in self.command]
        parts = self.inputs, self.outputs, rules, self.retry_on
        return Runner(arguments, *parts, self.eval_timeout, self.folder, landmark=self.base)

    def runner(self, space: Space, fidelity: Any = None, *, here: bool = True) -> Runner:
        """Check the placeholders and expressions against a space, and return what runs its trials.

        `fidelity` is any valid one. With `here`, the program must be on this machine.
        """
        rules = self.rules.on(space)
        runner = self._runner(rules)
        templates = [*runner.arguments, *self.inputs.templates.values()]
        # Points along the diagonal hold every choice of a short list.
        shares = np.linspace(0, 1, int(np.clip(2 * space.levels.max(initial=0), 2, 32)))[:, None]
        points = [*space.decode(space.low + shares * (space.high - space.low))]
        if rules.derived.each:  # a format or an index may not suit one that is undefined
            points = list(filter(rules.is_defined, [*points, *examples_of(space)]))[:32]
        for params in points:
            self.outputs.check_expressions(rules.values(params))
            values = named_values(rules.values(params), 0, 0, fidelity)
            self.inputs.fill(values)
            arguments = [argument.fill(values) for argument in runner.arguments]
            if here:
                self._check_program(arguments[0])
        if points:
            check_all_used({*self._used(templates), *rules.derived.each}, values)
        if any(each.format for template in templates for each in template.placeholders):
            examples = [named_values(rules.values(p), 0, 0, None) for p in examples_of(space)]
            warn_of_lossy_formats(templates, examples)
        return runner

    def _used(self, templates: list[Template]) -> set[str]:
        """Return the names that results depend on, directly or through derived parameters."""
        used = {each.name for template in templates for each in template.placeholders}
        derived, formulas = self.rules.derived, self.outputs.formulas
        used |= {name.rpartition("[")[0] for name in used}.intersection(derived.each)
        used |= formulas.needed_for(formulas.each) - {*map(composed, self.outputs.each)}
        return derived.needed_for(used)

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
        described = {
            "command": self.command,
            "files": self.inputs.digests(),
            "outputs": self.outputs.describe(),
        }
        used = self._used([*map(Template, self.command), *self.inputs.templates.values()])
        optional = {
            "derived": {n: text for n, text in self.rules.describe_derived().items() if n in used},
            "fail_pattern": [each.pattern for each in self.outputs.failures.patterns],
        }
        return described | {key: value for key, value in optional.items() if value}

    def forgotten_files(self) -> list[str]:
        """Return the arguments that name something in `base` which the attempts do not get."""
        brought = [*self.inputs.templates, *self.inputs.files, *self.inputs.links]
        return [
            argument
            for argument in self.command[1:]
            if argument.strip("./") and not os.path.isabs(argument)
            if os.path.exists(os.path.join(self.base, argument))
            if not any(Path(name).is_relative_to(argument) for name in brought)
            if not self.inputs.link_over(Path(argument).as_posix())
        ]
