"""What is read from a run of the program."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from skde._checks import check_choice, check_number, refusal
from skde._typing import FloatArray
from skde.command import logs, series
from skde.command.errors import AttemptFailed, SettingError, check_table
from skde.command.formulas import Formulas
from skde.command.json_log import values_in_json
from skde.command.messages import Messages, compile_pattern
from skde.command.note import AttemptNote
from skde.command.series import Series
from skde.command.text import read_number
from skde.problem.goals import Goals
from skde.results.residuals import MAX_RESIDUALS
from skde.space.labels import composed
from skde.tables import TableError

STDOUT, STDERR = "stdout.txt", "stderr.txt"
_OF_READING = ("pattern", "match", "key", "file")
_KEYS = (*_OF_READING, "expression", "goal", "min", "max")
_CHOICES = {"goal": ("minimize", "maximize"), "match": ("last", "first", "max", "min")}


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
    expression: str | None

    @classmethod
    def of(cls, name: str, settings: Any) -> "Output":
        """Check the settings of one output."""
        for key in settings.keys() & {"column", "at"} if isinstance(settings, dict) else ():
            message = f'outputs.{name} has {key}, so it needs measured = {{ file = "..." }}.'
            raise SettingError(message, "outputs", name, key)
        check_table(settings, (*_KEYS, "measured"), "outputs", name)
        checked: dict[str, Any] = dict.fromkeys(_KEYS)
        checked |= {"match": "last", "key": name, "file": STDOUT}
        for key, value in settings.items():
            try:
                checked[key] = _checked(key, value, f"outputs.{name}.{key}")
            except (TypeError, ValueError) as error:
                raise SettingError(str(error), "outputs", name, key) from None
        for key in settings.keys() & _OF_READING if "expression" in settings else ():
            message = f"outputs.{name} is computed by its expression, so it takes no {key}."
            raise SettingError(message, "outputs", name, key)
        output = cls(name, **checked)
        if output.min is not None and output.max is not None and output.min > output.max:
            message = refusal(f"outputs.{name}.min", output.min, f"at most max ({output.max:g})")
            raise SettingError(message, "outputs", name, "min")
        return output

    def read(self, folder: Path, note: AttemptNote | None = None) -> float:
        """Return its value in the folder of a finished run, or raise `AttemptFailed`."""
        path, missing = folder / self.file, f"output {self.name!r} is missing"
        skip = _old_bytes(self, folder, note or AttemptNote.load(folder))
        try:
            numbers = map(_as_number, self._found(path, skip))
            if self.match in ("max", "min"):
                value = (max if self.match == "max" else min)(numbers, default=None)
            else:
                value = next(numbers, None)
        except ValueError as error:
            raise AttemptFailed(f"output {self.name!r} in {self.file}: {error}") from None
        if value is not None:
            return value
        where = f"what the program added to {self.file}" if skip else self.file
        if self.pattern is None:
            raise AttemptFailed(f"{missing}: no JSON object in {where} has {self.key!r}")
        raise AttemptFailed(f"{missing}: nothing in {where} matches '{self.pattern.pattern}'")

    def _found(self, path: Path, skip: int) -> Iterator[Any]:
        """Yield what stands for it in a file: from the end, unless the first is wanted."""
        backwards = self.match != "first"
        if self.pattern is not None:
            yield from logs.matches(path, self.pattern, backwards, skip)
            return
        for value in values_in_json(path, self.key, backwards, skip):
            is_series = isinstance(value, list) and self.match in ("max", "min")
            yield from value if is_series else [value]


def _old_bytes(output: Output | Series, folder: Path, note: AttemptNote) -> int:
    """Return where the program's own part of an output's file begins, if it wrote any."""
    missing = f"output {output.name!r} is missing"
    if not (folder / output.file).is_file():
        raise AttemptFailed(f"{missing}: the program wrote no {output.file}")
    if (skip := note.old_bytes(output.file)) is None:
        cause = f"the program did not write {output.file}, which is the copy of an input"
        raise AttemptFailed(f"{missing}: {cause}")
    return skip


def _series(name: str, settings: dict[str, Any], base: Path) -> Series:
    check_table(settings, series.KEYS, "outputs", name)
    file = Output.of(name, {"file": settings.get("file", STDOUT)}).file
    return Series(name, settings, file, base)


def _as_number(found: Any) -> float:
    return read_number(str(int(found) if isinstance(found, bool) else found))


def _checked(key: str, value: Any, name: str) -> Any:
    if key in ("min", "max"):
        return check_number(name, value)
    if key in _CHOICES:
        check_choice(name, value, _CHOICES[key])
    elif not isinstance(value, str) or not value:
        raise TypeError(refusal(name, value, "text"))
    elif key == "file":
        path = PureWindowsPath(value)
        if path.anchor or ".." in path.parts:
            raise ValueError(refusal(name, value, "a path inside the folder of the attempt"))
        return path.as_posix()
    elif key == "pattern":
        if (pattern := compile_pattern(name, value)).groups > 1:
            allowed = "a pattern with one group, for the number; write (?:...) for any other"
            raise ValueError(refusal(name, value, allowed))
        return pattern
    return value


class Outputs:
    """All the outputs of a program.

    Attributes
    ----------
    each : dict of str to Output
        The single numbers.
    series : dict of str to Series
        Those that are fitted to measurements, whose paths start from `base`.
    goals : Goals
    formulas : Formulas
        The outputs that are expressions.
    files : list of str
        The two streams, and the files that outputs are read from.
    failures : Messages
        The patterns of `fail_pattern`.
    """

    def __init__(self, settings: Any, fail_pattern: Any = None, base: Path | None = None) -> None:
        if not isinstance(settings, Mapping):
            allowed = "a table with the settings of each output"
            raise SettingError(refusal("outputs", settings, allowed), "outputs")
        fitted = {n: own for n, own in settings.items() if type(own) is dict and "measured" in own}
        self.each = {n: Output.of(n, own) for n, own in settings.items() if n not in fitted}
        self.series = {name: _series(name, own, base or Path()) for name, own in fitted.items()}
        outputs, measured = self.each.values(), [each.measured for each in self.series.values()]
        self.goals = Goals.of({output.name: vars(output) for output in outputs}, *measured)
        if not self.goals.objectives:
            message = 'At least one output needs goal = "minimize" or goal = "maximize"'
            raise SettingError(f"{message}, or measurements to be fitted to.", "outputs")
        for name in (output.name for output in outputs if output.goal and fitted):
            cause = "A study that fits measurements has no other goal. Give it min or max instead."
            raise SettingError(f"outputs.{name} has a goal. {cause}", "outputs", name, "goal")
        for name in settings.keys() & {each.rms_name for each in measured}:
            message = f"The name {name} is taken by what is recorded of a series. Choose another."
            raise SettingError(message, "outputs", name)
        if sum(map(len, measured)) > MAX_RESIDUALS:
            raise SettingError(f"There are over {MAX_RESIDUALS:,} measurements.", "outputs")
        self.formulas = Formulas({o.name: o.expression for o in outputs if o.expression}, "outputs")
        self.file_of = {name: own.file for name, own in (self.each | self.series).items()}
        self.files = list(dict.fromkeys([STDOUT, STDERR, *self.file_of.values()]))
        self.failures = Messages(fail_pattern, "fail_pattern")

    def read(self, folder: Path, note: AttemptNote | None = None) -> dict[str, Any]:
        """Return each value and series, or raise `AttemptFailed`. `note` is the folder's own."""
        note = note or AttemptNote.load(folder)
        if message := self.failures.find(folder, self.files, note):
            raise AttemptFailed(f"{message}, which matches fail_pattern")
        values = {n: o.read(folder, note) for n, o in self.each.items() if not o.expression}
        values = self.with_computed(values, note.parameters)
        for name in self.each:
            if math.isnan(values.get(name, math.nan)):
                expression = self.formulas.each[composed(name)]
                known = note.parameters | {composed(n): value for n, value in values.items()}
                given = [f"{n} = {known.get(n, 'unknown')}" for n in expression.names if n != "pi"]
                cause = f"{expression.source} is undefined for {', '.join(given)}"
                raise AttemptFailed(f"output {name!r}: {cause:.300}")
        return values | self.read_series(folder, note)

    def read_series(self, folder: Path, note: AttemptNote) -> dict[str, FloatArray]:
        """Return the residuals of each series, or raise `AttemptFailed`."""
        residuals = {}
        for name, own in self.series.items():
            skip = _old_bytes(own, folder, note)
            try:
                with open(folder / own.file, "rb") as file:
                    file.seek(skip)
                    residuals[name] = own.residuals(file, own.file)
            except TableError as error:
                raise AttemptFailed(f"output {name!r}: {str(error).rstrip('.')}") from None
        return residuals

    def with_computed(
        self, values: Mapping[str, float], parameters: Mapping[str, Any]
    ) -> dict[str, float]:
        """Add the missing outputs that expressions can compute. An undefined one is NaN.

        Where an output and a parameter share a name, an expression means the output.
        """
        names = {composed(name): name for name in self.each}
        known = {name: value for name, value in parameters.items() if name not in names}
        known = self.formulas.add_to(known | {composed(n): value for n, value in values.items()})
        for name in self.formulas.each.keys() & known.keys():
            if not isinstance(known[name], int | float):
                with self.formulas.naming(name):
                    raise TypeError("an output must be one number")
        return {given: float(known[name]) for name, given in names.items() if name in known}

    def check_expressions(self, parameters: Mapping[str, Any]) -> None:
        """Try the expressions on the values of one point, before any run."""
        self.formulas.check_names([*parameters, *map(composed, self.each)])
        self.with_computed({n: 1.0 for n, o in self.each.items() if not o.expression}, parameters)

    def describe(self) -> dict[str, Any]:
        """Return how each output is read or computed, as JSON data."""

        def reading(output: Output) -> dict[str, Any]:
            own = {key: getattr(output, key) for key in ("name", *_OF_READING)}
            own["pattern"] = output.pattern and output.pattern.pattern
            return own | ({"expression": output.expression} if output.expression else {})

        described = {name: reading(output) for name, output in self.each.items()}
        for name, output in self.each.items():
            if output.expression:  # it changes with the outputs that it is computed from
                used = self.formulas.needed_for([composed(name)]) - {composed(name)}
                each = self.each.items()
                described[name]["uses"] = {n: reading(o) for n, o in each if composed(n) in used}
        return described | {name: own.describe() for name, own in self.series.items()}
