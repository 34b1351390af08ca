"""What is read from a run of the program, and how it makes up a `Result`."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from skde._checks import check_choice, check_number, refusal
from skde.command import logs
from skde.command.errors import AttemptFailed, SettingError, check_table
from skde.command.json_log import MISSING, find_in_json
from skde.command.note import AttemptNote
from skde.command.text import read_number
from skde.results import Result

STDOUT, STDERR = "stdout.txt", "stderr.txt"
_KEYS = ("pattern", "match", "key", "file", "goal", "min", "max")


@dataclass(frozen=True)
class Output:
    """One entry of `outputs`, checked."""

    name: str
    pattern: re.Pattern[str] | None
    match: str
    key: str
    file: str
    goal: str | None
    min: float | None
    max: float | None

    @classmethod
    def of(cls, name: str, settings: Any) -> "Output":
        """Check the settings of one output."""
        check_table(settings, _KEYS, "outputs", name)
        checked: dict[str, Any] = dict.fromkeys(_KEYS)
        checked |= {"match": "last", "key": name, "file": STDOUT}
        for key, value in settings.items():
            try:
                checked[key] = _checked(key, value, f"outputs.{name}.{key}")
            except (TypeError, ValueError) as error:
                raise SettingError(str(error), "outputs", name, key) from None
        output = cls(name, **checked)
        if output.min is not None and output.max is not None and output.min > output.max:
            message = refusal(f"outputs.{name}.min", output.min, f"at most max ({output.max:g})")
            raise SettingError(message, "outputs", name, "min")
        return output

    def read(self, folder: Path, note: AttemptNote | None = None) -> float:
        """Return its value in the folder of a finished run, or raise `AttemptFailed`."""
        path, missing = folder / self.file, f"output {self.name!r} is missing"
        note = note or AttemptNote.load(folder)
        if not path.is_file():
            raise AttemptFailed(f"{missing}: the program wrote no {self.file}")
        if (skip := note.old_bytes(self.file)) is None:
            cause = f"the program did not write {self.file}, which is the copy of an input"
            raise AttemptFailed(f"{missing}: {cause}")
        where = f"what the program added to {self.file}" if skip else self.file
        try:
            if self.pattern is None:
                if (found := find_in_json(path, self.key, skip)) is MISSING:
                    raise AttemptFailed(f"{missing}: no JSON object in {where} has {self.key!r}")
            elif (found := logs.find_match(path, self.pattern, self.match == "last", skip)) is None:
                pattern = self.pattern.pattern
                raise AttemptFailed(f"{missing}: nothing in {where} matches '{pattern}'")
            return read_number(str(int(found) if isinstance(found, bool) else found))
        except ValueError as error:
            raise AttemptFailed(f"output {self.name!r} in {self.file}: {error}") from None


def _checked(key: str, value: Any, name: str) -> Any:
    if key in ("min", "max"):
        return check_number(name, value)
    if key in ("goal", "match"):
        check_choice(name, value, ("minimize", "maximize") if key == "goal" else ("last", "first"))
    elif not isinstance(value, str) or not value:
        raise TypeError(refusal(name, value, "text"))
    elif key == "file":
        path = PureWindowsPath(value)
        if path.anchor or ".." in path.parts:
            raise ValueError(refusal(name, value, "a path inside the folder of the attempt"))
        return path.as_posix()
    elif key == "pattern":
        try:
            pattern = re.compile(value, re.MULTILINE)
        except re.error as error:
            raise ValueError(refusal(name, value, f"a regular expression ({error})")) from None
        if pattern.groups > 1:
            allowed = "a pattern with one group, for the number; write (?:...) for any other"
            raise ValueError(refusal(name, value, allowed))
        return pattern
    return value


class Outputs:
    """All the outputs of a program.

    Attributes
    ----------
    each : dict of str to Output
    goals : list of Output
    needed : list of str
        The names of the goals and of the outputs that have limits.
    """

    def __init__(self, settings: Any) -> None:
        if not isinstance(settings, Mapping):
            allowed = "a table with the settings of each output"
            raise SettingError(refusal("outputs", settings, allowed), "outputs")
        self.each = {name: Output.of(name, own) for name, own in settings.items()}
        outputs = self.each.values()
        self.goals = [output for output in outputs if output.goal]
        self.needed = [o.name for o in outputs if o.goal or (o.min, o.max) != (None, None)]
        if not self.goals:
            message = 'At least one output needs goal = "minimize" or goal = "maximize".'
            raise SettingError(message, "outputs")

    @property
    def directions(self) -> dict[str, Any]:
        """The arguments `maximize` and `n_objectives` that the goals call for."""
        maximize = [goal.goal == "maximize" for goal in self.goals]
        n = len(maximize)
        return {"maximize": maximize if n > 1 else maximize[0], "n_objectives": n}

    def read(self, folder: Path, note: AttemptNote | None = None) -> dict[str, float]:
        """Return the value of each, or raise `AttemptFailed`. `note` is the folder's own."""
        note = note or AttemptNote.load(folder)
        return {name: output.read(folder, note) for name, output in self.each.items()}

    def result(self, values: Mapping[str, float]) -> Result:
        """Return the result of these values. Those that are only recorded may be missing."""
        goals = [values[goal.name] for goal in self.goals]
        constraints, equalities = {}, {}
        for name, output in self.each.items():
            if output.min is not None and output.min == output.max:
                equalities[name] = values[name] - output.min
                continue
            if output.min is not None:
                constraints[f"{name}_min"] = output.min - values[name]
            if output.max is not None:
                constraints[f"{name}_max"] = values[name] - output.max
        value = goals if len(goals) > 1 else goals[0]
        return Result(value, constraints=constraints, equalities=equalities, info=dict(values))

    def limit_names(self) -> list[str]:
        """Return the names of the constraints and equalities of each result."""
        result = self.result(dict.fromkeys(self.each, math.nan))
        return [*result.constraints, *result.equalities]

    def describe(self) -> dict[str, Any]:
        """Return, as JSON data, the settings of the outputs that steer the search."""
        return {
            name: {**vars(output), "pattern": output.pattern and output.pattern.pattern}
            for name, output in self.each.items()
            if name in self.needed
        }
