"""A run bound to its journal: the one door for optimizers, searches, hosts and the command line."""

import contextlib
import math
import os
import platform
import secrets
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from skde._checks import refusal
from skde._typing import FloatArray, Params
from skde.core.config import RunConfig
from skde.core.fidelity import new_run
from skde.core.replay import Follower, checked
from skde.core.run import Run
from skde.core.trial import Batch, SearchExhausted, Trial
from skde.core.whole_generations import Evaluate, is_suited, run_generations
from skde.execution import RunSettings
from skde.execution import run as run_loop
from skde.execution.protocols import Evaluator, Finished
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
    """

    def __init__(
        self,
        algorithm: Any,
        config: RunConfig,
        seed: int | None,
        path: Any = None,
        problem: Mapping[str, Any] | None = None,
        replay: bool = True,
    ) -> None:
        self.config, self.fields = config, ResultFields(config.signs, config.equality_tol)
        self.journal: Journal | None = None
        self._follower: Follower | None = None
        self._alone = problem is not None
        self._held: dict[int, tuple[Any, Results]] = {}  # stored ahead of their turn to be told
        self._next_call: tuple[Any, Any, Any] | None = None
        if path is None:
            seed = secrets.randbits(48) if seed is None else seed
            self.run = new_run(algorithm, config, self.fields, seed)
        else:
            if config.fidelity is not None:
                problem = {**(problem or {}), "fidelity": config.fidelity[1]}
            self.journal = Journal(path, config.space, self.fields, problem)
            self._follower = Follower(self.journal, config, seed, replay)
            self.run = self._follower.open(algorithm)
            self._follower.drop_infeasible(self.run)

    @contextlib.contextmanager
    def _turn(self, algorithm: Any) -> Iterator[Journal]:
        """Have the journal to ourselves, with the run up to date."""
        assert self.journal is not None
        assert self._follower is not None
        with self.journal.turn():
            if self.journal.unread or self.journal.outdated:
                self.run = self._follower.catch_up(algorithm, self.run)
            yield self.journal

    # Asking

    def ask(self, algorithm: Any) -> Trial:
        """Return the next trial, or raise `SearchExhausted`."""
        if self.journal is None:
            trial = self.run.ask_one(algorithm)
        else:
            with self._turn(algorithm) as journal:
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
        with self._turn(algorithm) as journal:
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
        if self.journal is None and not self._held and trial_id in singles:
            results = self.fields.one(value, violation)
            return self.run.tell(algorithm, trial_id, singles.pop(trial_id), results)
        if self.journal is None:
            self.run.pending.check([trial_id])
        return self._tell(algorithm, [trial_id], self._read(trial_id, value, violation))

    def tell_batch(self, algorithm: Any, ids: Sequence[int], values: Any, violations: Any) -> None:
        """Take in the results of any pending trials."""
        n, pending = len(ids), self.run.pending
        span = pending.batches.get(ids.start) if type(ids) is range and ids.step == 1 else None
        whole = span is not None and span[2] - span[1] == n
        if not whole and self.journal is None:
            pending.check(ids)
        if self._held and violations is None and type(values) is list and len(values) == n > 0:
            results = Results.join(
                [self._read(*pair, 0.0) for pair in zip(ids, values, strict=True)]
            )
        else:
            results = self.fields.many(values, n, violations)
        if self._next_call is not None:
            (results.started, results.finished, notes), self._next_call = self._next_call, None
            if notes:
                results.annotate(notes)
        if whole and self.journal is None:
            return self.run.tell(algorithm, ids[0], pending.batches.pop(ids[0]), results)
        return self._tell(algorithm, ids, results)

    def _read(self, trial_id: int, value: Any, violation: Any) -> Results:
        """Read a result. Where the run loop stored it earlier, keep what was noted then."""
        stored_value, stored = self._held.get(trial_id, (None, None))
        if stored is not None and value is stored_value and not violation:
            return stored
        results = self.fields.one(value, violation)
        if stored is not None:  # a subclass's `tell` has changed the value
            results.started, results.finished = stored.started, stored.finished
            results.notes = stored.notes
        return results

    def _tell(self, algorithm: Any, ids: Sequence[int], results: Results) -> None:
        if self.journal is None:
            self.run.tell_many(algorithm, ids, results)
        else:
            with self._turn(algorithm) as journal:
                fresh, results = self._untold_by_others(journal, ids, results)
                self.run.pending.check(fresh)
                journal.store(fresh, results, held=False)
                self.run.tell_many(algorithm, fresh, results)
        for trial_id in ids if self._held else ():
            self._held.pop(trial_id, None)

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
            elif trial_id not in self._held:
                message = f"Trial {trial_id} was already told, and its first result stands."
                warnings.warn(message, stacklevel=5)
        return fresh, Results.join(rows[1:] or rows)

    def tell_stored(self, algorithm: Any) -> None:
        """Tell the results that a fit stored before it was cut off."""
        if self.journal is not None and self.untold():
            with self._turn(algorithm) as journal:
                stored, taken = self.untold(), journal.taken()
                for trial_id in [i for i in stored if i not in taken]:
                    self.tell(algorithm, trial_id, stored[trial_id], 0.0)
        self._held.clear()

    # The user's own points

    def give(self, algorithm: Any, given: Given) -> None:
        """Hand one of the user's points to the run, unless the journal has done so already."""
        x, params, result = given
        results = None if result is None else self.fields.one(*result, earlier=True)
        if self._follower is None:
            return self._give(algorithm, x, params, results)
        if not self._follower.is_stored(params, results):
            with self._turn(algorithm) as journal:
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

    # For the run loop

    def drive(self, optimizer: Any, evaluator: Evaluator, settings: RunSettings) -> None:
        """Ask, evaluate and tell until the optimizer is done, or `settings` say to stop."""
        with contextlib.ExitStack() as stack:
            taken: set[int] = set()
            if self.journal is not None:
                stack.enter_context(self.journal.running_fit(self._alone))
                with self._turn(optimizer) as journal:
                    taken = journal.taken()
                    journal.claim(sorted(self.run.pending.by_id().keys() - taken))
            self.run.halted, proposer = None, self.run.parts.proposer
            self.run.local_worker = f"{platform.node()}:{os.getpid()}"
            halted = run_loop(
                optimizer,
                evaluator,
                settings,
                window=None if proposer is None else proposer.max_pending,
                budget=self._n_trials(),
                store=self,
                elsewhere=taken,
                top_up=self.run.queue.mid_step
                and not self.config.noisy
                and not self.config.fidelity,
            )
        self.run.halted = halted or self.run.halted

    def _n_trials(self) -> int | None:
        """Return how many trials the run will have, if that is known."""
        config = self.config
        size = math.inf if config.noisy else config.space.size or math.inf
        n = min(config.budget, size)
        return None if config.fidelity is not None or n == math.inf else int(n)

    @property
    def on_disk(self) -> bool:
        """Whether results are written as they arrive."""
        return self.journal is not None

    def untold(self) -> Mapping[int, Any]:
        """Return the results that an earlier run stored for trials that are still pending."""
        for trial in self.journal.pending.values() if self.journal is not None else ():
            awaited = trial.id in self.run.pending.by_id() and trial.id not in self._held
            if awaited and trial.results is not None:
                results = checked(self.run, trial.point, trial.results)
                self._held[trial.id] = self.fields.split(results)[0], results
        return {trial_id: value for trial_id, (value, _) in self._held.items()}

    def store(self, finished: Sequence[Finished]) -> None:
        """Keep results as they arrive, ahead of their turn to be told."""
        rows = []
        for trial_id, value, details in finished:
            results = self.fields.one(value)
            results.started, results.finished = details.get("started"), details.get("finished")
            if results.cost is None and "cost" in details:
                results.cost = np.array([details["cost"]], np.float64)
            results.annotate(
                [{k: details[k] for k in ("status", "worker", "error") if k in details}]
            )
            self._held[trial_id] = value, results
            rows.append(results)
        if self.journal is not None:
            self.journal.store([each.trial_id for each in finished], Results.join(rows), held=True)

    def has_fast_path(self, optimizer: Any) -> bool:
        """Whether `run_generations` may take the next steps, passing by the optimizer's methods."""
        run, cls = self.run, type(optimizer)
        if type(run) is not Run or not is_suited(run):
            return False
        methods = (cls.ask_batch, cls.tell_batch, cls.done.fget)
        own = all(getattr(method, "__module__", "").startswith("skde.core") for method in methods)
        return own and vars(optimizer).keys().isdisjoint(("ask_batch", "tell_batch", "_adapt"))

    def run_generations(self, optimizer: Any, evaluate: Evaluate, vectorized: bool) -> Batch | None:
        """Run generations for a while. Returns the last batch, if it is still to be told."""
        assert isinstance(self.run, Run)
        return run_generations(self.run, optimizer, evaluate, vectorized)

    def note_call(self, started: Any, finished: Any, notes: Any = None) -> None:
        """Say when the next batch to be told was evaluated, in this process."""
        self._next_call = started, finished, notes
