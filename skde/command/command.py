"""`Command`, the objective that runs a program."""

import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from skde._checks import check_bool, check_choice, check_number, refusal
from skde.command.errors import SettingError
from skde.command.evaluator import evaluating
from skde.command.inputs import Inputs
from skde.command.job import Job
from skde.command.outputs import Outputs
from skde.command.paths import locate
from skde.command.retrying import RetryOn
from skde.command.rules import ParameterRules
from skde.results import Result
from skde.space import as_space

PathLike = str | os.PathLike


class Command(Job):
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
        in the standard output. Or an ``expression`` of other outputs and of parameters. ``goal``
        makes it an objective, ``min`` and ``max`` a constraint. With ``measured``, it is a
        ``column`` of a table, which is fitted to those measurements.
    templates : list of path
        Files in which ``{{name}}`` or ``{{name:.3e}}`` stands for a parameter. skde's own are
        ``{{skde.id}}``, ``{{skde.seed}}`` and ``{{skde.fidelity}}``.
    files : list of path
        Files and folders that are brought along unchanged.
    links : list of path
        Large files and folders, which are linked to and not copied. The program must not write
        to them.
    constraints : list of str
        Comparisons of parameters, such as ``"a + b <= 1"``. They join the optimizer's own
        `constraints`, so that no point which breaks one is run.
    derived : dict of str to str, optional
        Parameters that are computed from others, such as ``{"c": "1 - a - b"}``.
    fail_pattern : str or list of str, optional
        A match in what the program prints, or in an output's file, fails the trial.
    retry_on : list of int or str
        Exit codes and patterns after which the program is run again, at no cost to the budget.
        The waits double from 1 s to 5 minutes. After 20 retries, about an hour, the trial fails.
    eval_timeout : float, optional
        End the program after this many seconds, on any backend.
    folder : path
        Where the attempts' folders go.
    keep : {"best", "all"}
        Which successful attempts keep their folders. Those that failed always do.
    base : path
        The folder that relative paths start from.
    allow_changes : bool
        Whether to go on with a journal whose results came from another command, other files or
        other goals and limits. It is the same as the optimizer's argument of that name.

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
        links: Sequence[PathLike] = (),
        constraints: Sequence[str] = (),
        derived: Mapping[str, str] | None = None,
        fail_pattern: str | Sequence[str] | None = None,
        retry_on: Sequence[int | str] = (),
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
        base = locate(base, Path.cwd())
        folder = locate(folder, base)
        super().__init__(
            command=[str(argument) for argument in command],
            inputs=Inputs(templates, files, links, base, folder),
            outputs=Outputs(outputs, fail_pattern, base),
            rules=ParameterRules(constraints, derived),
            retry_on=RetryOn(retry_on),
            eval_timeout=eval_timeout,
            folder=folder,
            keep=keep,
            base=base,
            allow_changes=check_bool("allow_changes", allow_changes),
        )

    def __repr__(self) -> str:
        return f"Command({self.command!r})"

    def __call__(
        self, params: Any, *, trial_id: int = 0, seed: int = 0, fidelity: Any = None
    ) -> Result:
        """Run the program once, and keep its folder. After a failure, ``info`` has the reason."""
        self.rules.check_names(params if isinstance(params, Mapping) else ["x"])
        self.outputs.check_expressions(self.rules.values(params))
        runner = self._runner(self.rules)
        attempt = runner.run_with_retries(params, trial_id=trial_id, seed=seed, fidelity=fidelity)
        if attempt.values is None:
            return Result(None, info={"error": attempt.error})
        return self.outputs.goals.result(attempt.values)

    def __skde_problem__(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Add to an optimizer's `arguments`, and return what it adds to the `Problem`."""
        rules, given = self.rules.on(as_space(arguments["space"])), arguments["constraints"]
        listed = [given] if callable(given) else [] if given is None else given
        if rules.can_rule_out and isinstance(listed, list | tuple) and rules not in listed:
            arguments["constraints"] = [*listed, rules]
        if self.allow_changes:
            arguments["allow_changes"] = True
        return {"goals": self.outputs.goals, "program": self.describe()}

    def __skde_evaluator__(self, optimizer: Any, settings: Any) -> AbstractContextManager[Any]:
        return evaluating(self, optimizer, settings)
