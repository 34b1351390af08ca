"""Reads the words of a command as values. What follows from those is not decided here."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from skde.cli.study import Study
from skde.command.errors import suggest
from skde.command.series import Series
from skde.command.text import read_number
from skde.results import Result, ResultFields, Results
from skde.space import Space
from skde.space.described import dimensions
from skde.space.labels import composed

_NO_NUMBER = ("failed", "fail", "nan", "none", "null")
_INFINITE = ("inf", "+inf", "-inf", "infinity", "+infinity", "-infinity")


def is_withdrawal(words: list[str]) -> bool:
    """Whether the words of a correction stand for no result."""
    return [word.lower() for word in words] in (["none"], ["withdrawn"])


def read_result(words: list[str], fields: ResultFields, study: Study, params: Any) -> Results:
    """Read numbers for the goals and NAME=NUMBER for any output, or a failure and its reason.

    A series is told as NAME=FILE.
    """
    if words and words[0].lower() in _NO_NUMBER[:2]:
        return fields.failure(" ".join(words[1:]))
    outputs, told = study.outputs, f"it was told {' '.join(words)}"
    residuals, words = _read_series(words, outputs.series if outputs else {})
    pairs = [word.rpartition("=")[::2] for word in words]
    bare, k = [_number(text) for name, text in pairs if not name], len(fields.signs)
    if residuals and bare:
        raise ValueError("The value of a fit follows from its series. Give other outputs by name.")
    if len(bare) != k and not all(map(math.isfinite, bare)):
        return fields.failure(told)
    if len(bare) != k and (bare or outputs is None):
        raise ValueError(f"Give {k} value{'s' * (k > 1)} or 'failed', got {len(bare)} values.")
    goals = [] if outputs is None else outputs.goals.objectives
    given = [*zip(goals, bare, strict=False), *((n, _number(text)) for n, text in pairs if n)]
    named = _by_name(given, "output")
    if outputs is None:
        results = fields.one(Result(bare if k > 1 else bare[0], info=named or None))
    else:
        for name in named.keys() - outputs.each.keys():
            raise ValueError(f"There is no output {name!r}. {suggest(name, outputs.each)}")
        with study.placing_errors():
            values = study.rules.values(params) if outputs.formulas.each else {}
        named, needed = outputs.with_computed(named, values), outputs.goals.needed
        results = fields.one(outputs.goals.result(dict.fromkeys(needed, 0.0) | named | residuals))
        sources = outputs.formulas.needed_for(composed(n) for n in needed if n not in named)
        read = (name for name, output in outputs.each.items() if not output.expression)
        if missing := [f"{n}=NUMBER" for n in read if composed(n) in sources and n not in named]:
            if not results.has_failed(fields.signs):
                raise ValueError(f"The study also needs {' '.join(missing)}.")
            return fields.failure(told)
    if results.has_failed(fields.signs):
        results.annotate([{"error": told}])
    return results


def _read_series(words: list[str], every: dict[str, Series]) -> tuple[dict[str, Any], list[str]]:
    """Return the residuals of each series, and the other words."""
    residuals, others = {}, words
    for name, series in every.items():
        paths = {word.removeprefix(f"{name}=") for word in words if word.startswith(f"{name}=")}
        if len(paths) != 1:
            raise ValueError(f"The series {name} needs one {name}=FILE, with the simulated table.")
        if not (path := Path(paths.pop()).expanduser()).is_file():
            raise FileNotFoundError(f"There is no file {path}, for the series {name}.")
        with open(path, "rb") as file:
            residuals[name] = series.residuals(file, str(path))
        others = [word for word in others if not word.startswith(f"{name}=")]
    return residuals, others


def read_settings(words: list[str], space: Space) -> dict[str, Any]:
    """Read words such as ``T=83.4`` as the values of parameters."""
    described, pairs = dimensions(space.describe()), []
    for word in words:
        name, equals, text = word.partition("=")
        if not equals:
            raise ValueError(f"A setting is written NAME=VALUE, got {word!r}.")
        if name not in described:
            raise ValueError(f"There is no parameter {name!r}. {suggest(name, described)}")
        pairs.append((name, _value(name, text, described[name][0])))
    return _by_name(pairs, "parameter")


def _value(name: str, text: str, description: dict[str, Any]) -> Any:
    choices = description.get("choices", [])
    for spelling in (str, lambda each: str(each).casefold()):
        if same := [choice for choice in choices if spelling(choice) == spelling(text)]:
            return same[0]
    if choices and not any(type(choice) in (int, float) for choice in choices):
        raise ValueError(f"{name} has no choice {text!r}. {suggest(text, map(str, choices))}")
    try:
        if shape := description.get("shape"):
            return np.reshape(list(map(read_number, text.replace(",", " ").split())), shape)
        number = read_number(text)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return int(number) if description["kind"] == "integer" and number.is_integer() else number


def _number(text: str) -> float:
    word = text.strip().lower()
    return (
        math.nan if word in _NO_NUMBER else float(word) if word in _INFINITE else read_number(text)
    )


def _by_name(pairs: list[tuple[str, Any]], kind: str) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for name, value in pairs:
        if repr(named.setdefault(name, value)) != repr(value):
            raise ValueError(f"The {kind} {name} is given twice: as {named[name]} and as {value}.")
    return named
