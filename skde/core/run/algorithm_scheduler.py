"""Runs the algorithm: takes its trials from the queue, and passes their results to its parts."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from skde._typing import FloatArray, Params
from skde.core.algorithm import Algorithm
from skde.core.budget import Budget
from skde.core.config import RunConfig
from skde.core.noise.front_repeats import FrontRepeats
from skde.core.noise.repeats import Repeats
from skde.core.offspring import Generation, Kind, Offspring, Span
from skde.core.parts import Selection
from skde.core.population import Population
from skde.core.run.fixed_queue import FixedQueue
from skde.core.run.pending import PendingTrials
from skde.core.run.scheduler import Scheduler
from skde.core.run.trial_filter import TrialFilter
from skde.core.run.trial_queue import TrialQueue
from skde.core.selection.pareto import fit_to_problem
from skde.core.warm_start.guide import Guide
from skde.operators.jit import expect_long_run
from skde.operators.selection import LOG_ROWS, NOBODY
from skde.problem.answer import Answer
from skde.results import ResultFields, Results
from skde.results.history import History
from skde.results.trials import Trials
from skde.space.slices import Slice

_BRED, _PROBE = Kind.BRED, Kind.PROBE
_LONG_RUN = 50_000  # trials times dimensions, from which the kernels are compiled at once


class AlgorithmScheduler(Scheduler):
    """Holds the population and the parts. Under noise, `repeats` may go before the algorithm.

    Attributes
    ----------
    is_plain : bool
        Whether the algorithm only breeds generations, and selects by the default rule.
    """

    is_preparing = False

    def __init__(
        self,
        algorithm: Algorithm,
        config: RunConfig,
        budget: Budget,
        fields: ResultFields,
        seed: int,
        history: History,
        answer: Callable[[], Answer],
    ) -> None:
        problem = config.problem
        self.budget, self.fields, self.history = budget, fields, history
        self.pending = PendingTrials()
        self.filter = TrialFilter(problem.space, problem.constraints, np.random.default_rng(seed))
        self.queue = TrialQueue(config, self.filter, self.pending, fields)
        self.population = population = Population(
            config, budget, history, self.pending, self.filter, self.queue.follow, answer
        )
        # A process that asks and tells may be there for a single trial of a long run.
        if budget.finite and budget.limit * problem.space.n_dims > _LONG_RUN:
            expect_long_run()
        algorithm._setup(population)
        # It is looked up on the class, because a variant may have an attribute of the same name.
        parts = type(algorithm)._make_parts(algorithm, population)
        self.parts = self.queue.parts = parts = fit_to_problem(parts, population)
        general = Repeats if population.n_objectives == 1 else FrontRepeats
        self.repeats = (parts.repeats or general(population)) if problem.noisy else None
        if config.related is not None:
            self.queue.guide = Guide(population, parts.proposer is None)
            self.queue.guide.follow(config.related)
        others = parts.proposer or parts.local_search or self.repeats or self.queue.guide
        self.is_plain = type(parts.selection) is Selection and others is None
        self._found_none = False  # whether the last ask did
        self._fixed: FixedQueue | None = None  # the latest, since making one may take a while
        self._new_generation()

    def _new_generation(self) -> None:
        self._spans: list[Span] = []
        self._results: list[Results] = []
        self._members = self.population.members  # a new array whenever the population changes
        self._log, self.n_logged = np.zeros((LOG_ROWS, self.population.size)), 0

    @property
    def left(self) -> float:
        return self.budget.limit - self.pending.n_asked

    def end(self) -> str | None:
        if self.pending.n_asked >= self.budget.limit:
            return "max_evals"
        return "exhausted" if self.is_exhausted() else None

    def is_exhausted(self) -> bool:
        """Whether there is no new point, and none to repeat."""
        used_up = self.filter.can_run_out and self.repeats is None and self.filter.exhausted()
        return used_up or self._found_none

    def is_between_generations(self) -> bool:
        """Whether every trial is told, and the next ask would breed a whole generation."""
        return not (self.n_logged or self.pending) and self.queue.generation_is_next(
            self.population
        )

    @property
    def has_steps(self) -> bool:
        """Whether a natural batch ends with the queue's step, and not at `natural_size`."""
        return self.parts.proposer is None and self.repeats is None

    def natural_size(self) -> int:
        population, proposer = self.population, self.parts.proposer
        n = population.size if proposer is None else proposer.max_pending
        if proposer is not None and self._probes_lead():
            return max(self.queue.n_probes(), 1)
        return n if self.repeats is None else int(min(n, self.repeats.batch_limit(population)))

    def window(self) -> int | None:
        """Return how many trials `fit` keeps in flight by default. None means a generation."""
        if self.parts.proposer is not None and self._probes_lead():
            n_probes = self.queue.n_probes()
            return n_probes + len(self.pending.by_id()) if n_probes else 1
        return None if self.parts.proposer is None else self.parts.proposer.max_pending

    def _probes_lead(self) -> bool:
        return self.parts.local_search is not None and self.parts.local_search.leads

    # Handing out

    def take_one(self, algorithm: Algorithm) -> Span | None:
        pending = self.pending
        span = self._next(algorithm, 1) if pending.n_asked < self.budget.limit else None
        if span is not None:
            pending.singles[pending.n_asked] = span
            pending.n_asked += 1
        return span

    def take(self, algorithm: Algorithm, n: int | None, most: float = math.inf) -> list[Span]:
        pending, population = self.pending, self.population
        first, size = pending.n_asked, population.size
        limit = min(self.budget.limit, first + most)
        whole = n is None and self.repeats is None and first + size <= limit
        if whole and self.queue.generation_is_next(population):
            span = pending.batches[first] = (
                algorithm._breed(population, population.members),
                0,
                size,
            )
            pending.n_asked, self.queue.mid_step = first + size, False
            return [span]
        if n is None and not self.has_steps:
            n = self.natural_size()
        spans: list[Span] = []
        last = limit if n is None else min(first + n, limit)
        try:  # each span is pending before the next is taken, as when asking one by one
            while pending.n_asked < last and (new := self._next(algorithm, last - pending.n_asked)):
                spans.append(new)
                pending.batches[pending.n_asked] = new
                pending.n_asked += new[2] - new[1]
                if n is None and not self.queue.mid_step:
                    break
        except BaseException:
            self.queue.put_back(spans)
            for trial_id in range(first, pending.n_asked):
                del pending.by_id()[trial_id]
            pending.n_asked = first
            raise
        return spans

    @contextlib.contextmanager
    def fixing(self, space: Slice) -> Iterator[None]:
        queue, found_none, fixed = self.queue, self._found_none, self._fixed
        if fixed is None or not space.has_same_values(fixed.filter.space):
            fixed = self._fixed = FixedQueue(queue, self.filter, space)
        fixed.begin(self.population)
        self.queue = fixed  # type: ignore[assignment]
        self.population.keep_to(fixed.filter)
        try:
            yield
        finally:
            self.queue, self._found_none = queue, found_none
            self.population.keep_to(self.filter)

    def _next(self, algorithm: Algorithm, most: float) -> Span | None:
        if self.repeats is None:
            span = self.queue.take(self.population, algorithm._breed, most)
        else:
            span = None if self.queue.enqueued else self._repeat(self.repeats, must=False)
            span = span or self.queue.take(self.population, algorithm._breed, 1)
            span = span or self._repeat(self.repeats, must=True)
        self._found_none = span is None
        return span

    def _repeat(self, repeats: Repeats, must: bool) -> Span | None:
        if (x := repeats.propose(self.population, must)) is None or self.rules_out(x):
            return None
        return Offspring(x[None].copy(), np.array([NOBODY]), kind=Kind.REPEAT), 0, 1

    # Taking in

    def tell(self, algorithm: Algorithm, first_id: int, span: Span, results: Results) -> None:
        (offspring, start, stop), population, parts = span, self.population, self.parts
        n, kind = stop - start, offspring.kind
        if self._members is not population.members:
            self._new_generation()
        log, at = (self._log, self.n_logged) if kind is _BRED else (np.zeros((LOG_ROWS, n)), 0)
        if kind is _BRED and at + n > population.size:
            return self._tell_across(algorithm, first_id, span, results, population.size - at)
        self.history.record(first_id, offspring.x[start:stop], results, log, at, algorithm._learned)
        outcomes = Generation([span], [results], self.fields, log, at, at + n)
        parts.selection.select(population, outcomes)
        self.queue.probes_due = True
        if self.queue.guide is not None:
            self.queue.guide.observe(outcomes)
        if parts.proposer is not None:
            parts.proposer.observe(population, outcomes)
        if parts.local_search is not None and parts.local_search.observes_results:
            parts.local_search.observe(population, outcomes)
        if self.repeats is not None:
            self.repeats.observe(population, outcomes, first_id)
            self._found_none = False  # there is now a point to repeat
        if kind is _PROBE and parts.local_search is not None:
            parts.local_search.tell(population, outcomes)
        elif kind is _BRED and n == population.size:
            algorithm._adapt(population, outcomes)
        elif kind is _BRED:
            self._add_to_generation(algorithm, span, results)
        return None

    def _add_to_generation(self, algorithm: Algorithm, span: Span, results: Results) -> None:
        """Add a span to the generation under way, and adapt if that completes it."""
        (offspring, start, stop), spans = span, self._spans
        self.n_logged += stop - start
        if spans and spans[-1][0] is offspring and spans[-1][2] == start:
            span = (offspring, spans.pop()[1], stop)
        spans.append(span)
        self._results.append(results)
        if self.n_logged == self.population.size:
            generation = Generation(spans, self._results, self.fields, self._log, 0, self.n_logged)
            self._spans, self._results, self.n_logged = [], [], 0
            algorithm._adapt(self.population, generation)

    def _tell_across(
        self, algorithm: Algorithm, first_id: int, span: Span, results: Results, k: int
    ) -> None:
        """Take in a span whose first `k` results complete a generation."""
        (offspring, start, stop), batches = span, self.pending.batches
        # The rest is pending until its turn, so that it follows any change of the population.
        batches[first_id + k] = (offspring, start + k, stop)
        self.tell(algorithm, first_id, (offspring, start, start + k), results[:k])
        self.tell_many(algorithm, range(first_id + k, first_id + stop - start), results[k:])

    # Points that the algorithm did not choose

    def rules_out(self, x: FloatArray) -> bool:
        """Whether a point misses the cheap constraints."""
        cheap = self.population.constraints
        return cheap is not None and bool(cheap.violations(x[None])[0] > 0)

    def enqueue(self, x: FloatArray, params: Params) -> None:
        """Hand this point out before any other."""
        self.queue.enqueued.append(self.queue.given(x[None], params))
        self._found_none = False

    def known(self, x: FloatArray) -> Span:
        """Return rows from elsewhere as a span, and count them as seen."""
        offspring = self.queue.given(x)
        self.filter.mark(offspring)
        return offspring, 0, len(x)

    def adopt(self, trial_id: int, x: FloatArray, fidelity: Any = None) -> None:
        self.pending.singles[trial_id] = self.known(x[None])

    def move(self, trial_id: int, x: FloatArray) -> None:
        offspring, row, _ = self.pending.by_id()[trial_id]
        if offspring.kind is _PROBE:  # a local search counts on the very points that it chose
            self.drop(trial_id)
            self.adopt(trial_id, x)
        else:
            offspring.x[row] = x
            self.filter.mark(Offspring(x[None]))

    def drop(self, trial_id: int) -> None:
        offspring, row, _ = self.pending.by_id().pop(trial_id)
        if offspring.kind is _PROBE:
            self.queue.fail_probes(self.population, offspring.subset([row]))
            self.queue.probes_due = True

    def load(self, algorithm: Algorithm, trials: Trials) -> None:
        self.tell(
            algorithm, int(trials.ids[0]), self.known(np.nan_to_num(trials.x)), trials.results
        )

    def observe_outside(self, trials: Trials) -> None:
        """Take in results that lie outside the space. The parts see those that have a position."""
        self.queue.given_outside(self._as_outcomes(trials))
        if len(rows := np.flatnonzero(np.isfinite(trials.x).all(axis=1))):
            outcomes = self._as_outcomes(trials[rows])
            for part in (self.parts.proposer, self.parts.local_search):
                if part is not None:
                    part.observe_outside(self.population, outcomes)

    def _as_outcomes(self, trials: Trials) -> Generation:
        n, log = len(trials), np.zeros((LOG_ROWS, len(trials)))
        History(self.fields.signs).record(-n, trials.x, trials.results, log, 0, dict)
        span = Offspring(trials.x, np.full(n, NOBODY), kind=Kind.GIVEN), 0, n
        return Generation([span], [trials.results], self.fields, log, 0, n)
