"""A short cut for telling plain numbers one by one, which costs several times what a batch does."""

import numpy as np

from skde.core.algorithm import Algorithm
from skde.core.offspring import Kind, Span
from skde.core.run.run import Run
from skde.results import Results


class PostponedTells:
    """Gathers the values of a generation that are told in order, and tells them together.

    Nothing depends on them until the generation ends, so long as nobody looks at the run.

    Attributes
    ----------
    values : list of float
        Whoever reads or changes the run must first call `flush` if there are any.
    """

    __slots__ = ("_first_id", "_room", "_span", "values")

    def __init__(self) -> None:
        self.values: list[float] = []

    def take(self, algorithm: Algorithm, run: Run, trial_id: int, value: float) -> bool:
        """Tell a value now or later. Returns False, having done nothing, if it needs more care."""
        values, singles = self.values, run.pending.singles
        if (span := singles.get(trial_id)) is None:
            return False
        if values:
            offspring, row, _ = self._span
            n = len(values)
            if trial_id != self._first_id + n or span[0] is not offspring or span[1] != row + n:
                return False
        elif not self._begin(run, trial_id, span):
            return False
        del singles[trial_id]
        values.append(value)
        if len(values) >= self._room:
            self.flush(algorithm, run)
        return True

    def _begin(self, run: Run, trial_id: int, span: Span) -> bool:
        (offspring, row, _), points = span, run.points
        if offspring.kind is not Kind.BRED or not (points.is_plain and run.fields.plain):
            return False
        self._first_id: int = trial_id
        self._span: Span = span
        self._room: int = min(len(offspring.x) - row, run.population.size - points.n_logged)
        return not (run.budget.rules or points.filter.active)

    def flush(self, algorithm: Algorithm, run: Run) -> None:
        """Tell the values that were gathered."""
        values, self.values = self.values, []
        offspring, row, _ = self._span
        span = offspring, row, row + len(values)
        run.tell(algorithm, self._first_id, span, Results(np.array(values)))
