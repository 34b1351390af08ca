"""The short cut for SciPy's default: a named strategy, immediate updating and no constraints.

Each trial must be bred from the members as they are after the result before it. But most trials
lose, and change nothing. So a block of trials is bred ahead. When one wins, the later trials that
were built from a member that it changed are bred again. They keep their parents' rows, and draw
only crossover and repair anew, so they are distributed as if they had been bred one by one.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.compat.evolution import SciPyEvolution
from skde.compat.population import ScipyPopulation, select_trials
from skde.compat.result import Report
from skde.compat.strategies import NamedStrategy
from skde.compat.unit_cube import fill_points
from skde.core import Trial
from skde.execution.protocols import BatchLike
from skde.operators.jit import lean_kernel
from skde.operators.streams import Stream
from skde.operators.trials import RESAMPLE, make_trials

BLOCK = 64  # a new best outdates the rest of a block, and each block costs a few Python calls
_NO_VIOLATIONS = np.empty((1, 0))


@lean_kernel
def _replace(
    k: int,
    value: float,
    points: FloatArray,
    trials: FloatArray,
    targets: IntArray,
    rows: IntArray,
    x: FloatArray,
    scores: FloatArray,
    table: FloatArray,
    stream: Stream,
    F: FloatArray,
    CR: FloatArray,
    crossover: IntArray,
    limits: FloatArray,
    scratch: FloatArray,
    no_violations: FloatArray,
) -> None:
    """Replace the target of the block's trial `k`, and breed the trials again that depend on it."""
    target, scratch[0] = targets[k], value
    promoted = select_trials(x, scores, target, trials[k : k + 1], scratch, no_violations)
    for later in range(k + 1, len(targets)):
        outdated = False
        for column in range(rows.shape[1]):
            row = rows[later, column]
            outdated |= (row == target) | ((row == 0) & (promoted > 0))
        if outdated:
            one = slice(later, later + 1)
            make_trials(
                trials[one], stream, x, targets[one], rows[one], F, CR, crossover, limits, RESAMPLE,
                None, scratch,
            )  # fmt: skip
            fill_points(points[one], trials[one], table)


class _Single:
    """A batch of one trial. It is used over and over, since making a `Batch` takes too long."""

    __slots__ = ("id", "params")
    id: int
    params: tuple[FloatArray]

    @property
    def ids(self) -> list[int]:
        return [self.id]

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[Trial]:
        yield Trial(self.id, self.params[0])


class ImmediateEvolution(SciPyEvolution):
    """After the first members, every batch is one trial."""

    def __init__(self, breeder: ScipyPopulation, strategy: NamedStrategy, report: Report) -> None:
        super().__init__(breeder, report, len(breeder.x), vectorized=False)
        self._population, self._strategy = breeder, strategy
        self._member_values: Any = breeder.scores.reshape(-1).data  # read without a NumPy scalar
        self._first = self._k = self._n_block = 0
        self._single = _Single()

    @property
    def pending_(self) -> list[Trial]:
        if not self._n_block:
            return super().pending_
        if self.n_evals_ > self._single.id:
            return []
        return [Trial(self.n_evals_, self.report.cube.points(self._trials)[self._k])]

    def ask_batch(self, n: int | None = None) -> BatchLike:
        if self._k == self._n_block:
            if not self.n_tried:
                return super().ask_batch()
            self._breed_block()
        single = self._single
        single.id, single.params = self.n_evals_, (self._points[self._k],)
        return single

    def tell_batch(self, batch: Any, values: Sequence[float], /) -> None:
        if not self._n_block:
            return super().tell_batch(batch, values)
        k, value = self._k, values[0]
        if not value > self._member_values[self._first + k]:  # so a NaN goes to the kernel
            _replace(k, float(value), *self._arrays)
        self.n_evals_ += 1
        self._k = k = k + 1
        if k == self._n_block:
            self.report.nfev += k
            self.advance(k)
        return None

    def _breed_block(self) -> None:
        population, strategy, cube = self._population, self._strategy, self.report.cube
        self._first = first = self.n_tried % self.size
        targets = population.targets[first : first + BLOCK]
        self._k, self._n_block = 0, len(targets)
        self._trials = strategy.breed(population.x, targets)
        self._points = cube.points(self._trials)
        self._arrays = (
            self._points, self._trials, targets, strategy.rows, population.x, population.scores,
            cube.table, strategy.stream, strategy.F, strategy.CR, strategy.crossover, cube.limits,
            strategy.scratch, _NO_VIOLATIONS,
        )  # fmt: skip
