"""The state of one run, and its two moves: handing trials out, and taking results in.

Both treat a batch exactly as they would its trials one by one. That is what makes a run
independent of its backend, and lets a journal be replayed.
"""

import numpy as np

from skde._typing import FloatArray, Params
from skde.core.algorithm import Algorithm
from skde.core.config import RunConfig
from skde.core.noise.front_repeats import FrontRepeats
from skde.core.noise.repeats import Repeats
from skde.core.offspring import Generation, Kind, Offspring, Span
from skde.core.population import Population
from skde.core.run.record import RunRecord
from skde.core.run.trial_filter import TrialFilter
from skde.core.run.trial_queue import TrialQueue
from skde.core.selection.pareto import fit_to_problem
from skde.core.trial import Batch, Trial
from skde.operators.jit import expect_long_run
from skde.operators.selection import LOG_ROWS, NOBODY
from skde.results import ResultFields, Results

_BRED, _PROBE, _GIVEN = Kind.BRED, Kind.PROBE, Kind.GIVEN
_LONG_RUN = 50_000  # trials times dimensions, from which the kernels are compiled at once


class Run(RunRecord):
    """Everything that `fit` starts afresh. Its methods trust their arguments.

    They are handed the algorithm at each call. Were it kept here, optimizer and run would refer
    to each other, and a finished run's arrays would stay until the garbage collector came by.
    """

    def __init__(
        self, algorithm: Algorithm, config: RunConfig, fields: ResultFields, seed: int
    ) -> None:
        super().__init__(config, fields, seed)
        self.filter = TrialFilter(self.space, config.constraints, np.random.default_rng(seed))
        self.queue = TrialQueue(config, self.filter, self.pending, fields)
        self.population = population = Population(
            config, self.history, self.pending, self.filter, self.queue.follow
        )
        self._n_added = 0
        # A process that asks and tells may be there for a single trial of a long run.
        if config.to_end and config.budget * self.space.n_dims > _LONG_RUN:
            expect_long_run()
        algorithm._setup(population)
        # It is looked up on the class, because a variant may have an attribute of the same name.
        parts = type(algorithm)._make_parts(algorithm, population)
        self.parts = self.queue.parts = fit_to_problem(parts, population)
        general = Repeats if population.n_objectives == 1 else FrontRepeats
        self.repeats = (self.parts.repeats or general(population)) if config.noisy else None
        self._new_generation()

    def _new_generation(self) -> None:
        self._spans: list[Span] = []
        self._results: list[Results] = []
        self._members = self.population.members  # a new array whenever the population changes
        self._log, self._n_logged = np.zeros((LOG_ROWS, self.population.size)), 0

    def stop_reason(self) -> str | None:
        """Return why nothing more is to be asked, or None."""
        limits = self.config.limits
        if (
            limits.target is not None
            and limits.reached_target(self.history, self.config.signs[0])
            and self.believes_target()
        ):
            return "target"
        if self.pending.n_asked >= self.config.budget:
            return "max_evals"
        if self.filter.can_run_out and self.repeats is None and self.filter.exhausted():
            return "exhausted"
        if self.halted or (limits.patience is None and limits.tol is None):
            return self.halted
        return limits.stalled(self.history, self.population, self.space)

    def believes_target(self) -> bool:
        """Whether a result that reached the target was more than luck."""
        if self.repeats is None:
            return True
        target = self.config.signs[0] * (self.config.limits.target or 0.0)
        return self.repeats.is_sure_of(self.population, target)

    def is_between_generations(self) -> bool:
        """Whether every trial is told, and the next ask would breed a whole generation."""
        idle = not (self._n_logged or self.pending.singles or self.pending.batches)
        return idle and self.queue.generation_is_next(self.population)

    # Handing out

    def ask_one(self, algorithm: Algorithm) -> Trial | None:
        """Hand out one trial, or None if there is none."""
        trial_id, self.halted = self.pending.n_asked, None
        span = self._take(algorithm, 1) if trial_id < self.config.budget else None
        if span is None:
            return None
        self.pending.singles[trial_id] = span
        self.pending.n_asked += 1
        return self.trial(trial_id, span)

    def ask(self, algorithm: Algorithm, n: int | None) -> Batch:
        """Hand out up to `n` trials. With None, the enqueued points and one natural batch."""
        pending, population = self.pending, self.population
        first, self.halted = pending.n_asked, None
        last = first + population.size
        plain = n is None and self.repeats is None
        if plain and last <= self.config.budget and self.queue.generation_is_next(population):
            offspring = algorithm._breed(population, population.members)
            pending.n_asked, pending.batches[first] = last, (offspring, 0, last - first)
            self.queue.mid_step = False
            return Batch(range(first, last), self.space.decode(offspring.x), self.seed_of_trials)
        if n is None and (self.parts.proposer is not None or self.repeats is not None):
            n = self.natural_size()
        spans = self._take_many(algorithm, n)
        ids = range(first, pending.n_asked)
        if len(spans) == 1 and spans[0][0].kind is not _GIVEN:
            offspring, start, stop = spans[0]
            return Batch(ids, self.space.decode(offspring.x[start:stop]), self.seed_of_trials)
        rows = [offspring.x[start:stop] for offspring, start, stop in spans]
        params = self.space.decode(np.vstack([np.empty((0, self.space.n_dims)), *rows]))
        for trial_id in ids:
            if trial_id in self._exact:
                params[trial_id - first] = self.space.copy_params(self._exact[trial_id])
        return Batch(ids, params, self.seed_of_trials)

    def natural_size(self) -> int:
        """Return how many trials the algorithm would like to be evaluated together."""
        population, proposer = self.population, self.parts.proposer
        n = population.size if proposer is None else proposer.max_pending
        return n if self.repeats is None else int(min(n, self.repeats.batch_limit(population)))

    def _take_many(self, algorithm: Algorithm, n: int | None) -> list[Span]:
        """Make each span pending before the next is taken, as asking one by one would."""
        pending, spans = self.pending, []
        first = pending.n_asked
        limit = self.config.budget if n is None else min(first + n, self.config.budget)
        try:
            while pending.n_asked < limit and (
                span := self._take(algorithm, limit - pending.n_asked)
            ):
                spans.append(span)
                pending.batches[pending.n_asked] = span
                pending.n_asked += span[2] - span[1]
                if n is None and not self.queue.mid_step:
                    break
        except BaseException:
            self.queue.put_back(spans)
            for trial_id in range(first, pending.n_asked):
                del pending.by_id()[trial_id]
                self._exact.pop(trial_id, None)
            pending.n_asked = first
            raise
        return spans

    def _take(self, algorithm: Algorithm, most: float) -> Span | None:
        if self.repeats is None:
            span = self.queue.take(self.population, algorithm._breed, most)
        else:
            span = None if self.queue.enqueued else self._repeat(self.repeats, must=False)
            span = span or self.queue.take(self.population, algorithm._breed, 1)
            span = span or self._repeat(self.repeats, must=True)
        if span is None:
            self.halted = "exhausted"
        elif span[0].kind is _GIVEN:
            self._exact[self.pending.n_asked] = span[0].notes["params"]
        return span

    def _repeat(self, repeats: Repeats, must: bool) -> Span | None:
        if (x := repeats.propose(self.population, must)) is None:
            return None
        return Offspring(x[None].copy(), np.array([NOBODY]), kind=Kind.REPEAT), 0, 1

    # Taking in

    def tell(self, algorithm: Algorithm, first_id: int, span: Span, results: Results) -> None:
        """Take in the results of neighbouring trials, whose ids count up from `first_id`."""
        (offspring, start, stop), population, parts = span, self.population, self.parts
        n, kind = stop - start, offspring.kind
        if self._members is not population.members:
            self._new_generation()
        log, at = (self._log, self._n_logged) if kind is _BRED else (np.zeros((LOG_ROWS, n)), 0)
        if kind is _BRED and at + n > population.size:
            return self._tell_across(algorithm, first_id, span, results, population.size - at)
        x = offspring.x[start:stop]
        self.history.record(first_id, x, results, log, at, algorithm._learned)
        if self.table.add(first_id, x, results):
            self.table.flush(self.history.best_ids)
        outcomes = Generation([span], [results], self.fields, log, at, at + n)
        parts.selection.select(population, outcomes)
        self.queue.probes_due = True
        if parts.proposer is not None:
            parts.proposer.observe(population, outcomes)
        if parts.local_search is not None and parts.local_search.observes_results:
            parts.local_search.observe(population, outcomes)
        if self.repeats is not None and not results.predicted:
            self.repeats.observe(population, outcomes, first_id)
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
        self._n_logged += stop - start
        if spans and spans[-1][0] is offspring and spans[-1][2] == start:
            span = (offspring, spans.pop()[1], stop)
        spans.append(span)
        self._results.append(results)
        if self._n_logged == self.population.size:
            generation = Generation(spans, self._results, self.fields, self._log, 0, self._n_logged)
            self._spans, self._results, self._n_logged = [], [], 0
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

    # Points from outside

    def enqueue(self, x: FloatArray, params: Params) -> None:
        """Hand this point out before any other."""
        self.queue.enqueued.append(self.queue.given(x, params))

    def add(self, algorithm: Algorithm, x: FloatArray, params: Params, results: Results) -> None:
        """Take in a result that costs no budget."""
        self._n_added += 1
        self.tell(algorithm, -self._n_added, self._known(-self._n_added, x, params), results)

    def adopt(self, x: FloatArray, params: Params, fidelity: None = None) -> int:
        """Count a point that was handed out elsewhere as the next trial, whatever the budget."""
        trial_id = self.pending.n_asked
        self.pending.singles[trial_id] = self._known(trial_id, x, params)
        self.pending.n_asked += 1
        return trial_id

    def _known(self, trial_id: int, x: FloatArray, params: Params) -> Span:
        offspring: Offspring = self.queue.given(x, params)
        self.filter.mark(offspring)
        self._keep_exact(trial_id, x, params)
        return offspring, 0, 1
