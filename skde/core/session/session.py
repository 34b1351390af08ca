"""The one door to a run, for optimizers, searches, hosts and the command line."""

import secrets
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from skde._checks import refusal
from skde._typing import FloatArray, Params
from skde.core.config import RunConfig
from skde.core.run.postponed import PostponedTells
from skde.core.run.run import Run
from skde.core.session import amending
from skde.core.session.amending import Correction
from skde.core.session.held import HeldResults
from skde.core.session.importing import Intake, take_in
from skde.core.trial import Batch, SearchExhausted, Trial
from skde.fitting.uncertainty import Uncertainty
from skde.importing import Imported, read_results
from skde.importing.merging import Held
from skde.journal.format import canonical, spell
from skde.problem.definition import KnownPoint
from skde.results import Results
from skde.results.trials import FAILURES, FIRST_ADDED, WITHDRAWN, Trials
from skde.results.vectors import VECTORS
from skde.space.slices import Slice

if TYPE_CHECKING:
    from skde.journal import Journal

MAX_BATCH, MAX_BATCH_CELLS = 10**7, 5 * 10**8  # trials, and trials times dimensions


class Given(NamedTuple):
    """One of the user's points: enqueued, or added with a `result` and its told violation."""

    params: Params
    result: tuple[Any, float] | None = None


class Session:
    """Checks each call, and passes it to the run. `JournalSession` also writes it down.

    Attributes
    ----------
    run : Run
        Replaced when earlier trials change, so keep no reference.
    fields : ResultFields
        The form of this run's results.
    driven : bool
        Whether the run loop asks and tells, and not the user.
    """

    journal: "Journal | None" = None
    run: Run

    def __init__(self, algorithm: Any, config: RunConfig, seed: int | None, driven: bool) -> None:
        self.config, self.driven = config, driven
        self.fields = config.problem.new_fields()
        self.held, self.postponed = HeldResults(self.fields), PostponedTells()
        self._former: list[tuple[Trials, Sequence[Params]]] = []
        self._imported: list[tuple[Trials, Sequence[Params]]] = []
        self._open(algorithm, seed)

    def _open(self, algorithm: Any, seed: int | None) -> None:
        seed = secrets.randbits(48) if seed is None else seed
        self.run = Run(algorithm, self.config, self.fields, seed)

    def flush(self, algorithm: Any) -> None:
        """Bring the run up to date with every `tell`. `ask` and `tell` see to that themselves."""
        if self.postponed.values:
            self.postponed.flush(algorithm, self.run)

    # Asking

    def ask(self, algorithm: Any) -> Trial:
        """Return the next trial, or raise `SearchExhausted`."""
        run = self.run
        if self.postponed.values and not run.points.queue.waiting:
            self.flush(algorithm)
        run.budget.halted = None
        if (trial := run.ask_one(algorithm)) is None:
            spent = run.scheduler.end() == "max_evals"
            cause = "max_evals allows no more" if spent else "no other feasible point is left"
            raise SearchExhausted(f"{run.pending.n_asked} trials are handed out, and {cause}.")
        return trial

    def ask_fixed(self, algorithm: Any, fixed: Any) -> Trial:
        """Like `ask`, with the values of some parameters given."""
        if len(batch := self.ask_batch(algorithm, 1, fixed)):
            return batch[0]
        spent, n = self.run.scheduler.end() == "max_evals", self.run.pending.n_asked
        cause = "max_evals allows no more" if spent else f"no other has fixed={fixed!r}"
        raise SearchExhausted(f"{n} trials are handed out, and {cause}.")

    def slice_of(self, fixed: Any) -> Slice | None:
        """Return the part of the space that has the `fixed` values, or None if there are none."""
        if fixed is None or isinstance(fixed, Slice):
            return fixed
        space = Slice(self.run.space, fixed)
        return space if space.fixed else None

    def ask_batch(self, algorithm: Any, n: int | None, fixed: Any = None) -> Batch:
        """Return `n` trials or as many as are left; with None, a natural batch."""
        run = self.run
        if n is not None:
            most = min(MAX_BATCH, MAX_BATCH_CELLS // max(run.space.n_dims, 1))
            if min(n, run.budget.limit - run.pending.n_asked, run.space.size or n) > most:
                raise ValueError(refusal("n", n, f"at most {most:,}, to fit in memory"))
        run.budget.halted = None
        if fixed is not None and (space := self.slice_of(fixed)):
            return run.ask_fixed(algorithm, n, space)
        return run.ask(algorithm, n)

    def pending_trials(self) -> list[Trial]:
        """Return the trials that are handed out and not yet told, in the order asked."""
        spans = sorted(self.run.pending.by_id().items())
        return [self.run.trial(trial_id, span) for trial_id, span in spans]

    # Telling

    def tell(self, algorithm: Any, trial_id: int, value: Any, violation: Any) -> None:
        """Take in one result."""
        run, postponed = self.run, self.postponed
        bare = isinstance(value, float) and type(violation) is float and not violation
        if bare and not self.driven and postponed.accepts(run, trial_id, None):
            return postponed.add(algorithm, run, trial_id, value, None)
        self.flush(algorithm)
        if trial_id not in run.pending.singles:
            self.check_awaited([trial_id])
        results = self.held.read_one(trial_id, value, violation)
        return self.tell_results(algorithm, [trial_id], results)

    def tell_batch(self, algorithm: Any, ids: Sequence[int], values: Any, violations: Any) -> None:
        """Take in the results of any pending trials."""
        batches = self.run.pending.batches
        span = batches.get(ids.start) if type(ids) is range and ids.step == 1 else None
        if span is not None and span[2] - span[1] == len(ids) and not self.held.by_id:
            results = self.held.read_many(ids, values, violations)
            return self.run.tell(algorithm, ids[0], batches.pop(ids[0]), results)
        self.check_awaited(ids)
        return self.tell_results(algorithm, ids, self.held.read_many(ids, values, violations))

    def tell_results(
        self, algorithm: Any, ids: Sequence[int], results: Results, point: KnownPoint | None = None
    ) -> None:
        """Take in checked results. A single one may have been run at another `point`."""
        if point is None:
            self.run.tell_many(algorithm, ids, results)
        else:
            self.check_awaited(ids)
            self.run.tell_at(algorithm, ids[0], point, results)
        self.held.release(ids)

    def moved(self, algorithm: Any, trial_id: int, params: Params) -> KnownPoint:
        """Return the point at which a trial was really run. A dict may hold only what differs."""
        run = self.run
        if run.space.named and isinstance(params, Mapping):
            trials, known = self.all_trials()
            params = {**known[amending.row_of(trials, trial_id, run)], **params}
        return run.problem.place(params)

    def was_told(self, trial: Trials, ran: Params, results: Results, params: Params) -> bool:
        """Whether one finished trial, which `ran` so, has these results at these parameters."""

        def text(own: Results) -> str:
            if own.has_failed(self.fields.signs):
                return "failed"
            info = (own.notes or [{}])[0].get("info")
            return canonical(spell([own.values, info or None]))

        return text(trial.results) == text(results) and self.run.space.same_params(ran, params)

    def check_awaited(self, ids: Sequence[int]) -> None:
        """Refuse ids that are unknown, already told, or listed twice."""
        run, listed = self.run, set()
        for trial_id in ids:
            if trial_id in listed:
                raise ValueError(f"Trial {trial_id} is listed twice; a trial is told once.")
            if not run.awaits(trial_id):
                if 0 <= trial_id < run.pending.n_asked:
                    raise ValueError(
                        f"Trial {trial_id} was already told; a trial is told once. To replace its "
                        "result, use correct."
                    )
                raise ValueError(
                    f"Trial {trial_id} is unknown: this optimizer has handed out "
                    f"{run.pending.n_asked} trials, numbered from 0. Use add_result for a result "
                    "from elsewhere."
                )
            listed.add(trial_id)

    def untold(self) -> Mapping[int, Any]:
        """Return the results that a fit has stored for trials that are still pending."""
        return {trial_id: value for trial_id, (value, _) in self.held.by_id.items()}

    # The user's own points

    def take_in(self, algorithm: Any, source: Any, outputs: Any = None) -> Intake:
        """Take in the results of a source, as `read_results` reads it, that the run lacks."""
        found = read_results(source, self.run.problem, self.fields, outputs=outputs)
        return take_in(self, algorithm, found)

    def give_all(self, algorithm: Any, given: Sequence[Given | Imported]) -> None:
        """Hand a new run what the user gave to an earlier one."""
        for each in given:
            if isinstance(each, Given):
                self.give(algorithm, each)
            else:
                self._add_again(algorithm, each.judged(self.run.problem, self.fields))

    def _add_again(self, algorithm: Any, found: Imported) -> None:
        self.add(algorithm, found.points, found.results, found.fidelity)

    def give(self, algorithm: Any, given: Given) -> None:
        """Enqueue a point, or add a result."""
        point = self.run.problem.place(given.params)
        if given.result is None:
            return self.enqueue(point)
        return self.add(algorithm, [point], self.fields.one(*given.result, earlier=True))

    def enqueue(self, point: KnownPoint) -> None:
        """Hand this point out before any other."""
        points = self.run.points
        if self.run.space.size is not None and points.filter.seen is not None:
            keys = points.filter.keys(point.x[None])
            if keys[0] in points.filter.seen or any(keys == o.keys for o in points.queue.enqueued):
                warnings.warn(
                    f"The enqueued point {point.params!r} has been tried or enqueued before, and "
                    "a finite space repeats no point.",
                    stacklevel=5,
                )
        self.run.enqueue(point)

    def add(
        self, algorithm: Any, points: Sequence[KnownPoint], results: Results, fidelity: Any = None
    ) -> None:
        """Take in checked results that cost no budget."""
        first = FIRST_ADDED + self.run.n_added
        self.run.add(algorithm, points, results, fidelity)
        if len(points) > 1 and self.journal is None:
            ids, x = first + np.arange(len(points)), np.array([point.x for point in points])
            self._imported.append((Trials(ids, x, results, fidelity), [p.params for p in points]))

    def held_results(self, found: Imported) -> Held:
        """Return all that imported results are to be compared with."""
        trials, params = self.all_trials()
        parts = [(trials, params), *self._replaced()]
        for own, known in self._imported:  # the table may have dropped some of them
            gone = np.flatnonzero(np.isin(own.ids, trials.ids, invert=True))
            parts.append((own[gone], [known[row] for row in gone.tolist()]))
        every = Trials.join([part for part, _ in parts])
        params, seeds = [p for _, own in parts for p in own], self.run.record.seeds(every)
        has_tickets = found.layout is not None and found.layout.reserved("ticket")
        return Held(every, params, seeds, len(trials), self.tickets() if has_tickets else {})

    def _replaced(self) -> list[tuple[Trials, Sequence[Params]]]:
        """Return the results that corrections and retries have replaced."""
        return self._former

    def tickets(self) -> dict[str, bool]:
        """Return the ticket of each attempt at a trial, and whether that is the latest."""
        return {}

    # Changing what came before

    def all_trials(self) -> tuple[Trials, Sequence[Params]]:
        """Return every trial and added result that is known, by id, and their parameters."""
        trials, record = self.run.trials(), self.run.record
        return trials, list(map(record.params_of, trials.ids.tolist(), trials.x))

    def correct(self, algorithm: Any, corrections: Sequence[Correction]) -> None:
        """Replace or withdraw results."""
        trials, params = self.all_trials()
        checked = amending.check_corrections(trials, params, corrections, self.run)
        self._amend(algorithm, trials, params, checked)

    def retry(self, algorithm: Any, ids: Sequence[int] | None, strict: bool = True) -> list[int]:
        """Let failed trials be handed out again, with None all of them. Returns their ids.

        Unless `strict`, those that cannot be are passed over.
        """
        trials, params = self.all_trials()
        if retries := amending.check_retries(trials, params, ids, self.run, strict):
            self._amend(algorithm, trials, params, retries)
        return [retry.id for retry in retries]

    def _amend(
        self, algorithm: Any, trials: Trials, params: Sequence[Params], changes: list[Correction]
    ) -> None:
        """Build the run anew from its trials, with these changed."""
        old, run = self.run, Run(algorithm, self.config, self.fields, self.run.seed)
        run.record.local_worker, run.table.n_dropped = old.record.local_worker, old.table.n_dropped
        run.record.whole_residuals = old.record.whole_residuals
        run.points.filter.forbid_repeats()  # the same seed leads to points that were paid for
        run.load(algorithm, *amending.apply(trials, params, changes))
        for offspring in old.points.queue.enqueued:
            run.enqueue(KnownPoint(offspring.x[0], offspring.notes["params"]))
        self.run = run
        rows = np.searchsorted(trials.ids, [change.id for change in changes])
        self._former.append((trials[rows], [params[row] for row in rows.tolist()]))

    def given_as_they_stand(self, given: list[Given | Imported]) -> list[Given | Imported]:
        """Return the user's points, with the added results as they are after corrections."""
        (trials, params), problem = self.all_trials(), self.run.problem
        rows = np.flatnonzero((trials.ids < 0) & (trials.states(self.fields.signs) != WITHDRAWN))
        added, points = trials[rows], [problem.place(params[row]) for row in rows.tolist()]
        kept = Imported(problem, points, added.results, self.fields.names or {}, added.fidelity)
        kept.shapes, kept.loss = self.fields.shapes, self.fields.loss
        enqueued = [each for each in given if isinstance(each, Given) and each.result is None]
        return [*enqueued, kept] if len(kept) else [*enqueued]

    def warn_if_unchecked(self, best_id: int) -> None:
        """Warn if the best is an added result without the constraints that the others have."""
        trials = self.run.trials()
        own = trials.results[np.flatnonzero(trials.ids == best_id)].vectors or {}
        matrices = [own[kind] for kind in VECTORS if kind in own]
        if matrices and all(np.isnan(matrix).all() for matrix in matrices):
            message = "is the best, but came without constraints and was taken to meet them"
            warnings.warn(f"{amending.name_of(best_id)} {message}.", stacklevel=3)

    def why_no_answer(self) -> str:
        """Say why a run that has ended has no best result."""
        trials, n = self.run.trials(), self.run.history.n_evals
        if np.isin(trials.states(self.fields.signs).astype(str), FAILURES).sum() >= min(
            n, len(trials)
        ):
            causes = "each raised an error, timed out, or returned None, NaN or an infinite value"
            return f"All {n} evaluations failed: {causes}."
        return (
            f"None of the {n} evaluations can be the answer: each failed, was at a lower fidelity, "
            "or no longer counts. Raise max_evals."
        )

    def residuals_of(self, trial_id: int) -> FloatArray | None:
        """Return a trial's residuals in one row, if it has any and they are still at hand."""
        trials, whole = self.run.trials(), self._whole_residuals(trial_id)
        own = trials.results[np.flatnonzero(trials.ids == trial_id)]
        return self.fields.all_residuals(own, whole)

    def uncertainty(self) -> Uncertainty | None:
        """Return how well the data fix the best point, if that has residuals."""
        if (run := self.run).fields.shapes is None:
            return None
        return Uncertainty.of(
            run.problem, self.fields, run.trials(), run.answer(), self._whole_residuals
        )

    def _whole_residuals(self, trial_id: int) -> FloatArray | None:
        return self.run.record.whole_residuals.get(trial_id)

    # For a host, which has a budget and trials of its own

    def adopt(self, params: Params, in_place_of_next: bool = False) -> int:
        """Make a point a pending trial, and return its id. It may stand in for a waiting one."""
        trial_id = self.run.adopt(self.run.problem.locate(params)._replace(missed=0.0))
        if in_place_of_next:
            self.run.points.queue.skip()
        return trial_id

    def withdraw(self, trial_id: int, ask_again: bool) -> None:
        """Forget a pending trial, and give back its share of the budget."""
        offspring, row, _ = self.run.pending.by_id().pop(trial_id)
        trial_filter = self.run.points.filter
        self.run.budget.refund()
        if ask_again and trial_filter.seen is not None:
            trial_filter.seen.difference_update(trial_filter.keys(offspring.x[row : row + 1]))
