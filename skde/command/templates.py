"""Text with ``{{name}}`` placeholders. Each is replaced once, and no code is run."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from skde.command.errors import SettingError, suggest
from skde.space.arrays import subscript
from skde.space.labels import composed

OWN = ("skde.id", "skde.seed", "skde.fidelity", "skde.braces")
_PLACEHOLDER = re.compile(r"\{\{([^{}\r\n]*)\}\}")
_ONLY_NUMBERS = re.compile(r"\s*(?:[-+.\d][-+.\deEdDf]*\s*,\s*)+[-+.\deEdDf]*\s*|\s*")

Values = Mapping[str, Any]


class Placeholder(NamedTuple):
    """One ``{{name:format}}``, as it is `written` in a `line`."""

    name: str
    format: str
    written: str
    line: int


class Template:
    """The text of a file, or one argument of the command if `file` is None."""

    def __init__(self, text: str, file: str | None = None) -> None:
        self.text, self.file = text, file
        self.placeholders: list[Placeholder] = []
        self._between: list[str] = []
        end, line = 0, 1
        for match in _PLACEHOLDER.finditer(text):
            if _ONLY_NUMBERS.fullmatch(match[1]):  # an array in C, such as {{1, 2}}
                continue
            name, _, spec = match[1].strip().partition(":")
            self._between.append(text[end : match.start()])
            end, line = match.end(), line + self._between[-1].count("\n")
            self.placeholders.append(Placeholder(composed(name.strip()), spec, match[0], line))
        self._between.append(text[end:])

    def fill(self, values: Values) -> str:
        """Return the text with each placeholder replaced by its value."""
        texts = [self._text(placeholder, values) for placeholder in self.placeholders]
        return "".join(a + b for a, b in zip(self._between, [*texts, ""], strict=True))

    def _text(self, placeholder: Placeholder, values: Values) -> str:
        name, spec, written, _ = placeholder
        if name == "skde.fidelity" and name not in values:
            raise self._error(placeholder, f"{written} needs the setting fidelity = [low, high].")
        if name not in values:
            cause = f"{written} is no parameter. {suggest(name, values)}"
            raise self._error(placeholder, cause)
        try:
            return _formatted(values[name], spec)
        except (TypeError, ValueError) as error:
            cause = f"{written} cannot format the value {values[name]!r:.60}: {error}."
            raise self._error(placeholder, cause) from None

    def place(self, placeholder: Placeholder) -> str:
        """Return the start of a message about a placeholder."""
        return "In command," if self.file is None else f"{self.file}, line {placeholder.line}:"

    def _error(self, placeholder: Placeholder, cause: str) -> SettingError:
        key = ("command", placeholder.written) if self.file is None else ()
        return SettingError(f"{self.place(placeholder)} {cause}", *key)


def named_values(params: Values, trial_id: int, seed: int, fidelity: Any) -> dict[str, Any]:
    """Return what each placeholder stands for, given the value of every parameter by name."""
    values: dict[str, Any] = {}
    for name, value in params.items():
        values[composed(name)] = value
        for index in np.ndindex(value.shape) if isinstance(value, np.ndarray) else ():
            values[composed(name) + subscript(index)] = value[index]
    own = zip(OWN, (trial_id, seed, fidelity, "{{"), strict=True)
    return values | {name: value for name, value in own if value is not None}


def check_all_used(used: Collection[str], values: Values) -> None:
    """Refuse a parameter, or a fidelity, whose name is not among those `used`."""
    where = "no template and no argument of the command"
    for name, value in values.items():
        if name == "skde.fidelity" and name not in used:
            raise SettingError(f"fidelity is set, but {where} has {{{{{name}}}}}.", "fidelity")
        whole = name.rpartition("[")[0]
        by_elements = isinstance(value, np.ndarray) and value.ndim > 0
        if not (name in used or whole in used or name in OWN or by_elements):
            message = f"The parameter {name!r} is not used: {where} has {{{{{name}}}}}."
            raise SettingError(message, "parameters", whole or name)


def _formatted(value: Any, spec: str) -> str:
    """Without a format, a float has the fewest digits that still give the very same float."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return " ".join(_formatted(item, spec) for item in value)
    if isinstance(value, bool) and not spec:
        return str(value).lower()
    return format(value, spec)
