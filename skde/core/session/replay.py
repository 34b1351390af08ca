"""Keeps a run in step with its journal: on opening it, and as other processes write to it."""

import itertools
import math
import secrets
from collections.abc import Iterable
from typing import Any

import numpy as np

from skde.core.config import RunConfig
from skde.core.run.run import Run
from skde.journal import Journal
from skde.journal.events import Events, Moment, Step
from skde.journal.judging import Comparison, judge_results, judge_trials, known_point
from skde.journal.stored import StoredTrial
from skde.results import ResultFields
from skde.space.slices import Slice
from skde.space.text import stable_text

_MOST_AT_ONCE = 1024  # trials that are asked again before they are compared


class Follower:
    """Replays a journal while the run asks for the same trials, and else loads its results.

    With `skip_replay`, it loads them from the start wherever each ask would fit a model.
    """

    def __init__(
        self,
        journal: Journal,
        config: RunConfig,
        fields: ResultFields,
        seed: int | None,
        skip_replay: bool,
    ) -> None:
        self._journal, self._config, self._fields = journal, config, fields
        self._seed, self._skip_replay = seed, skip_replay
        self._in_step = True  # whether the run would have asked all that it has seen asked

    def begin(self, algorithm: Any) -> Run:
        """Return the run of an empty journal."""
        seed = secrets.randbits(48) if self._seed is None else self._seed
        run, self._in_step = Run(algorithm, self._config, self._fields, seed), True
        self._journal.begin(self._config.problem, _describe(algorithm), seed)
        return run

    def open(self, algorithm: Any, events: Events, compared: Comparison, restart: bool) -> Run:
        """Return the run as it stood when the journal ended, or else one that knows its results.

        In that case, and with `restart`, the journal will say that replay begins anew from here.
        """
        seed = events.seed if self._seed is None else self._seed
        run = Run(algorithm, self._config, self._fields, seed)
        skipping = self._skip_replay and run.parts.proposer is not None
        if not (skipping or compared.changes or any(s.kind == "amend" for s in events.steps)):
            self._load(algorithm, run, events, events.start, compared)
            self._in_step = True
            if self.follow(algorithm, run, events.steps[:-1]):
                if events.steps and events.steps[-1].kind == "ask" and not run.pending:
                    run.batch_end = run.pending.n_asked + run.scheduler.natural_size()
                if self.follow(algorithm, run, events.steps[-1:]):
                    return run
        if skipping:  # or each opening would draw the same numbers
            seed = int(np.random.SeedSequence([seed, self._journal.size]).generate_state(1)[0])
        run, now = Run(algorithm, self._config, self._fields, seed), events.now()
        self._in_step = restart and not skipping
        if self._in_step:
            self._journal.restart(_describe(algorithm), seed)
        else:  # a stored result is told by its own fit, or else by the session
            now.unfinished.update({i: None for i in events.pending if i not in now.unfinished})
        self._load(algorithm, run, events, now, compared)
        return run

    def _load(
        self, algorithm: Any, run: Run, events: Events, moment: Moment, compared: Comparison
    ) -> None:
        """Take in what the journal held at a moment, without asking for any of it."""
        run.record.seed, run.record.revision = events.first_seed, compared.revision or None
        if moment.n_asked or moment.n_added:
            run.points.filter.forbid_repeats()  # the same seed leads to points that were paid for
            run.load(algorithm, *judge_trials(events, moment, compared, run.fields))
            # Results from before a change say nothing of whether the search has stalled.
            since = run.history.n_evals if compared.changes else events.revision.n_told
            run.history.best_at = max(run.history.best_at, min(since, run.history.n_evals))
            run.revised_at = since if compared.revision else None
            run.points.queue.follows_change = run.revised_at == run.history.n_evals
        self._enqueue(run, moment.enqueued)

    def follow(self, algorithm: Any, run: Run, steps: Iterable[Step]) -> bool:
        """Do what the journal's run did. Returns False if this run cannot."""
        for kind, trials in steps:
            if kind == "tell":
                _tell(algorithm, run, trials)
            elif kind == "add":
                _add(algorithm, run, trials)
            elif kind == "enqueue":
                if not self._enqueue(run, trials) and self._in_step:
                    return False
            elif kind == "again":
                run.hand_out_again([trial.id for trial in trials if trial.id in run.to_retry])
            elif kind != "ask" or (self._in_step and not _ask_again(algorithm, run, trials)):
                return False
            elif not self._in_step:
                _adopt(run, trials)
        return True

    def _enqueue(self, run: Run, trials: Iterable[StoredTrial]) -> bool:
        """Enqueue those that the problem still allows, and return whether that is all of them."""
        points = [known_point(run.problem, trial.point) for trial in trials]
        allowed = [point for point in points if point.counts and not point.missed]
        for point in allowed:
            run.enqueue(point)
        return len(allowed) == len(points)


def _ask_again(algorithm: Any, run: Run, trials: list[StoredTrial]) -> bool:
    """Ask for as many trials, and return whether they are the same."""
    groups = itertools.groupby(trials, key=lambda trial: trial.fixed)
    return all(_ask_alike(algorithm, run, list(own), fixed) for fixed, own in groups)


def _ask_alike(algorithm: Any, run: Run, trials: list[StoredTrial], fixed: Any) -> bool:
    space = run.space
    try:
        within = Slice.from_stored(space, fixed) if fixed else None
    except (TypeError, ValueError):
        return False
    if len(trials) == 1 and within is None:  # quicker than a batch
        own, (stored,) = run.ask_one(algorithm), trials
        asked = own and (own.id, space.to_json(own.params), own.fidelity)
        return asked == (stored.id, stored.asked.params, stored.fidelity)
    for start in range(0, len(trials), _MOST_AT_ONCE):
        part = trials[start : start + _MOST_AT_ONCE]
        n, wanted = len(part), [trial.asked.params for trial in part]
        batch = run.ask(algorithm, n) if within is None else run.ask_fixed(algorithm, n, within)
        quick = not space.named and batch.params.tolist() == wanted
        if not (quick or list(map(space.to_json, batch.params)) == wanted):
            return False
        if (batch.fidelities or [None] * len(part)) != [trial.fidelity for trial in part]:
            return False
    return True


def _adopt(run: Run, trials: list[StoredTrial]) -> None:
    """Count trials that another process asked as this run's."""
    enqueued, same = run.points.queue.enqueued, run.space.same_params
    for trial in trials:
        point = known_point(run.problem, trial.asked)
        for waiting in [each for each in enqueued if same(each.notes["params"], point.params)][:1]:
            enqueued.remove(waiting)
        run.adopt(point, trial.fidelity)


def _add(algorithm: Any, run: Run, trials: list[StoredTrial]) -> None:
    problem, fidelity = run.problem, None
    results, whole = judge_results([trial.result for trial in trials], problem, run.fields)
    if problem.top is not None:
        fidelity = np.array([trial.fidelity for trial in trials], np.float64)
        whole &= fidelity <= problem.top
    points = [known_point(problem, trial.point) for trial in trials]
    for i in np.flatnonzero(~whole).tolist():
        points[i] = points[i]._replace(counts=False, missed=0.0)
    run.add(algorithm, points, results, fidelity)


def _tell(algorithm: Any, run: Run, trials: list[StoredTrial]) -> None:
    if not (trials := [trial for trial in trials if run.awaits(trial.id)]):
        return
    results, whole = judge_results([trial.result for trial in trials], run.problem, run.fields)
    if all(trial.point is trial.asked for trial in trials) and all(whole.tolist()):
        run.tell_many(algorithm, [trial.id for trial in trials], results)
        return
    for i, trial in enumerate(trials):
        if trial.point is trial.asked and whole[i]:
            run.tell_many(algorithm, [trial.id], results[i : i + 1])
        else:
            point = known_point(run.problem, trial.point)
            point = point._replace(counts=point.counts and bool(whole[i]))
            run.tell_at(algorithm, trial.id, point, results[i : i + 1])


def _describe(algorithm: Any) -> dict[str, Any]:
    """Note the algorithm for the reader. Replay does not depend on it."""
    arguments = algorithm.get_params(deep=False)
    for name in ("space", "journal", "random_state", "warm_start_from"):
        arguments.pop(name, None)

    def text(value: Any) -> Any:
        finite = type(value) is float and math.isfinite(value)
        return (
            value if finite or type(value) in (bool, int, str, type(None)) else stable_text(value)
        )

    described = {name: text(value) for name, value in arguments.items()}
    return {"name": type(algorithm).__name__, "arguments": described}
