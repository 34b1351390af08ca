"""When each candidate's folds are fitted, and how a search ends."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from skde._typing import FloatArray
from skde.model_selection import starting
from skde.model_selection.candidates import Settings
from skde.model_selection.folds.fitting import Fold
from skde.model_selection.folds.outcomes import FoldOutcomes
from skde.model_selection.folds.record import Candidate

REFIT_POWER = 1.5  # a fit's time grows with about this power of its rows


class FoldStep(NamedTuple):
    """Folds to start, with the seconds that each may take. Without any, the candidate is done.

    With a `share` of the training rows, the fit only serves to time the candidate.
    """

    candidate: Candidate
    folds: list[int]
    seconds: float = math.inf
    share: float | None = None


class Schedule:
    """The schedule of a search that ends by a count, and so is the same on any machine.

    Attributes
    ----------
    depends_on_timing : bool
    spent : bool
        Whether the schedule itself has ended the search.
    """

    depends_on_timing = spent = False

    def __init__(self, search: Any) -> None:
        self._search = search

    def optimizer(self, several_goals: bool) -> Any:
        """Return the optimizer to use, by name or as an instance."""
        return self._search.optimizer

    def starts(self, plan: Any) -> list[Settings]:
        """Return the points to try after `initial_params`."""
        search, space, optimizer = self._search, plan.search_space, plan.optimizer
        if space.own is not None or space.starts:
            return [space.own] * (space.own is not None) + space.starts
        # When every point will be tried in full there is nothing to choose, and in GridSearchCV's
        # order ties go to the same winner.
        limits = optimizer.constraints, optimizer.patience, optimizer.target, search.max_time
        in_full = not (plan.racing or plan.resource) and all(limit is None for limit in limits)
        if in_full and (size := plan.space.size) is not None and size <= (search.n_iter or size):
            return starting.whole_grid(space.searched)
        return []

    def begin(self, plan: Any, outcomes: FoldOutcomes, stop_asking: Callable[[], Any]) -> None:
        """Take what the search consists of, before any fold."""
        self._plan, self._outcomes = plan, outcomes

    def seconds_left(self) -> float | None:
        """Return the time after which no fit is to start."""
        return self._search.max_time

    def open(self, n_workers: int, *, reopened: bool) -> None:
        """Take note of a new batch. It is `reopened` if an earlier loop left it unfinished."""

    def steps(self, candidate: Candidate) -> Iterator[FoldStep]:
        """Yield what follows for a candidate that has no fold under way."""
        # Which later results have arrived depends on timing, so they don't count.
        yield FoldStep(candidate, self._outcomes.next_folds(candidate, candidate.n_told_before))

    def takes_timing(self, candidate: Candidate, fold: Fold) -> bool:
        """Take a fit's result if it was only to time the candidate, and return whether it was."""
        return False

    def note_output(self, candidate: Candidate, k: int, output: FloatArray) -> None:
        """Take note of a fold's predictions, if they are kept."""

    def note_fold(self, candidate: Candidate) -> None:
        """Take note that a candidate has finished another fold."""

    def note_result(self, candidate: Candidate) -> None:
        """Take note that a candidate is done."""

    def end(self) -> None:
        """Take note that the search is over."""

    def has_time_to_add_refit(self, best: Candidate) -> bool:
        """Whether time was set aside for a refit that joins an ensemble of fold models."""
        return False

    def set_aside(self, seconds: float) -> None:
        """Take note of how long the ensemble's own fits are now likely to take."""

    def refit_seconds(self, candidate: Candidate) -> float:
        """Return how long a fit of a candidate on all the rows is likely to take."""
        return candidate.fold_seconds * candidate.refit_share * self._plan.folds.growth**REFIT_POWER

    def seconds_to_finish(self) -> float:
        """Return how long the final model's fits may still take."""
        return math.inf

    def seconds_to_select(self) -> float:
        """Return how long the choice of an ensemble may take."""
        return math.inf
