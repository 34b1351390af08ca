"""A study: the TOML file that says what to run, what to vary and what to read."""

import contextlib
import inspect
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from skde._checks import refusal
from skde.cli.toml_file import TomlFile
from skde.command.errors import SettingError, check_table, suggest
from skde.command.outputs import Outputs
from skde.command.paths import locate
from skde.command.rules import ParameterRules
from skde.problem.definition import Problem
from skde.problem.goals import Goals
from skde.space import Categorical, Integer, Ordinal, Real, as_space
from skde.space.axes import is_number

if TYPE_CHECKING:
    from skde.command.command import Command
    from skde.core import Optimizer

_OF_COMMAND = ["templates", "files", "links", "constraints", "fail_pattern", "retry_on"]
_OF_COMMAND += ["eval_timeout", "folder", "keep"]
_OWN = ("command", "parameters", "outputs", "optimizer", "x0", *_OF_COMMAND)
# These take Python objects, or have no meaning for a program.
_NOT_PLAIN = (
    "self",
    "space",
    "constraints",
    "objective",
    "args",
    "vectorized",
    "callback",
)
_RANGE = ("low", "high", "log", "step", "shape")
_LIMITS = ("low", "high", "min", "max")
_TYPES = {"real": Real, "integer": Integer, "categorical": Categorical, "ordinal": Ordinal}


def find(path: str) -> Path:
    """Return the file that the user named, with or without ``.toml``."""
    given = Path(path).expanduser()
    for candidate in given, Path(f"{given}.toml"), given / "study.toml":
        if candidate.is_file():
            return candidate
    near = sorted(p.name for p in given.parent.glob("*") if p.suffix in (".toml", ".jsonl"))
    hint = suggest(given.name, near) if near else "skde init writes a study."
    raise FileNotFoundError(f"There is no file {path}. {hint}")


class Study(TomlFile):
    """A study file. Each part is checked when first used, so use it within `placing_errors`."""

    @property
    def journal(self) -> Path:
        """Where its trials are kept."""
        given = self.data.get("journal", f"{self.path.stem}.jsonl")
        if not isinstance(given, str) or not given:
            raise SettingError(refusal("journal", given, "the path of a file"), "journal")
        return locate(given, self.path.parent)

    @cached_property
    def outputs(self) -> Outputs | None:
        """Its outputs, which a study for ask and tell may lack."""
        if "outputs" not in self.data:
            return None
        return Outputs(self.data["outputs"], self.data.get("fail_pattern"), self.path.parent)

    @cached_property
    def rules(self) -> ParameterRules:
        """Its constraints and derived parameters, tried on its space."""
        rules = ParameterRules(self.data.get("constraints", ()), self.derived)
        rules = rules.on(space := as_space(self.space))
        if self.outputs and self.outputs.formulas.each:
            self.outputs.check_expressions(rules.values(space.decode_one(space.low)))
        return rules

    @cached_property
    def derived(self) -> dict[str, Any]:
        """The expression of each derived parameter."""
        table, derived = self.data.get("parameters"), {}
        for name, own in table.items() if isinstance(table, dict) else ():
            if isinstance(own, dict) and "expression" in own:
                for key in own.keys() - {"expression"}:
                    message = f"parameters.{name} is derived, so it takes no {key}."
                    hint = f' Limit it in constraints, as in "{name} >= 0".' * (key in _LIMITS)
                    raise SettingError(message + hint, "parameters", name, key)
                derived[name] = own["expression"]
        return derived

    @cached_property
    def space(self) -> dict[str, Any]:
        """The parameters that are searched."""
        table = self.data.get("parameters")
        if not isinstance(table, dict) or len(table) == len(self.derived):
            allowed = "a table with a line such as x = { low = 0, high = 1 }"
            raise SettingError(refusal("[parameters]", table, allowed), "parameters")
        return {n: _dimension(n, own) for n, own in table.items() if n not in self.derived}

    @property
    def previous_values(self) -> dict[str, Any]:
        """What the parameters were before they were searched, where the study says so."""
        table, given = self.data["parameters"], self.data.get("previous_values", {})
        check_table(given, self.space, "previous_values")
        return given | {name: table[name]["was"] for name in self.space if "was" in table[name]}

    def named_paths(self) -> list[Path]:
        """Return the existing files and folders that it names, and the folder of its attempts."""
        paths = [self._default_folder]
        for text in _texts([v for key, v in self.data.items() if key not in ("parameters", "x0")]):
            with contextlib.suppress(OSError, ValueError):  # such as a pattern that is no path
                if text and (path := locate(text, self.path.parent)).exists():
                    paths.append(path)
        return paths

    @property
    def _default_folder(self) -> Path:
        return self.journal.with_name(f"{self.journal.stem}.runs")

    def arguments(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Check every key, and return the arguments of `make_optimizer` and of `fit`."""
        from skde.core import Optimizer
        from skde.optimizers import OPTIMIZERS

        common, running = (
            [name for name in inspect.signature(each).parameters if name not in _NOT_PLAIN]
            for each in (Optimizer, Optimizer.fit)
        )
        data, known = self.data, [*_OWN, *common, *running]
        for table in ("parameters", "outputs"):
            entries = data[table].items() if isinstance(data.get(table), dict) else ()
            for name in [n for n, entry in entries if n in known and not isinstance(entry, dict)]:
                message = f"{name} is in [{table}]. If it is a setting, move it above all tables."
                raise SettingError(message, table, name)
        check_table(data, known)
        name, names = data.get("optimizer", "auto"), ["auto", *OPTIMIZERS]
        if name not in names:
            message = f"There is no optimizer {name!r}. {suggest(str(name), names)}"
            raise SettingError(message, "optimizer")
        making = {key: data[key] for key in (*common, "optimizer") if key in data}
        for key, value in self.outputs.goals.directions.items() if self.outputs else ():
            if making.setdefault(key, value) != value:
                raise SettingError(f"{key} contradicts the goals in [outputs]. Leave it out.", key)
        making |= {"space": self.space, "journal": self.journal}
        if (source := data.get("warm_start_from")) is not None:
            if not isinstance(source, str) or not source:
                allowed = "the path of a journal or of a CSV file"
                raise SettingError(refusal("warm_start_from", source, allowed), "warm_start_from")
            making["warm_start_from"] = locate(source, self.path.parent)
        if self.previous_values:
            making["previous_values"] = self.previous_values
        if self.rules.can_rule_out:
            making["constraints"] = self.rules
        return making, {key: data[key] for key in running if key in data and key not in _OWN}

    def optimizer(self, allow_changes: bool = False) -> "Optimizer":
        """Return its optimizer, checked, which has not yet opened the journal."""
        from skde.optimizers.minimize import make_optimizer, start_from

        making = self.arguments()[0] | ({"allow_changes": True} if allow_changes else {})
        made = make_optimizer(**making)
        return start_from(made, self.starting_points(made.__skde_config__().space) or None)

    def problem(self) -> Problem:
        """Return its problem. That needs no optimizer, and says nothing of the program."""
        defaults: Any = {"maximize": False, "n_objectives": 1, "equality_tol": 1e-4, "noisy": False}
        defaults |= {"loss": "linear", "f_scale": 1.0, "absolute_sigma": False}
        arguments = defaults | self.data | (self.goals.directions if self.goals else {})
        arguments |= {"space": self.space, "fidelity": self.data.get("fidelity"), "boundary": ""}
        arguments["constraints"] = self.rules if self.rules.can_rule_out else None
        return Problem.of(arguments | {"previous_values": self.previous_values}, goals=self.goals)

    @property
    def goals(self) -> Goals | None:
        """What it asks of its outputs, if it names any."""
        return self.outputs.goals if self.outputs else None

    def starting_points(self, space: Any) -> list[Any]:
        """Return the points of `x0`, checked against the study's `Space`."""
        given = self.data.get("x0", [])
        try:
            points = [space.locate(p)[1] for p in (given if isinstance(given, list) else [given])]
        except (TypeError, ValueError) as error:
            raise SettingError(f"x0 is not a point of the space: {error}", "x0") from None
        for reason in filter(None, map(self.rules.why_ruled_out, points)):
            raise SettingError(f"x0 cannot be run, since {reason}.", "x0")
        return points

    def point_to_check(self, space: Any) -> Any:
        """Return `x0`, or else the middle of the space, or else any point that may be run."""
        from skde.optimizers import make_optimizer

        middle = space.decode_one(np.full(space.n_dims, 0.5))
        for params in [*self.starting_points(space), middle]:
            if not self.rules.why_ruled_out(params):
                return params
        return make_optimizer(space, "de", constraints=self.rules, random_state=0).ask().params

    def command(self) -> "Command":
        """Return its objective."""
        from skde.command.command import Command  # ask and tell start sooner without it

        if "command" not in self.data:
            message = 'It needs a command = ["program", ...]. Without one, use skde ask and tell.'
            raise SettingError(message, "command")
        settings: dict[str, Any] = {"folder": self._default_folder}
        settings |= {key: self.data[key] for key in _OF_COMMAND if key in self.data}
        return Command(
            self.data["command"],
            outputs=self.data.get("outputs", {}),
            derived=self.derived,
            base=self.path.parent,
            **settings,
        )


def _texts(data: Any) -> Iterator[str]:
    if isinstance(data, str):
        yield data
    elif isinstance(data, list | dict):
        for item in data.values() if isinstance(data, dict) else data:
            yield from _texts(item)


def _dimension(name: str, settings: Any) -> Any:
    key = "parameters", name
    check_table(settings, (*_RANGE, "choices", "type", "when", "expression", "was"), *key)
    kind = settings.get("type", "categorical" if "choices" in settings else "real")
    if not isinstance(kind, str) or kind not in _TYPES:
        message = f"parameters.{name} has no type {kind!r}. {suggest(str(kind), _TYPES)}"
        raise SettingError(message, *key, "type")
    own = {k: value for k, value in settings.items() if k not in ("type", "was")}
    listed = kind in ("categorical", "ordinal")
    needed, unwanted = ({"choices"}, {*_RANGE}) if listed else ({"low", "high"}, {"choices"})
    if needed - own.keys() or unwanted & own.keys():
        message = f"parameters.{name} needs either low and high, or choices with no range."
        raise SettingError(message, *key)
    if not listed:
        return _TYPES[kind](**own)
    choices = own.pop("choices")
    if not isinstance(choices, list) or not all(isinstance(c, str | int | float) for c in choices):
        allowed = "a list of texts, numbers or booleans"
        raise SettingError(refusal(f"parameters.{name}.choices", choices, allowed), *key)
    if "type" not in settings and all(map(is_number, choices)):
        return Ordinal(sorted(choices), **own)
    return _TYPES[kind](choices, **own)
