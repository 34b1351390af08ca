"""One run, and its two moves: handing trials out, and taking results in.

Both treat a batch exactly as they would its trials one by one. That is what makes a run
independent of its backend, and lets a journal be replayed.
"""

import copy
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from skde._typing import Params
from skde.core.algorithm import Algorithm
from skde.core.config import RunConfig
from skde.core.fidelity.cheap_search import CheapSearch
from skde.core.fidelity.scheduler import FidelityScheduler
from skde.core.offspring import Kind, Span
from skde.core.run.algorithm_scheduler import AlgorithmScheduler
from skde.core.run.error_probes import ErrorProbes
from skde.core.run.record import TrialRecord
from skde.core.run.scheduler import Scheduler
from skde.core.trial import Batch, Trial, trial_seeds
from skde.problem.answer import Answer, can_be_answer
from skde.problem.definition import KnownPoint
from skde.results import ResultFields, Results
from skde.results.batch import failed
from skde.results.columns import Columns
from skde.results.history import History
from skde.results.trials import FIRST_ADDED, PENDING, RETRY, Trials
from skde.space.slices import Slice

_GIVEN = Kind.GIVEN

# A trial that has an id but is not pending with the scheduler: its point, and its fidelity.
Waiting = tuple[KnownPoint, Any]


class Run:
    """Everything that `fit` starts afresh. Its methods trust their arguments.

    Attributes
    ----------
    scheduler : Scheduler
        Decides on each new trial. Without fidelity it is `points`, which runs the algorithm.
    to_retry : dict of int to (KnownPoint, fidelity)
        Trials that failed, and are to be handed out again before any other.
    set_aside : dict of int to (KnownPoint, fidelity)
        Pending trials that the problem now rules out. They can be told, but are not evaluated.
    batch_end : int
        After a replay, the id at which the last natural batch would have ended.
    revised_at : int or None
        How many trials had been told when the problem last changed.
    """

    def __init__(
        self, algorithm: Algorithm, config: RunConfig, fields: ResultFields, seed: int
    ) -> None:
        self.problem = problem = config.problem
        self.space, self.budget, self.fields, self.seed = problem.space, config.budget, fields, seed
        self.record = TrialRecord(problem, fields, seed)
        self.table, standings = self.record.table, self.record.standings
        self.history, staged = standings.history, problem.fidelity is not None
        # With fidelity the algorithm counts only the trials at the highest.
        budget = copy.copy(self.budget) if staged else self.budget
        progress = History(fields.signs) if staged else self.history
        self.points = points = AlgorithmScheduler(
            algorithm, config, budget, fields, seed, progress, standings.answer
        )
        self.scheduler: Scheduler = points
        if staged:
            cheap = CheapSearch(algorithm, config, fields, seed)
            self.scheduler = FidelityScheduler(
                points, cheap, problem.top, self.budget, self.history
            )
        self.pending, self.error_probes = self.scheduler.pending, ErrorProbes(problem.space)
        self.population, self.parts, self.repeats = points.population, points.parts, points.repeats
        self.to_retry: dict[int, Waiting] = {}
        self.set_aside: dict[int, Waiting] = {}
        self._aside_as: dict[int, str] = {}  # the state that each of those had
        self.n_added = self.batch_end = 0
        self.revised_at: int | None = None

    # Reading

    def stop_reason(self) -> str | None:
        """Return why nothing more is to be asked, or None."""
        return self.budget.stop_reason(self)

    def answer(self) -> Answer:
        """Return the best point, or the front."""
        own = None if self.repeats is None else self.repeats.recommend(self.population)
        return own or self.record.standings.answer()

    def trial(self, trial_id: int, span: Span) -> Trial:
        """Return a pending trial as the user sees it."""
        (offspring, row, _), record = span, self.record
        params = record.params_of(trial_id, offspring.x[row])
        return Trial(trial_id, params, trial_seeds(record.seed, trial_id), offspring.fidelity)

    def trials(self) -> Trials:
        """Return all the trials and added results that the table keeps, in the order of ids."""
        rows = [
            (i, offspring.x[row], offspring.fidelity, True, PENDING)
            for i, (offspring, row, _) in self.pending.by_id().items()
        ]
        for group, state in (self.to_retry, RETRY), (self.set_aside, PENDING):
            for i, (p, fidelity) in group.items():
                rows.append((i, p.x, fidelity, p.counts, self._aside_as.get(i, state)))
        nothing, revision = self.fields.nothing, self.record.revision
        return self.record.trials(
            [
                Trials(range(i, i + 1), x[None], nothing(1, state), fidelity, counts, revision)
                for i, x, fidelity, counts, state in rows
            ]
        )

    def columns(self) -> Columns:
        """Return the table of trials."""
        return self.record.columns(self.trials())

    def rest_of_batch(self) -> int | None:
        """Return how many trials the last natural batch lacks. None leaves that to `ask`."""
        if self.repeats is None and self.scheduler is self.points:
            return None if self.points.queue.mid_step else 0
        return max(self.batch_end - self.pending.n_asked, 0)

    def awaits(self, trial_id: int) -> bool:
        """Whether a trial can be told."""
        pending = trial_id in self.pending.by_id()
        return pending or trial_id in self.to_retry or trial_id in self.set_aside

    # Handing out

    def ask_one(self, algorithm: Algorithm) -> Trial | None:
        """Hand out one trial, or None if there is none."""
        trial_id = self.pending.n_asked
        if self.to_retry:
            self.hand_out_again([trial_id := next(iter(self.to_retry))])
            return self.trial(trial_id, self.pending.singles[trial_id])
        if self.fields.shapes is None:
            span = self.scheduler.take_one(algorithm)
        else:
            span = self.error_probes.take_one(self, algorithm)
        if span is None:
            return None
        if span[0].kind is _GIVEN:
            self.record.keep_exact(trial_id, span[0].notes["params"])
        return self.trial(trial_id, span)

    def ask(self, algorithm: Algorithm, n: int | None) -> Batch:
        """Hand out up to `n` trials. With None, as many as suit the algorithm."""
        first, record = self.pending.n_asked, self.record
        again = list(itertools.islice(self.to_retry, n)) if self.to_retry else []
        n_new = n if not again else 0 if n is None else n - len(again)
        if self.fields.shapes is None:
            spans = self.scheduler.take(algorithm, n_new)
        else:
            spans = self.error_probes.take(self, algorithm, n_new)
        ids: Sequence[int] = range(first, self.pending.n_asked)
        if len(spans) == 1 and not again and self.scheduler is self.points:
            offspring, start, stop = spans[0]
            if offspring.kind is not _GIVEN:
                return Batch(ids, self.space.decode(offspring.x[start:stop]), record.seed)
        for offspring, start, stop in spans:
            if offspring.kind is _GIVEN:
                record.keep_exact(first, offspring.notes["params"])
            first += stop - start
        if again:
            self.hand_out_again(again)
            ids, spans = [*again, *ids], [*map(self.pending.singles.__getitem__, again), *spans]
        return self.batch(ids, spans)

    def ask_fixed(self, algorithm: Algorithm, n: int | None, space: Slice) -> Batch:
        """Like `ask`, for points of a slice."""
        n, singles = self.scheduler.natural_size() if n is None else n, self.pending.singles
        ids = [i for i, (point, _) in self.to_retry.items() if space.contains(point.x[None])[0]][:n]
        self.hand_out_again(ids)
        with self.scheduler.fixing(space):
            try:
                while len(ids) < n and (span := self.scheduler.take_one(algorithm)):
                    (offspring, row, _), ids = span, [*ids, self.pending.n_asked - 1]
                    params = offspring.notes.get("params") if offspring.kind is _GIVEN else None
                    params = space.decode_one(offspring.x[row]) if params is None else params
                    self.record.keep_exact(ids[-1], params)
            except Exception:
                if not ids:  # otherwise the next ask meets the error, with nothing in hand to lose
                    raise
        return self.batch(ids, [singles[i] for i in ids])

    def batch(self, ids: Sequence[int], spans: list[Span] | None = None) -> Batch:
        """Return pending trials as the user sees them."""
        record, spans = self.record, spans or [self.pending.by_id()[i] for i in ids]
        rows = [offspring.x[start:stop] for offspring, start, stop in spans]
        params = self.space.decode(np.vstack([np.empty((0, self.space.n_dims)), *rows]))
        for row, trial_id in enumerate(ids) if record.exact else ():
            if trial_id in record.exact:
                params[row] = self.space.copy_params(record.exact[trial_id])
        fidelities = self.problem.fidelity and [span[0].fidelity for span in spans]
        return Batch(ids, params, record.seed, fidelities)

    def hand_out_again(self, ids: Sequence[int]) -> None:
        """Make trials of `to_retry` pending."""
        for trial_id in ids:
            point, fidelity = self.to_retry.pop(trial_id)
            self.scheduler.adopt(trial_id, point.x, fidelity)

    # Taking in

    def tell(self, algorithm: Algorithm, first_id: int, span: Span, results: Results) -> None:
        """Take in the results of a span that is no longer pending. Its ids count up."""
        (offspring, start, stop), record = span, self.record
        ids, x = range(first_id, first_id + stop - start), offspring.x[start:stop]
        trials = Trials(ids, x, results, offspring.fidelity, None, record.revision)
        is_full = self.table.add(trials)
        if self.repeats is not None and offspring.fidelity == self.problem.top:
            record.standings.note(trials)
        self.scheduler.tell(algorithm, first_id, span, results)
        if results.whole_residuals:
            record.keep_whole_residuals(trials)
        if is_full:
            record.flush()

    def tell_many(self, algorithm: Algorithm, ids: Sequence[int], results: Results) -> None:
        """Take in the results of any trials that it `awaits`."""
        if len(ids) == 1 and (single := self.pending.singles.pop(ids[0], None)):
            return self.tell(algorithm, ids[0], single, results)
        waiting = self.to_retry | self.set_aside if self.to_retry or self.set_aside else {}
        if not (waiting and waiting.keys() & ids):
            for first_id, span, part in self.pending.pop_all(ids, results):
                self.tell(algorithm, first_id, span, part)
            return None
        for row, trial_id in enumerate(ids):
            if trial_id in waiting:
                self.tell_at(algorithm, trial_id, waiting[trial_id][0], results[row : row + 1])
            else:
                self.tell_many(algorithm, [trial_id], results[row : row + 1])
        return None

    def tell_at(
        self, algorithm: Algorithm, trial_id: int, point: KnownPoint, results: Results
    ) -> None:
        """Take in the result of a trial that was run at `point`, wherever it was asked."""
        results, scheduler = with_missed(results, [point]), self.scheduler
        waiting = self.to_retry.pop(trial_id, None) or self.set_aside.pop(trial_id, None)
        fidelity = waiting[1] if waiting else self.pending.by_id()[trial_id][0].fidelity
        self.record.keep_exact(trial_id, point.params)
        if point.counts and not waiting:
            scheduler.move(trial_id, point.x)
            return self.tell_many(algorithm, [trial_id], results)
        if not waiting:
            scheduler.drop(trial_id)
        ids, revision = np.array([trial_id]), self.record.revision
        trials = Trials(ids, point.x[None], results, fidelity, point.counts, revision)
        return self.load_finished(algorithm, Trials.join([trials]))

    # Points from outside

    def enqueue(self, point: KnownPoint) -> None:
        """Hand this point out before any other new one, at the highest fidelity."""
        self.points.enqueue(point.x, point.params)

    def add(
        self,
        algorithm: Algorithm,
        points: Sequence[KnownPoint],
        results: Results,
        fidelity: Any = None,
    ) -> None:
        """Take in results that cost no budget. By default they are of the highest `fidelity`."""
        fidelity = self.problem.top if fidelity is None else fidelity
        ids = FIRST_ADDED + self.n_added + np.arange(len(points))
        x, counts = np.array([p.x for p in points]), np.array([p.counts for p in points])
        results, revision = with_missed(results, points), self.record.revision
        trials = Trials.join([Trials(ids, x, results, fidelity, counts, revision)])
        self.load(algorithm, trials, [point.params for point in points])

    def adopt(self, point: KnownPoint, fidelity: Any = None) -> int:
        """Count a point that was handed out elsewhere as the next trial, whatever the budget."""
        self.pending.n_asked += 1
        self.record.keep_exact(trial_id := self.pending.n_asked - 1, point.params)
        self._await(trial_id, point, fidelity or self.problem.top, PENDING)
        return trial_id

    def _await(self, trial_id: int, point: KnownPoint, fidelity: Any, state: str) -> None:
        too_fine = fidelity is not None and fidelity > self.problem.top
        if point.missed or not point.counts or too_fine:
            self._aside_as[trial_id] = state
            self.set_aside[trial_id] = (
                point._replace(counts=point.counts and not too_fine),
                fidelity,
            )
        elif state == RETRY:
            self.to_retry[trial_id] = point, fidelity
        else:
            self.scheduler.adopt(trial_id, point.x, fidelity)

    def load(self, algorithm: Algorithm, trials: Trials, params: Sequence[Params]) -> None:
        """Take in trials that follow all of this run's, and were not asked by it."""
        ids, states = trials.ids, trials.states(self.fields.signs)
        if self.space.named:
            self.record.exact.update(zip(ids.tolist(), params, strict=True))
        self.n_added = max(self.n_added, int(ids[ids < 0].max(initial=-(2**62))) - FIRST_ADDED + 1)
        n_asked = max(self.pending.n_asked, int(ids.max(initial=-1)) + 1)
        # A table that has dropped its oldest rows leaves gaps.
        self.history.skip(
            n_asked - self.pending.n_asked - int((ids >= 0).sum()), algorithm._learned
        )
        self.pending.n_asked = n_asked
        unfinished = (states == PENDING) | (states == RETRY)
        self.load_finished(algorithm, trials[np.flatnonzero(~unfinished)])
        for row in np.flatnonzero(unfinished).tolist():
            counts = trials.counts is None or bool(trials.counts[row])
            missed = self.problem.missed(params[row]) if counts else 0.0
            fidelity = None if trials.fidelity is None else trials.fidelity[row].item()
            fidelity = fidelity and type(self.problem.top)(fidelity)
            point = KnownPoint(trials.x[row], params[row], counts, missed)
            self._await(int(ids[row]), point, fidelity, states[row])

    def load_finished(self, algorithm: Algorithm, trials: Trials) -> None:
        """Enter finished trials in the record, and show the algorithm those that it can use."""
        if not len(trials):
            return
        counts = np.ones(len(trials), bool) if trials.counts is None else trials.counts
        in_order = trials if trials.told is None else trials[np.argsort(trials.told, kind="stable")]
        is_full = self.table.add(in_order)
        self.record.standings.note(trials[np.flatnonzero(can_be_answer(self.problem, trials))])
        for group in trials.groups(np.arange(len(trials)), counts):
            if group.counts is None or group.counts[0]:
                self.scheduler.load(algorithm, group)
            elif group.ids[0] >= 0:
                self.history.skip(len(group), algorithm._learned)
                self.scheduler.charge(0 if group.fidelity is None else group.fidelity.sum())
        usable = ~failed(trials.results.values, trials.results.violations, self.fields.signs)
        usable &= trials.fidelity is None or trials.fidelity >= self.problem.top
        if len(rows := np.flatnonzero(usable & ~counts & np.isfinite(trials.x).any(axis=1))):
            self.points.observe_outside(trials[rows])
        if in_order.results.whole_residuals:
            self.record.keep_whole_residuals(in_order)
        if is_full:
            self.record.flush()


def with_missed(results: Results, points: Sequence[KnownPoint]) -> Results:
    """Return the results with what their points miss the cheap constraints by."""
    if any(point.missed for point in points):
        results = results[:]
        results.add_violations([point.missed for point in points])
    return results
