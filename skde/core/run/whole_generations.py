"""The fast path of `fit`: whole generations of plain numbers, in a run with the default parts.

It does what `Run.ask` and `Run.tell` would, with one kernel and next to no Python between them.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.core.algorithm import Algorithm
from skde.core.offspring import Generation, Offspring
from skde.core.run.run import Run
from skde.core.trial import Batch
from skde.operators.donors import BEST, fill_rows
from skde.operators.jit import lean_kernel
from skde.operators.selection import LOG_ROWS, best_of, meet_targets
from skde.operators.streams import Stream
from skde.operators.trials import make_trials
from skde.results import Results
from skde.results.block import OpenBlock
from skde.results.history import log_results

# Given a generation's parameters, it appends its clock readings to the list, and returns an array
# of floats. It returns None, and appends nothing, if the results need more care than that.
Evaluate = Callable[[object, list[float]], FloatArray | None]

_FEWEST = 4  # generations, for which it pays to set this up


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
    members, size, first = population.members, population.size, pending.n_asked
    n_generations = int(max(min(budget.limit - first, run.table.limit // 2) // size, 1))
    block = OpenBlock(first, size, n_generations, run.space.n_dims, vectorized)
    run.table.open(block, history.best_ids)
    history.reserve(len(block.values))
    adapts = type(algorithm)._adapt is not Algorithm._adapt
    learns = type(algorithm)._learned is not Algorithm._learned
    recipe = None if adapts or run.space.named else run.parts.recipe
    log, rules, sign = np.zeros((LOG_ROWS, size)), budget.rules, run.problem.signs[0]
    step: Callable[..., Any] = functools.partial(
        _take if recipe is None else _take_and_breed,
        sign, run.parts.selection.accept_ties, log, history.best, history.rows, population.stream,
        population.fitness, block.x, block.values,
    )  # fmt: skip
    if recipe is not None:  # the kernel breeds straight into the block, as one long offspring
        bred = algorithm._breed(population, members)
        block.x[:size], params, shape = bred.x, bred.x, bred.x.shape
        offspring = Offspring(block.x, np.tile(members, n_generations), bred.notes)
        donors = np.empty((size, len(recipe.pattern)), np.int64)
        step = functools.partial(
            step, population.pool, members, donors, *recipe,
            population.box, population.boundary, np.empty(run.space.n_dims),
        )  # fmt: skip
    batches, enqueued, times = pending.batches, run.points.queue.enqueued, block.times
    run.points.queue.mid_step = False
    for row in range(0, len(block.values), size):
        if recipe is None:
            offspring = algorithm._breed(population, members)
            params, span = run.space.decode(offspring.x), (offspring, 0, size)
        else:
            span = (offspring, row, row + size)
        pending.n_asked = last = first + size
        batches[first] = span
        values = evaluate(params, times)
        # The objective may have used the optimizer, and then the usual path takes over.
        disturbed = block.closed or enqueued or budget.rules is not rules
        if values is None or disturbed or pending.n_asked != last or not batches.pop(first, None):
            return Batch(range(first, last), None, run.record.seed)
        n_rows, n_evals = history.n_rows, history.n_evals
        if recipe is None:
            new_best, history.n_rows, history.due, population.n_archived = step(
                population.pool, offspring.targets, population.n_archived, population.archive_size,
                offspring.x, values, row, n_rows, n_evals, history.due,
            )  # fmt: skip
        else:
            params = np.empty(shape)
            new_best, history.n_rows, history.due = step(
                params, values, row, n_rows, n_evals, history.due
            )
        block.n_rows, history.n_evals = row + size, n_evals + size
        if new_best >= 0:
            history.best_x, history.best_id = block.x[row + new_best], first + new_best
            history.best_at = n_evals + new_best + 1
        if learns and history.n_rows > n_rows:
            history.note_learned(history.n_rows, algorithm._learned())
        first = last
        if adapts:
            results = Results(block.values[row : row + size], *block.last_times())
            algorithm._adapt(population, Generation([span], [results], run.fields, log, 0, size))
            if population.members is not members or block.closed:
                break
    return None


@lean_kernel
def _take(
    sign: float, ties: bool, log: FloatArray, best: FloatArray, rows: FloatArray, stream: Stream,
    fitness: FloatArray, stored_x: FloatArray, stored_values: FloatArray, pool: FloatArray,
    targets: IntArray, n_archived: int, archive_size: int, x: FloatArray, values: FloatArray,
    row: int, n_rows: int, n_evals: int, due: int,
) -> tuple[int, int, int, int]:  # fmt: skip
    """Judge a generation, select, and store it in the table from `row` on."""
    n = len(values)
    new_best, n_rows, due = log_results(
        values, None, sign, log, 0, best, rows, n_rows, n_evals, due
    )
    n_archived = meet_targets(
        stream, pool, fitness, x, targets, 0, n, log, 0, n, n_archived, archive_size, ties
    )[1]
    _copy_rows(x, stored_x[row : row + n])
    for i in range(n):
        stored_values[row + i] = values[i]
    return new_best, n_rows, due, n_archived


@lean_kernel
def _take_and_breed(
    sign: float, ties: bool, log: FloatArray, best: FloatArray, rows: FloatArray, stream: Stream,
    fitness: FloatArray, stored_x: FloatArray, stored_values: FloatArray, pool: FloatArray,
    members: IntArray, donors: IntArray, pattern: IntArray, F: FloatArray, CR: FloatArray,
    crossover: IntArray, box: FloatArray, boundary: int, scratch: FloatArray, params: FloatArray,
    values: FloatArray, row: int, n_rows: int, n_evals: int, due: int,
) -> tuple[int, int, int]:  # fmt: skip
    """Like `_take`, and breed the next generation into the table and `params`, if there is room."""
    n = len(values)
    new_best, n_rows, due = log_results(
        values, None, sign, log, 0, best, rows, n_rows, n_evals, due
    )
    meet_targets(
        stream, pool, fitness, stored_x[row : row + n], members, 0, n, log, 0, n, 0, 0, ties
    )
    for i in range(n):
        stored_values[row + i] = values[i]
    if row + n < len(stored_values):
        leader = 0
        for entry in pattern:
            if entry == BEST:
                leader = best_of(fitness[0], fitness[1])
        fill_rows(donors, stream, members, n, pattern, leader)
        make_trials(
            params, stream, pool, members, donors, F, CR, crossover, box, boundary, None, scratch
        )
        _copy_rows(params, stored_x[row + n : row + 2 * n])
    return new_best, n_rows, due


@lean_kernel
def _copy_rows(source: FloatArray, destination: FloatArray) -> None:
    flat, flat_destination = source.flat, destination.flat
    for i in range(source.size):
        flat_destination[i] = flat[i]
