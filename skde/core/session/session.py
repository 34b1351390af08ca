"""A run bound to its journal: the one door for optimizers, searches, hosts and the command line."""

import contextlib
import secrets
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from skde._checks import refusal
from skde._typing import FloatArray, Params
from skde.core.config import RunConfig
from skde.core.fidelity.scheduler import new_run
from skde.core.session.held import HeldResults
from skde.core.session.replay import Follower, checked
from skde.core.trial import Batch, SearchExhausted, Trial
from skde.journal import Journal
from skde.results import ResultFields, Results

MAX_BATCH, MAX_BATCH_CELLS = 10**7, 5 * 10**8  # trials, and trials times dimensions


class Given(NamedTuple):
    """One of the user's points: enqueued, or added with a `result` and its told violation."""

    x: FloatArray
    params: Params
    result: tuple[Any, float] | None = None


class Session:
    """Checks each call, writes it to the journal if there is one, and passes it to the run.

    Attributes
    ----------
    run : AnyRun
        Replaced when other writers of the journal make it necessary, so keep no reference.
    journal : Journal or None
    fields : ResultFields
        The form of this run's results.
    held : HeldResults
    alone : bool
        Whether it is a search's, which cannot share its journal with another that runs.
    defers_tells : bool
        Whether the telling of stored results reaches the journal only if this run goes on.
    """

    def __init__(
        self,
        algorithm: Any,
        config: RunConfig,
        seed: int | None,
        path: Any = None,
        problem: Mapping[str, Any] | None = None,
        hurry: bool = False,
        driven: bool = False,
    ) -> None:
        self.config, self.fields = config, ResultFields(config.signs, config.equality_tol)
        self.journal: Journal | None = None
        self._follower: Follower | None = None
        self.alone, self._driven = problem is not None, driven
        self.held, self.defers_tells = HeldResults(self.fields), False
        if path is None:
            seed = secrets.randbits(48) if seed is None else seed
            self.run = new_run(algorithm, config, self.fields, seed)
        else:
            if config.fidelity is not None:
                problem = {**(problem or {}), "fidelity": config.fidelity[1]}
            self.journal = Journal(path, config.space, self.fields, problem)
            self._follower = Follower(self.journal, config, seed, hurry)
            self.run = self._follower.open(algorithm)
            self._follower.drop_infeasible(self.run)
            self._tell_stored(algorithm)

    @contextlib.contextmanager
    def turn(self, algorithm: Any) -> Iterator[Journal]:
        """Have the journal to ourselves, with the run up to date."""
        assert self.journal is not None
        assert self._follower is not None
        with self.journal.turn():
            if self.journal.unread or self.journal.outdated:
                before, self.run = self.run, self._follower.catch_up(algorithm, self.run)
                if self.run is not before:
                    self._tell_stored(algorithm)
            yield self.journal

    # Asking

    def ask(self, algorithm: Any) -> Trial:
        """Return the next trial, or raise `SearchExhausted`."""
        if self.journal is None:
            trial = self.run.ask_one(algorithm)
        else:
            with self.turn(algorithm) as journal:
                trial = self.run.ask_one(algorithm)
                journal.asked([] if trial is None else [trial], self.config.noisy)
        if trial is None:
            n_asked, spent = self.run.pending.n_asked, self.run.halted is None
            cause = "max_evals allows no more" if spent else "no other feasible point is left"
            raise SearchExhausted(f"{n_asked} trials are handed out, and {cause}.")
        return trial

    def ask_batch(self, algorithm: Any, n: int | None) -> Batch:
        """Return `n` trials or as many as are left; with None, a natural batch."""
        if n is not None:
            space, left = self.config.space, self.config.budget - self.run.pending.n_asked
            most = min(MAX_BATCH, MAX_BATCH_CELLS // max(space.n_dims, 1))
            if min(n, left, space.size or n) > most:
                raise ValueError(refusal("n", n, f"at most {most:,}, to fit in memory"))
        if self.journal is None:
            return self.run.ask(algorithm, n)
        with self.turn(algorithm) as journal:
            batch = self.run.ask(algorithm, n)
            journal.asked(batch, self.config.noisy)
        return batch

    def pending_trials(self) -> list[Trial]:
        """Return the trials that are handed out and not yet told, in the order asked."""
        spans = sorted(self.run.pending.by_id().items())
        return [self.run.trial(trial_id, span) for trial_id, span in spans]

    # Telling

    def tell(self, algorithm: Any, trial_id: int, value: Any, violation: Any) -> None:
        """Take in one result."""
        singles = self.run.pending.singles
        if self.journal is None and not self.held.by_id and trial_id in singles:
            results = self.fields.one(value, violation)
            return self.run.tell(algorithm, trial_id, singles.pop(trial_id), results)
        if self.journal is None:
            self.run.pending.check([trial_id])
        return self._tell(algorithm, [trial_id], self.held.read_one(trial_id, value, violation))

    def tell_batch(self, algorithm: Any, ids: Sequence[int], values: Any, violations: Any) -> None:
        """Take in the results of any pending trials."""
        n, pending = len(ids), self.run.pending
        span = pending.batches.get(ids.start) if type(ids) is range and ids.step == 1 else None
        whole = span is not None and span[2] - span[1] == n
        if not whole and self.journal is None:
            pending.check(ids)
        results = self.held.read_many(ids, values, violations)
        if whole and self.journal is None:
            return self.run.tell(algorithm, ids[0], pending.batches.pop(ids[0]), results)
        return self._tell(algorithm, ids, results)

    def _tell(self, algorithm: Any, ids: Sequence[int], results: Results) -> None:
        if self.journal is None:
            self.run.tell_many(algorithm, ids, results)
        else:
            with self.turn(algorithm) as journal:
                fresh, results = self._untold_by_others(journal, ids, results)
                self.run.pending.check(fresh)
                if self.defers_tells and fresh and all(map(journal.has_result, fresh)):
                    journal.tell_later(list(fresh))
                else:
                    journal.store(fresh, results, held=False)
                self.run.tell_many(algorithm, fresh, results)
        for trial_id in ids if self.held.by_id else ():
            self.held.by_id.pop(trial_id, None)

    def _untold_by_others(
        self, journal: Journal, ids: Sequence[int], results: Results
    ) -> tuple[Sequence[int], Results]:
        """Let the first result of a trial stand, when two processes have evaluated it."""
        if not journal.shared or not any(map(journal.has_result, ids)):
            return ids, results
        fresh, rows = [], [results[:0]]
        for i, trial_id in enumerate(ids):
            if (
                trial_id < 0
                or trial_id in self.run.pending.by_id()
                or not journal.has_result(trial_id)
            ):
                stored = journal.pending.get(trial_id)
                fresh.append(trial_id)
                rows.append((stored and stored.results) or results[i : i + 1])
            elif trial_id not in self.held.by_id:
                message = f"Trial {trial_id} was already told, and its first result stands."
                warnings.warn(message, stacklevel=5)
        return fresh, Results.join(rows[1:] or rows)

    def untold(self) -> Mapping[int, Any]:
        """Return the results that a fit has stored for trials that are still pending."""
        held = self.held.by_id
        for trial in self.journal.pending.values() if self.journal is not None else ():
            awaited = trial.id in self.run.pending.by_id() and trial.id not in held
            if awaited and trial.results is not None:
                results = checked(self.run, trial.point, trial.results)
                held[trial.id] = self.fields.split(results)[0], results
        return {trial_id: value for trial_id, (value, _) in held.items()}

    def _tell_stored(self, algorithm: Any) -> None:
        """Tell the results that a fit stored and did not tell. This alone writes nothing."""
        if self.journal is not None and not self._driven and (stored := self.untold()):
            taken = self.journal.taken()
            if ids := [trial_id for trial_id in stored if trial_id not in taken]:
                self.run.tell_many(
                    algorithm, ids, Results.join([self.held.by_id[i][1] for i in ids])
                )
                self.journal.tell_later(ids)
            self.held.by_id.clear()

    # The user's own points

    def give(self, algorithm: Any, given: Given) -> None:
        """Hand one of the user's points to the run, unless the journal has done so already."""
        x, params, result = given
        results = None if result is None else self.fields.one(*result, earlier=True)
        if self._follower is None:
            return self._give(algorithm, x, params, results)
        if not self._follower.is_stored(params, results):
            with self.turn(algorithm) as journal:
                if not self._follower.is_stored(params, results):
                    journal.give(params, results)
                    self._give(algorithm, x, params, results)
        return self._follower.count_given(params, results)

    def _give(self, algorithm: Any, x: FloatArray, params: Params, results: Results | None) -> None:
        run = self.run
        if results is not None:
            return run.add(algorithm, x, params, checked(run, params, results))
        if run.space.size is not None and run.filter.seen is not None:
            keys = run.filter.keys(x[None])
            if keys[0] in run.filter.seen or any(keys == o.keys for o in run.queue.enqueued):
                warnings.warn(
                    f"The enqueued point {params!r} has been tried or enqueued before, and a "
                    "finite space repeats no point.",
                    stacklevel=5,
                )
        return run.enqueue(x, params)

    # For a host, which has a budget and trials of its own

    def adopt(self, params: Params, in_place_of_next: bool = False) -> int:
        """Make a point a pending trial, and return its id. It may stand in for a waiting one."""
        trial_id = self.run.adopt(*self.config.locate(params))
        if in_place_of_next:
            self.run.queue.skip()
        return trial_id

    def withdraw(self, trial_id: int, ask_again: bool) -> None:
        """Forget a pending trial, and give back its share of the budget."""
        offspring, row, _ = self.run.pending.by_id().pop(trial_id)
        self.config.budget += 1
        if ask_again and self.run.filter.seen is not None:
            self.run.filter.seen.difference_update(self.run.filter.keys(offspring.x[row : row + 1]))
