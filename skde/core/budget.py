"""How much a run may spend, and why it stops. A new stop rule is a class in this file."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from skde._checks import check_int, check_number, refusal
from skde.problem.definition import Problem

if TYPE_CHECKING:
    from skde.core.run.run import Run

EVALS_PER_DIMENSION = 10_000


class StopRule(ABC):
    """A reason to ask no more. `name` is that of its argument, and the `stop_reason_`."""

    name: str

    @abstractmethod
    def __init__(self, value: Any, problem: Problem) -> None:
        """Check the argument's value."""

    @abstractmethod
    def holds(self, run: "Run") -> bool:
        """Whether the run, as it now stands, is to stop. It must change nothing."""


class Target(StopRule):
    """The best result is feasible and good enough. Under noise, it must be more than luck."""

    name = "target"

    def __init__(self, value: Any, problem: Problem) -> None:
        self._target = problem.signs[0] * check_number("target", value)
        if len(problem.signs) > 1:
            raise ValueError(refusal("target", value, "None with several objectives"))

    def holds(self, run: "Run") -> bool:
        value, violation = run.history.best
        if not (violation == 0 and value <= self._target):
            return False
        return run.repeats is None or run.repeats.is_sure_of(run.population, self._target)


class Patience(StopRule):
    """So many results at the highest fidelity have brought no better best."""

    name = "patience"

    def __init__(self, value: Any, problem: Problem) -> None:
        self._most = check_int("patience", value, 1)

    def holds(self, run: "Run") -> bool:
        return run.history.n_stalled >= self._most and not run.scheduler.is_preparing


class Tolerance(StopRule):
    """In every coordinate, the members span at most a share of the box.

    Added results, and those from before a change, may have converged on a limit that is gone. So
    the run first gets some trials of its own.
    """

    name = "tol"

    def __init__(self, value: Any, problem: Problem) -> None:
        self._share = check_number("tol", value, 0)

    def holds(self, run: "Run") -> bool:
        population, space = run.population, run.space
        if population.n_filled < population.size or run.scheduler.is_preparing:
            return False
        if run.problem.fidelity is not None and run.history.best_x is None:
            return False
        if run.n_added or run.revised_at is not None:
            n_own = run.history.n_evals - (run.revised_at or 0)
            if n_own < 2 * population.size + 10 * space.n_dims:
                return False
        x = space.snap(population.x) if space.discrete else population.x
        extent = np.fmax.reduce(x) - np.fmin.reduce(x)  # NaN where no member uses the coordinate
        shares = extent / np.where(space.high > space.low, space.high - space.low, np.inf)
        return bool(np.max(shares, initial=0, where=extent > 0) <= self._share)


_GOALS: tuple[type[StopRule], ...] = (Target,)  # these come before a spent budget
_STALLS: tuple[type[StopRule], ...] = (Patience, Tolerance)

# The only arguments of an optimizer that can change in mid-run.
ARGUMENTS = frozenset(["max_evals", *(rule.name for rule in _GOALS + _STALLS)])


class Budget:
    """The limit on evaluations, the stop rules, and any order to stop from outside.

    With `finite`, there is a limit even without `max_evals`.

    Attributes
    ----------
    limit : float
        How many full evaluations may be handed out.
    horizon : int
        How many to plan for: `max_evals`, or else 10,000 per dimension.
    rules : dict of str to StopRule
        Those that are switched on.
    halted : str or None
        The reason that was given to `halt`.
    """

    def __init__(self, arguments: Mapping[str, Any], problem: Problem, finite: bool) -> None:
        self._problem, self.finite = problem, finite
        self.update(arguments)

    def update(self, arguments: Mapping[str, Any]) -> None:
        """Take new values of `ARGUMENTS`, or refuse them and change nothing."""
        given = arguments["max_evals"]
        max_evals = None if given is None else check_int("max_evals", given, 1)
        self.rules = {
            rule.name: rule(arguments[rule.name], self._problem)
            for rule in _GOALS + _STALLS
            if arguments[rule.name] is not None
        }
        self.horizon = max_evals or EVALS_PER_DIMENSION * max(self._problem.space.n_dims, 1)
        self.limit: float = self.horizon if self.finite or max_evals else math.inf
        self.halted: str | None = None

    def halt(self, reason: str | None) -> None:
        """End the asking for an outside reason, such as the clock. None undoes that."""
        self.halted = reason

    def refund(self) -> None:
        """Give back the cost of a trial that will never be evaluated."""
        self.limit += 1

    def follow(self, whole: "Budget", n_points: float) -> None:
        """Become the plan for `n_points`, which is what the `whole` budget is expected to buy."""
        self.rules, self.limit = whole.rules, n_points
        if n_points < math.inf:
            self.limit = self.horizon = int(n_points)

    def stop_reason(self, run: "Run") -> str | None:
        """Return why nothing more is to be asked, or None."""
        if run.to_retry:
            return self.halted
        if self.rules and (reached := self._first_that_holds(_GOALS, run)):
            return reached if self.halted or not run.error_probes.are_wanted(run) else None
        if self.halted and run.pending:  # it cut the run short, even if all was handed out
            return self.halted
        if (ended := run.scheduler.end() or self.halted) or not self.rules:
            return ended
        stalled = self._first_that_holds(_STALLS, run)
        return None if stalled and run.error_probes.are_wanted(run) else stalled

    def rule_that_holds(self, run: "Run") -> str | None:
        """Return the name of a stop rule that holds, or None."""
        return self._first_that_holds(_GOALS + _STALLS, run) if self.rules else None

    def _first_that_holds(self, kinds: tuple[type[StopRule], ...], run: "Run") -> str | None:
        names = (kind.name for kind in kinds if kind.name in self.rules)
        return next((name for name in names if self.rules[name].holds(run)), None)
