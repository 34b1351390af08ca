"""The fast path of `fit`: whole generations of plain numbers, in a run with the default parts.

It does what `Run.ask` and `Run.tell` would, with one kernel and next to no Python between them.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.core.algorithm import Algorithm
from skde.core.offspring import Generation
from skde.core.run.run import Run
from skde.core.trial import Batch
from skde.operators.donors import BEST, fill_rows
from skde.operators.jit import lean_kernel, without_dispatch
from skde.operators.selection import LOG_ROWS, best_of, meet_targets
from skde.operators.streams import Stream
from skde.operators.trials import make_trials
from skde.results import Results
from skde.results.block import OpenBlock
from skde.results.history import log_results

# Given a generation's parameters, it appends its clock readings to the list, and returns a
# writable, contiguous array of floats. If the results need more care, it only returns None.
Evaluate = Callable[[object, list[float]], FloatArray | None]

_FEWEST = 4  # generations, for which it pays to set this up
_FEWEST_KEPT_AS_VALUES = 100  # generations for each copy of the population that is kept


def is_suited(run: Run) -> bool:
    """Whether the next steps of a run are whole generations that need nothing else."""
    return (
        run.scheduler is run.points
        and run.points.is_plain
        and run.fields.plain
        and not (run.budget.rules or run.to_retry)
        and _FEWEST * run.population.size <= run.budget.limit - run.pending.n_asked
        and run.points.is_between_generations()
    )


def run_generations(
    run: Run, algorithm: Algorithm, evaluate: Evaluate, vectorized: bool
) -> Batch | None:
    """Breed, evaluate and select for a while, if `is_suited`.

    Returns the batch that was evaluated last, if it is still to be told.
    """
    population, pending, history, budget = run.population, run.pending, run.history, run.budget
    size, first, queue = population.size, pending.n_asked, run.points.queue
    adapts = type(algorithm)._adapt is not Algorithm._adapt
    learns = type(algorithm)._learned is not Algorithm._learned
    fixed = run.parts.recipe is not None and not (adapts or run.space.named)
    most = max(run.table.limit // 2, size * (_FEWEST_KEPT_AS_VALUES if fixed else 1))
    block = OpenBlock(first, n_rows := int(min(budget.limit - first, most)), vectorized)
    run.table.open(block, history.best_ids)
    history.reserve(n_rows)
    log, rules, sign = np.zeros((LOG_ROWS, size)), budget.rules, run.problem.signs[0]
    shared = sign, run.parts.selection.accept_ties, history.best, history.rows, block.values
    if fixed:  # each call of the kernel breeds the next generation in place
        offspring = algorithm._breed(population, population.members)
        params, shape = offspring.x.copy(), offspring.x.shape
        block.breed_again = strategy = _FixedBreeding(run, offspring.x)
        state = population.stream, population.pool, population.fitness, offspring.x
        step: Any = functools.partial(_take_and_breed, *shared, log, *state, *strategy.settings)
    batches, enqueued, times, sizes = pending.batches, queue.enqueued, block.times, block.sizes
    queue.mid_step, row = False, 0
    while row + size <= n_rows:
        if not fixed:
            offspring = algorithm._breed(population, members := population.members)
            params = run.space.decode(offspring.x)
        pending.n_asked = last = first + size
        batches[first] = span = offspring, 0, size
        values = evaluate(params, times)
        # The objective may have used the optimizer, and then the usual path takes over.
        disturbed = block.closed or enqueued or budget.rules is not rules
        if values is None or disturbed or pending.n_asked != last or not batches.pop(first, None):
            return Batch(range(first, last), None, run.record.seed)
        n_noted, n_evals = history.n_rows, history.n_evals
        if fixed:
            params = np.empty(shape)
            new_best, history.n_rows, history.due = step(
                params, values, row, n_noted, n_evals, history.due
            )
            step = step if row else without_dispatch(step)
        else:
            new_best, history.n_rows, history.due, population.n_archived = _take(
                *shared, log, population.stream, population.pool, population.fitness, offspring.x,
                offspring.targets, population.n_archived, population.archive_size, values, row,
                n_noted, n_evals, history.due,
            )  # fmt: skip
            block.x.append(offspring.x)
        sizes.append(size)
        block.n_rows, history.n_evals = row + size, n_evals + size
        if new_best >= 0:  # with a fixed strategy, it has replaced the member of its own row
            history.best_x = (population.pool if fixed else offspring.x)[new_best].copy()
            history.best_id, history.best_at = first + new_best, n_evals + new_best + 1
            block.best = row + new_best, history.best_x
        if learns and history.n_rows > n_noted:
            history.note_learned(history.n_rows, algorithm._learned())
        first, row = last, row + size
        if adapts:
            results = Results(block.values[row - size : row], *block.last_times())
            algorithm._adapt(population, Generation([span], [results], run.fields, log, 0, size))
            if population.members is not members:
                if not queue.generation_is_next(population):
                    break
                size, log = population.size, np.zeros((LOG_ROWS, population.size))
            if block.closed:
                break
    return None


class _FixedBreeding:
    """Makes a block's trials again from its values, so that the table need not copy each one."""

    def __init__(self, run: Run, first_trials: FloatArray) -> None:
        population, recipe = run.population, run.parts.recipe
        assert recipe is not None
        donors = np.empty((population.size, len(recipe.pattern)), np.int64)
        box, scratch = population.box, np.empty(run.space.n_dims)
        self.settings: Any = population.members, donors, *recipe, box, population.boundary, scratch
        self._rules = run.problem.signs[0], run.parts.selection.accept_ties
        state = population.stream, population.pool, population.fitness, first_trials
        self._state: Any = [array.copy() for array in state]

    def __call__(self, values: FloatArray) -> Iterator[FloatArray]:
        """Yield each generation, which is valid until the next."""
        *state, trials = (array.copy() for array in self._state)
        size, unused = len(trials), np.empty_like(trials)
        shared: Any = *self._rules, np.zeros(2), np.zeros((1, 2)), values.copy()
        settled: Any = *shared, np.zeros((LOG_ROWS, size)), *state, trials, *self.settings
        step: Any = functools.partial(_take_and_breed, *settled)
        for row in range(0, len(values), size):
            yield trials
            step(unused, values[row : row + size], row, 0, 0, -1)


@lean_kernel
def _take(
    sign: float, ties: bool, best: FloatArray, rows: FloatArray, stored: FloatArray,
    log: FloatArray, stream: Stream, pool: FloatArray, fitness: FloatArray, x: FloatArray,
    targets: IntArray, n_archived: int, archive_size: int, values: FloatArray, row: int,
    n_rows: int, n_evals: int, due: int,
) -> tuple[int, int, int, int]:  # fmt: skip
    """Enter a generation in the history, select, and store its values from `row` on."""
    n = len(values)
    new_best, n_rows, due = log_results(
        values, None, sign, log, 0, best, rows, n_rows, n_evals, due
    )
    n_archived = meet_targets(
        stream, pool, fitness, x, targets, 0, n, log, 0, n, n_archived, archive_size, ties
    )[1]
    for i in range(n):
        stored[row + i] = values[i]
    return new_best, n_rows, due, n_archived


@lean_kernel
def _take_and_breed(
    sign: float, ties: bool, best: FloatArray, rows: FloatArray, stored: FloatArray,
    log: FloatArray, stream: Stream, pool: FloatArray, fitness: FloatArray, x: FloatArray,
    members: IntArray, donors: IntArray, pattern: IntArray, F: FloatArray, CR: FloatArray,
    crossover: IntArray, box: FloatArray, boundary: int, scratch: FloatArray, params: FloatArray,
    values: FloatArray, row: int, n_rows: int, n_evals: int, due: int,
) -> tuple[int, int, int]:  # fmt: skip
    """Like `_take`, and breed the next generation into `x` and `params`, if there is room."""
    n = len(values)
    new_best, n_rows, due, _ = _take(
        sign, ties, best, rows, stored, log, stream, pool, fitness, x, members, 0, 0, values, row,
        n_rows, n_evals, due,
    )  # fmt: skip
    if row + 2 * n <= len(stored):
        leader = 0
        for entry in pattern:
            if entry == BEST:
                leader = best_of(fitness[0], fitness[1])
        fill_rows(donors, stream, members, n, pattern, leader)
        make_trials(
            x, stream, pool, members, donors, F, CR, crossover, box, boundary, None, scratch
        )
        flat, flat_params = x.flat, params.flat
        for i in range(x.size):
            flat_params[i] = flat[i]
    return new_best, n_rows, due
