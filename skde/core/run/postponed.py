"""A short cut for telling plain numbers one by one, which costs several times what a batch does."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skde.core.algorithm import Algorithm
from skde.core.offspring import Kind, Span
from skde.core.run.run import Run
from skde.results import Results

# When a result's evaluation started and finished, and the notes on it.
Call = tuple[float, float, list[Mapping[str, Any]] | None]


class PostponedTells:
    """Gathers the values of a generation that are told in order, and tells them together.

    Nothing depends on them until the generation ends, so long as nobody looks at the run.

    Attributes
    ----------
    values : list of float
        Whoever reads or changes the run must first call `flush` if there are any.
    """

    __slots__ = ("_calls", "_first_id", "_room", "_span", "values")

    def __init__(self) -> None:
        self.values: list[float] = []
        self._calls: list[Call] = []

    def accepts(self, run: Run, trial_id: int, call: Call | None) -> bool:
        """Whether `add` may be given a plain number for this trial."""
        if (span := run.pending.singles.get(trial_id)) is None:
            return False
        if n := len(self.values):
            offspring, row, _ = self._span
            follows = trial_id == self._first_id + n and span[0] is offspring and span[1] == row + n
            return follows and (call is None) == (not self._calls)
        (offspring, row, _), points = span, run.points
        if offspring.kind is not Kind.BRED or not (points.is_plain and run.fields.plain):
            return False
        self._first_id: int = trial_id
        self._span: Span = span
        self._room: int = min(len(offspring.x) - row, run.population.size - points.n_logged)
        return not (run.budget.rules or points.filter.active)

    def add(
        self, algorithm: Algorithm, run: Run, trial_id: int, value: float, call: Call | None
    ) -> None:
        """Tell a value, now or later."""
        del run.pending.singles[trial_id]
        self.values.append(value)
        if call is not None:
            self._calls.append(call)
        if len(self.values) >= self._room:
            self.flush(algorithm, run)

    def flush(self, algorithm: Algorithm, run: Run) -> None:
        """Tell the values that were gathered."""
        results, calls, self.values, self._calls = (
            Results(np.array(self.values)),
            self._calls,
            [],
            [],
        )
        if calls:
            started, finished, notes = zip(*calls, strict=True)
            results.started, results.finished = np.array(started), np.array(finished)
            results.notes = [own[0] if own else {} for own in notes] if any(notes) else None
        offspring, row, _ = self._span
        run.tell(algorithm, self._first_id, (offspring, row, row + len(results)), results)
