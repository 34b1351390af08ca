"""The members of a run, and all that an algorithm may know of that run or do to it."""

from collections.abc import Callable

import numpy as np

from skde._checks import check_int
from skde._typing import BoolArray, FloatArray, IntArray
from skde.core.budget import Budget
from skde.core.config import MAX_CELLS, RunConfig
from skde.core.members import Members
from skde.core.offspring import Kind
from skde.core.run.pending import PendingTrials
from skde.core.run.trial_filter import TrialFilter
from skde.operators.selection import WORST
from skde.problem.answer import Answer
from skde.results.history import History
from skde.space.slices import Slice

_RECENT = 200  # trials. One that is pending from before those may never end.


class Population(Members):
    """What an algorithm's hooks and parts work with.

    Attributes
    ----------
    space : Space
        Its `levels` and `categorical` say which coordinates are discrete, and which unordered.
    bounded : bool
        Whether trials are kept within `box`.
    first_size : int
        The number of members that the run began with.
    n_objectives : int
    noisy : bool
    seems_exact : bool
        True without `noisy`, and with it for as long as repeats agree.
    equality_tol : float
    constraints : Constraints or None
        The user's cheap constraints.
    slice : Slice or None
        During an ask with `fixed`, the part of the space that is open. `constraints` and `admits`
        then keep to it.
    answer : callable
        Returns the run's answer as it now stands.
    """

    def __init__(
        self,
        config: RunConfig,
        budget: Budget,
        history: History,
        pending: PendingTrials,
        trial_filter: TrialFilter,
        on_change: Callable[["Population", IntArray | None], None],
        answer: Callable[[], Answer],
    ) -> None:
        super().__init__(config.space, config.pop_size, config.boundary, trial_filter.rng)
        problem, self.answer = config.problem, answer
        self.space, self.bounded = problem.space, problem.bounded
        self.first_size, self.constraints = config.pop_size, problem.constraints
        self.n_objectives, self.equality_tol = len(problem.signs), problem.equality_tol
        self.noisy, self.seems_exact = problem.noisy, not problem.noisy
        self.slice: Slice | None = None
        self._budget, self._history, self._pending = budget, history, pending
        self._filter, self._on_change = trial_filter, on_change

    # How far the run has come

    @property
    def n_evals(self) -> int:
        """How many results have been told."""
        return self._history.n_evals

    @property
    def n_asked(self) -> int:
        """How many trials have been handed out."""
        return self._pending.n_asked

    @property
    def n_stalled(self) -> int:
        """How many results have come since the best one."""
        return self._history.n_stalled

    @property
    def budget(self) -> float:
        """How many trials may be handed out; infinite in an ask/tell loop without `max_evals`."""
        return self._budget.limit

    @property
    def horizon(self) -> int:
        """The evaluations to plan for: `max_evals`, or else 10,000 per dimension."""
        return self._budget.horizon

    @property
    def progress(self) -> float:
        """The share of the horizon that is spent, from 0 to 1."""
        return min(self._history.n_evals / self._budget.horizon, 1.0)

    @property
    def best_so_far(self) -> tuple[FloatArray | None, FloatArray]:
        """The run's best point, if any, and its value and violation. It may not be a member."""
        return self._history.best_x, self._history.best

    @property
    def may_restart(self) -> bool:
        """False if the user has set `tol`, and so wants the run to end when it has converged."""
        return "tol" not in self._budget.rules

    def pending_points(self) -> list[FloatArray]:
        """Return the coordinates of the trials that await their results, in the order asked."""
        pending = self._pending.by_id()
        return [pending[i][0].x[pending[i][1]] for i in sorted(pending)]

    def has_company(self) -> bool:
        """Whether another optimizer is at work on the same study: a trial of its is under way."""
        return any(
            offspring.kind is Kind.GIVEN and "params" not in offspring.notes
            for trial_id, (offspring, _, _) in self._pending.singles.items()
            if trial_id >= self.n_asked - _RECENT
        )

    def admits(self, x: FloatArray) -> BoolArray:
        """Mark the rows that meet the cheap constraints and, where that matters, are new."""
        return self._filter.admit(x, set())

    def keep_to(self, trial_filter: TrialFilter) -> None:
        """Admit what this filter does: the run's own, or that of a slice."""
        self._filter, self.constraints = trial_filter, trial_filter.constraints
        self.slice = trial_filter.space if isinstance(trial_filter.space, Slice) else None

    def folded(self, x: FloatArray) -> FloatArray:
        """Return the rows moved within the linear constraints, and to any values that are fixed."""
        return self._filter.folded(x)

    def is_open(self, x: FloatArray) -> bool:
        """Whether a point has the values that are fixed, if any are."""
        return self.slice is None or bool(self.slice.contains(x[None])[0])

    # Changing the population, in `_adapt` or in a proposer

    def resize(self, size: int) -> IntArray:
        """Drop the worst members, or add places that random points will fill.

        Returns each old member's new row, or WORST if it is gone. Trials that were bred for a
        member that is gone are compared with the worst that is left.
        """
        size = check_int("size", size, 1, MAX_CELLS // max(self.space.n_dims, 1))
        kept = np.sort(self.order()[:size])
        rows = np.full(self.size, WORST)
        rows[kept] = np.arange(len(kept))
        fitness = np.full((2, size), np.inf)
        fitness[:, : len(kept)] = self.fitness[:, kept]
        if size > self.size:
            self.pool = np.insert(self.pool, [self.size] * (size - self.size), 0.0, axis=0)
        else:
            self.pool[:size] = self.pool[kept]
            archive = self.pool[self.size : self.size + self.n_archived]
            self.pool[size : size + self.n_archived] = archive
        self.fitness, self.members = fitness, np.arange(size)
        self.size, self.n_filled = size, min(self.n_filled, size)
        self._on_change(self, rows)
        return rows

    shrink = resize  # its name in released programs

    def restart(self, size: int | None = None) -> None:
        """Begin again from new starting points, with no archive.

        The best so far and the budget carry on. Pending trials no longer become members.
        """
        most = MAX_CELLS // max(self.space.n_dims, 1)
        self._empty(self.size if size is None else check_int("size", size, 1, most))
        self._on_change(self, None)
