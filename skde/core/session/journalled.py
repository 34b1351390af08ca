"""A session that writes each call to a journal, and learns from the others who write there."""

import contextlib
import copy
import dataclasses
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skde._typing import FloatArray, Params
from skde.core.config import RunConfig
from skde.core.session.amending import Correction, name_of
from skde.core.session.given import GivenBefore
from skde.core.session.importing import Intake, take_in
from skde.core.session.outage import FailureStreak
from skde.core.session.replay import Follower
from skde.core.session.session import Given, Session
from skde.core.trial import Batch, Trial
from skde.importing import Imported, read_results
from skde.importing.tickets import ticket_of
from skde.journal import Journal, JournalError, whole_residuals
from skde.journal.comparing import compare, find_changes, has_success
from skde.journal.events import Events
from skde.journal.format import VERSION
from skde.journal.judging import judge_former, judge_results, judge_trials
from skde.journal.revisions import Line, Revision
from skde.journal.stored import added_lines, known_keys, point_line, read_result, result_keys
from skde.operators.selection import better
from skde.problem.changes import Change, listed
from skde.problem.definition import KnownPoint
from skde.results import Results
from skde.results.trials import FIRST_ADDED, RETRY, WITHDRAWN, Trials, own_id
from skde.results.vectors import VECTORS, same_names


class JournalSession(Session):
    """Takes a turn at the journal for each call, and first catches up with what others wrote.

    Attributes
    ----------
    overtaken : str or None
        Once another process has changed the problem, a message that says so.
    defers_tells : bool
        Whether the telling of stored results reaches the journal only if this run goes on.
    streak : FailureStreak or None
        Is shown what this process tells.
    """

    journal: Journal

    def __init__(
        self,
        algorithm: Any,
        config: RunConfig,
        seed: int | None,
        driven: bool,
        path: Any,
        skip_replay: bool,
    ) -> None:
        self.journal, self._skip_replay = Journal(path, config.space), skip_replay
        self.overtaken: str | None = None
        self.defers_tells = False
        self.streak: FailureStreak | None = None
        self._given, self._as_given = GivenBefore(), config.problem
        self._revision, self._revises = 0, True  # its number, and whether it is ours to record
        super().__init__(algorithm, config, seed, driven)

    # Opening, and catching up

    def _open(self, algorithm: Any, seed: int | None) -> None:
        self._follower = Follower(self.journal, self.config, self.fields, seed, self._skip_replay)
        changes = self._reopen(algorithm, restart=True)
        if any(change.permission for change in changes):
            self._warn_of(changes)
        # An objective that had no constraints may gain some without allow_changes.
        names, is_program = self.fields.names, self.run.problem.goals is not None
        is_allowed = self.config.allow_changes or (names is not None and not any(names.values()))
        self.fields.may_rename = is_allowed and not is_program
        if aside := [i for i in self.run.set_aside if self.journal.pending[i].result is None]:
            warnings.warn(
                f"The journal's pending trials {aside} do not meet the constraints or the bounds "
                "as they are now, and will not be evaluated.",
                stacklevel=6,
            )

    def _warn_of(self, changes: list[Change]) -> None:
        trials = self.all_trials()[0] if self.run.table.n_dropped else self.run.trials()
        finished = np.isin(trials.ids, list(self.journal.pending), invert=True)
        n, counting = finished.sum(), (finished & trials.counts).sum()
        still = f"{counting:,} of the {n:,} stored results still count"
        warnings.warn(f"The problem has changed: {listed(changes)}. {still}.", stacklevel=7)

    def _follow_names(self, algorithm: Any) -> None:
        """Revise the problem, now that a result has other constraints than the stored ones."""
        given, self.fields.renamed = self._as_given, False
        self._as_given, self._revises = dataclasses.replace(given, reported=self.fields.names), True
        try:
            changes = self._reopen(algorithm, restart=True)
            if self.overtaken:  # no revision has a place for this result
                self.fields.renamed = True
                raise JournalError(self.overtaken)
            self.journal.write([], sync=True)
        finally:
            self._as_given, self._revises = given, False
        self.journal.shared = True  # results that were held for their turn now count as told
        if changes:
            self._warn_of(changes)

    def _reopen(self, algorithm: Any, restart: bool) -> list[Change]:
        """Build the run from the whole journal, and return how its problem differs from that."""
        journal, config = self.journal, self.config
        if (events := journal.read_all()) is None:
            self.run = self._follower.begin(algorithm)
            return []
        try:
            is_behind = events.revision.number > self._revision or not self._revises
            if is_behind and hasattr(self, "run"):
                self._check_overtaken(events)
            if self.overtaken:
                return []
            compared = compare(journal.path, events, self._as_given, config.allow_changes)
            texts = [change.text for change in compared.changes]
            if not compared.is_recorded and (self._revises or not texts):
                journal.revise(compared.problem, texts, compared.missed)
            elif not self._revises:  # processes may differ in what needs no permission
                compared = compared._replace(changes=[], revision=events.revision.number)
            config.problem, self._revision = compared.problem, compared.revision
            self._revises = not compared.is_recorded and self._revises
            if (reported := compared.problem.reported) is not None:
                self.fields.names, self.fields.plain = dict(reported), False
            worker = self.run.record.local_worker if hasattr(self, "run") else None
            self.run = self._follower.open(
                algorithm, events, compared, restart or bool(compared.changes)
            )
            self.run.record.local_worker = worker
            if self.fields.names is None and has_success(events.trials or []):
                self.fields.names = dict.fromkeys(VECTORS, ())
        finally:
            events.forget()
        self._tell_stored(algorithm)
        return compared.changes

    def _check_overtaken(self, events: Events) -> None:
        theirs, ours = events.revision.problem.reported, self.fields.names
        renamed = theirs and ours and not (self.fields.may_rename or same_names(theirs, ours))
        if renamed or any(c.permission for c in find_changes(events, self.config.problem)):
            later = [
                text for each in events.revisions[self._revision + 1 :] for text in each.changes
            ]
            what = "; ".join(later) or "it began with another"
            self.overtaken = (
                f"Another process has changed the problem of {self.journal.path}: "
                f"{what}. The results of this process are kept, but it can ask for no "
                "more trials. Start it again with the problem as it is now."
            )

    def catch_up(self, algorithm: Any) -> None:
        """Bring the run up to date with the journal. Call it during a turn."""
        if self.fields.renamed:
            self._follow_names(algorithm)
        journal = self.journal
        if (events := journal.events) is None or not (events.steps or journal.outdated):
            return
        self.flush(algorithm)
        steps, events.steps = events.steps, []
        if self.overtaken:
            journal.outdated = False
            events.forget()
        elif journal.outdated or not self._follower.follow(algorithm, self.run, steps):
            self._revises &= journal.revision_was_dropped
            self._reopen(algorithm, restart=False)

    def untold(self) -> Mapping[int, Any]:
        held, run = self.held.by_id, self.run
        for trial in self.journal.pending.values():
            if trial.result is not None and trial.id not in held and run.awaits(trial.id):
                results = judge_results([trial.result], run.problem, self.fields)[0]
                held[trial.id] = self.fields.split(results)[0], results
        return super().untold()

    def _tell_stored(self, algorithm: Any) -> None:
        """Tell the results that a fit stored and did not tell. This alone writes nothing."""
        if not self.driven and (stored := self.untold()):
            taken = self.journal.taken()
            if ids := [trial_id for trial_id in stored if trial_id not in taken]:
                results = Results.join([self.held.by_id[i][1] for i in ids])
                self.run.tell_many(algorithm, ids, results)
                self.journal.tell_later(ids)
            self.held.by_id.clear()

    def commit(self, algorithm: Any) -> None:
        """Get ready to ask: record a change of the problem, even if nothing is left to ask."""
        self.catch_up(algorithm)
        if self.overtaken:
            raise JournalError(self.overtaken)
        self._given.review(self.journal.events, self.run.problem)
        if self.journal.revision_waits:
            self.journal.write([], sync=True)

    def note_stop(self, to_retry: Sequence[int] = ()) -> None:
        """Record why the run stands still, or that it no longer does. Call it during a turn."""
        events, reason = self.journal.events, self.run.stop_reason()
        if events is None or events.version < VERSION or self.overtaken:
            return
        if reason != events.stop_reason or to_retry:
            line: Line = {"event": "stop", "skippable": True, "reason": reason}
            if reason is not None and (cheap := self.run.problem.constraints) is not None:
                line["constraints"] = cheap.sample
            with contextlib.suppress(OSError):  # the call that led here has succeeded
                self.journal.write_note(line | ({"retry": list(to_retry)} if to_retry else {}))

    # Asking and telling

    def ask(self, algorithm: Any) -> Trial:
        with self.journal as journal:
            self.commit(algorithm)
            trial = super().ask(algorithm)
            journal.asked([trial], self.run.space, self.run.problem.noisy)
            self.note_stop()
        return trial

    def ask_batch(self, algorithm: Any, n: int | None, fixed: Any = None) -> Batch:
        fixed = fixed if fixed is None else self.slice_of(fixed)
        with self.journal as journal:
            self.catch_up(algorithm)
            if self.overtaken and self.driven:  # the loop first finishes what is running
                return Batch(range(0), [])
            self.commit(algorithm)
            batch = super().ask_batch(algorithm, n, fixed)
            journal.asked(batch, self.run.space, self.run.problem.noisy, fixed and fixed.stored())
            if not self.driven:
                self.note_stop()
        return batch

    def tell(self, algorithm: Any, trial_id: int, value: Any, violation: Any) -> None:
        run, held, journal = self.run, self.held, self.journal
        bare = isinstance(value, float) and type(violation) is float and not violation
        if bare and math.isfinite(value) and not (held.by_id or journal.shared):
            with journal:  # a lone writer of plain numbers needs none of the care below
                call = held.next_call
                if journal.is_quiet and self.postponed.accepts(run, trial_id, call):
                    journal.store_number(trial_id, value, call)
                    held.next_call = None
                    self.postponed.add(algorithm, run, trial_id, value, call)
                    if self.streak is not None:
                        self.streak.told([trial_id], None)
                    return None if self.driven else self.note_stop()
        self.flush(algorithm)
        return self.tell_results(algorithm, [trial_id], held.read_one(trial_id, value, violation))

    def tell_batch(self, algorithm: Any, ids: Sequence[int], values: Any, violations: Any) -> None:
        self.tell_results(algorithm, ids, self.held.read_many(ids, values, violations))

    def tell_results(
        self, algorithm: Any, ids: Sequence[int], results: Results, point: KnownPoint | None = None
    ) -> None:
        with self.journal as journal:
            self.catch_up(algorithm)
            own_ids = ids
            if journal.shared and any(map(journal.has_result, ids)):
                ids, results = self._untold_by_others(ids, results)
            self.check_awaited(ids)
            if self.defers_tells and ids and all(map(journal.has_result, ids)):
                journal.tell_later([i for i in ids if i in journal.pending])
            elif ids:
                self.store(ids, results, held=False, point=point)
            if ids:
                super().tell_results(algorithm, ids, results, point)
            self.held.release(own_ids)
            if self.streak is not None:
                self.streak.told(ids, results.notes)
            if not self.driven:
                self.note_stop()
                if self.overtaken:
                    warnings.warn(self.overtaken, stacklevel=4)

    def moved(self, algorithm: Any, trial_id: int, params: Params) -> KnownPoint:
        with self.journal:
            self.catch_up(algorithm)
            return super().moved(algorithm, trial_id, params)

    def store(
        self, ids: Sequence[int], results: Results, held: bool, point: KnownPoint | None = None
    ) -> None:
        """Write results that are told now, or `held` until their turn."""
        with self.journal as journal:
            changed = () if held else self.held.changed
            is_new = changed or not all(map(journal.has_result, ids))
            keys = result_keys(results, self.fields) if is_new else [{}] * len(ids)
            if point is not None:
                keys[0] |= point_line(self.run.space, point)
            latest = journal.events.revision.number if journal.events else 0
            if latest > self._revision:
                keys = [own | {"revision": self._revision} for own in keys]
            self._save_whole_residuals(ids, results)
            journal.store(ids, keys, held, changed)

    def _save_whole_residuals(self, ids: Sequence[int], results: Results) -> None:
        """Save the residuals of results that beat the best, where lines hold only sketches."""
        if not results.whole_residuals:
            return
        history, path = self.run.history, self.journal.path
        violations = np.zeros(len(ids)) if results.violations is None else results.violations
        beats = np.array(
            [
                better(*pair, *history.best)
                for pair in zip(results.values, violations.clip(0), strict=True)
            ]
        )
        if beats.any():
            kept = [history.best_id, *self.run.record.whole_residuals, *self.journal.pending]
            whole_residuals.keep_only(path, kept)
        for row in np.flatnonzero(beats).tolist():
            if results.whole_residuals[row] is not None:
                whole_residuals.save(path, int(ids[row]), results.whole_residuals[row])

    def _whole_residuals(self, trial_id: int) -> FloatArray | None:
        whole = super()._whole_residuals(trial_id)
        return whole_residuals.load(self.journal.path, trial_id) if whole is None else whole

    def _untold_by_others(self, ids: Sequence[int], results: Results) -> tuple[list[int], Results]:
        """Let the first result of a trial stand, when two processes have evaluated it."""
        journal, fresh, rows = self.journal, [], [results[:0]]
        for i, trial_id in enumerate(ids):
            if self.run.awaits(trial_id) or not journal.has_result(trial_id):
                fresh.append(trial_id)
                stored = journal.pending.get(trial_id)
                ours = self.overtaken or trial_id in self.held.changed
                first = None if stored is None or ours else stored.result
                judged = first and judge_results([first], self.run.problem, self.fields)[0]
                rows.append(judged or results[i : i + 1])
            elif trial_id not in self.held.by_id:
                message = f"Trial {trial_id} was already told, and its first result stands."
                warnings.warn(message, stacklevel=5)
        return fresh, Results.join(rows[1:] or rows)

    # The user's own points

    def give(self, algorithm: Any, given: Given) -> None:
        """Enqueue a point or add a result, unless an earlier run of the program has done so."""
        journal, before, problem = self.journal, self._given, self.run.problem
        point, results, result = problem.place(given.params), None, None
        if given.result is not None:
            results = self.fields.one(*given.result, earlier=True)
            result = read_result(result_keys(results, self.fields)[0], Revision(problem))
        if before.claim(journal.events, problem, point, result):
            return
        with journal:
            self._turn_to_change(algorithm)
            if before.claim(journal.events, problem, point, result):
                return
            if results is None:
                journal.write(
                    [{"event": "enqueue", "params": problem.space.to_json(point.params)}], True
                )
                self.enqueue(point)
            elif (edited := before.claim_edited(journal.events, problem, point)) is not None:
                self.correct(algorithm, [Correction(edited, results, given=True)])
                message = (
                    f"{name_of(edited)} in the journal, at {given.params!r}, had another value."
                )
                return warnings.warn(f"{message} This one replaces it.", stacklevel=4)
            else:
                self.add(algorithm, [point], results)
            before.claim(journal.events, problem, point, result)
            return None

    def _turn_to_change(self, algorithm: Any) -> None:
        self.catch_up(algorithm)
        if self.overtaken:
            raise JournalError(self.overtaken)

    def add(
        self, algorithm: Any, points: Sequence[KnownPoint], results: Results, fidelity: Any = None
    ) -> None:
        with self.journal as journal:
            self._turn_to_change(algorithm)
            first = FIRST_ADDED + self.run.n_added
            self._save_whole_residuals(range(first, first + len(points)), results)
            journal.write(added_lines(self.run.space, points, results, self.fields, fidelity), True)
            super().add(algorithm, points, results, fidelity)

    def take_in(self, algorithm: Any, source: Any, outputs: Any = None) -> Intake:
        found = read_results(source, self.run.problem, self.fields, outputs=outputs)
        return self._add_again(algorithm, found)

    def _add_again(self, algorithm: Any, found: Imported) -> Any:
        with self.journal:
            self._turn_to_change(algorithm)
            if self.fields.names not in (None, found.names):  # another process has set them
                found = found.judged(self.run.problem, copy.copy(self.fields))
            return take_in(self, algorithm, found)

    def _replaced(self) -> list[tuple[Trials, Sequence[Params]]]:
        events = self.journal.events
        if events is None or not events.former:
            return []
        return [judge_former(events.former, self.run.problem, self.fields)]

    def tickets(self) -> dict[str, bool]:
        if (events := self.journal.contents()) is None:
            return {}
        return {
            ticket_of(events.first_seed, trial.id, trial.asked.params, n): n == trial.n_retries
            for trial in events.trials or ()
            for n in range(trial.n_retries + 1)
        }

    # Changing what came before

    def all_trials(self) -> tuple[Trials, Sequence[Params]]:
        if not self.run.table.n_dropped or (events := self.journal.contents()) is None:
            return super().all_trials()
        now = compare(self.journal.path, events, self.run.problem, allow_changes=True)
        return judge_trials(events, events.now(), now, self.fields)

    def correct(self, algorithm: Any, corrections: Sequence[Correction]) -> None:
        with self.journal:
            self._turn_to_change(algorithm)
            super().correct(algorithm, corrections)

    def retry(self, algorithm: Any, ids: Sequence[int] | None, strict: bool = True) -> list[int]:
        with self.journal:
            self._turn_to_change(algorithm)
            return super().retry(algorithm, ids, strict)

    def _amend(
        self, algorithm: Any, trials: Trials, params: Sequence[Params], changes: list[Correction]
    ) -> None:
        lines: list[Line] = []
        if retried := [change.id for change in changes if change.state == RETRY]:
            lines.append({"event": "retry", "ids": retried})
        for change in changes if not retried else ():
            assert change.results is not None
            assert change.point is not None
            line: Line = {"event": "correct", "id": own_id(change.id)}
            if change.state == WITHDRAWN:
                line["withdrawn"] = True
            else:
                line |= known_keys([change.point], change.results, self.fields)[0]
                line |= point_line(self.run.space, change.point) if change.moved else {}
            lines.append(line | ({"given": True} if change.given else {}))
            for row in change.results.whole_residuals or ():
                whole_residuals.save(self.journal.path, change.id, row)
        self.journal.write(lines, sync=True)
        self._revises = False
        self._reopen(algorithm, restart=True)
        if not self.driven:
            self.note_stop()
