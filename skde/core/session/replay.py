"""Keeps a run in step with its journal: on opening it, and as other processes write to it."""

import itertools
import math
import operator
import secrets
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from skde._typing import FloatArray, Params
from skde.core.config import RunConfig
from skde.core.fidelity.scheduler import AnyRun, new_run
from skde.journal import Journal
from skde.journal.events import Event, StoredTrial
from skde.results import Results
from skde.space.text import stable_text

_MOST_AT_ONCE = 128


class Follower:
    """Replays events while the run asks for the same trials, and else takes them in as known.

    In a `hurry`, a run whose asks each fit a model takes every event in as known.
    """

    def __init__(self, journal: Journal, config: RunConfig, seed: int | None, hurry: bool) -> None:
        self.journal = journal
        self._config, self._seed, self._hurry = config, seed, hurry
        self._replay = True
        self._in_step = True
        self._given: Counter[str] = Counter()  # the user's points in the journal
        self._claimed: Counter[str] = Counter()  # and those that this program has given

    def open(self, algorithm: Any, restart: bool = True) -> AnyRun:
        """Return the run as it stood when the journal ended, or else one that knows its results.

        In that case, and with `restart`, the journal will say that replay begins anew from here.
        """
        if self._hurry:
            self._replay = self._new_run(algorithm, 0, 0).parts.proposer is None
        n_known: float = 0 if self._replay else math.inf
        seed = self._seed
        while True:  # each pass knows more of where the last restart is, and whether replay works
            run, last_restart = self._read(algorithm, n_known, seed)
            if self._replay and self._seed is None and self.journal.seed not in (None, run.seed):
                seed, n_known = self.journal.seed, last_restart
            elif last_restart > n_known:
                n_known = last_restart
            elif not self._in_step:
                n_known = math.inf
            else:
                break
        self._in_step = n_known < math.inf
        if self.journal.seed is None:
            self.journal.begin(_describe(algorithm), run.seed)
        elif restart and self._replay and not self._in_step:
            held = [trial for trial in self.journal.pending.values() if trial.results is not None]
            self._absorb(algorithm, run, "tell", held)  # as the restart line will
            self.journal.restart(_describe(algorithm), run.seed)
            self._in_step = True
        return run

    def _read(self, algorithm: Any, n_known: float, seed: int | None) -> tuple[AnyRun, int]:
        """Take in the first `n_known` steps as known, and replay the rest.

        Returns the run, and the number of steps up to the last restart.
        """
        run, last_restart = None, 0
        self._in_step, self._given = True, Counter()
        for count, (kind, trials) in enumerate(_steps(self.journal.from_the_start()), 1):
            run = run or self._new_run(algorithm, n_known, seed)
            last_restart = count if kind == "restart" else last_restart
            self._note(kind, trials)
            if count <= n_known:
                self._absorb(algorithm, run, kind, trials)
            elif self._in_step:
                self._in_step = self._repeat(algorithm, run, kind, trials)
        return run or self._new_run(algorithm, 0, seed), last_restart

    def _new_run(self, algorithm: Any, n_known: float, seed: int | None) -> AnyRun:
        seed = self.journal.seed if seed is None else seed
        if seed is None:
            seed = secrets.randbits(48)
        elif not self._replay:  # or each opening would draw the same numbers
            seed = int(np.random.SeedSequence([seed, self.journal.size]).generate_state(1)[0])
        run = new_run(algorithm, self._config, self.journal.fields, seed)
        if self.journal.first_seed is not None:
            run.seed_of_trials = self.journal.first_seed
        if n_known:  # the same seed could lead to points that were already paid for
            run.filter.forbid_repeats()
        return run

    def catch_up(self, algorithm: Any, run: AnyRun) -> AnyRun:
        """Return the run with what other writers have done. Call it during the journal's turn."""
        journal = self.journal
        events, journal.unread = journal.unread, []
        if journal.outdated or not self._follow(algorithm, run, events):
            return self.open(algorithm, restart=False)
        return run

    def _follow(self, algorithm: Any, run: AnyRun, events: Iterable[Event]) -> bool:
        for kind, trials in _steps(events):
            self._note(kind, trials)
            if not self._in_step:
                self._absorb(algorithm, run, kind, trials)
            elif not self._repeat(algorithm, run, kind, trials):
                return False
        return True

    def _note(self, kind: str, trials: list[StoredTrial]) -> None:
        for trial in trials if kind in ("enqueue", "add") else ():
            self._given[self.journal.given_key(trial.point, trial.results)] += 1

    def is_stored(self, params: Params, results: Results | None) -> bool:
        """Whether an earlier run of the program, or another process, gave this point already."""
        key = self.journal.given_key(params, results)
        return self._claimed[key] < self._given[key]

    def count_given(self, params: Params, results: Results | None) -> None:
        """Note that this program has given a point, which the journal now holds."""
        key = self.journal.given_key(params, results)
        self._claimed[key] += 1
        self._given[key] = max(self._given[key], self._claimed[key])

    def _repeat(self, algorithm: Any, run: AnyRun, kind: str, trials: list[StoredTrial]) -> bool:
        """Do what the journal's run did. Returns False if this run goes another way."""
        if kind == "ask":
            one = run.ask_one(algorithm) if len(trials) == 1 else None  # quicker than a batch
            own: Any = run.ask(algorithm, len(trials)) if len(trials) > 1 else [one] * bool(one)
            asked = [(run.space.to_json(trial.params), trial.fidelity) for trial in own]
            return asked == [(trial.params, trial.fidelity) for trial in trials]
        if kind == "restart" or (kind == "enqueue" and any(_misses(run, t.point) for t in trials)):
            return False
        if kind == "tell":  # these passed today's constraints when they were asked again
            _tell(algorithm, run, trials, [trial.results for trial in trials])
        else:
            self._absorb(algorithm, run, kind, trials)
        return True

    def _absorb(self, algorithm: Any, run: AnyRun, kind: str, trials: list[StoredTrial]) -> None:
        """Take in events that the run would not have led to. Trials count against its budget."""
        if kind == "tell":
            _tell(algorithm, run, trials, [checked(run, t.point, t.results) for t in trials])
        for trial in trials if kind in ("ask", "add", "enqueue") else ():
            x, point = _coordinates(run, trial), trial.point
            if kind == "ask":
                enqueued, same = run.queue.enqueued, run.space.same_params
                for waiting in [each for each in enqueued if same(each.notes["params"], point)][:1]:
                    enqueued.remove(waiting)
                run.adopt(x, point, trial.fidelity)
            elif kind == "add":
                run.add(algorithm, x, point, checked(run, point, trial.results))
            elif not _misses(run, point):
                run.enqueue(x, point)

    def drop_infeasible(self, run: AnyRun) -> None:
        """Keep pending trials from being evaluated if the constraints now rule them out."""
        stored = self.journal.pending.values()
        ids = [t.id for t in stored if t.results is None and _misses(run, t.point)]
        if ids := [i for i in ids if run.pending.by_id().pop(i, None)]:
            warnings.warn(
                f"The journal's pending trials {ids} do not meet the constraints as they are now, "
                "and will not be evaluated.",
                stacklevel=2,
            )


def _steps(events: Iterable[Event]) -> Iterator[tuple[str, list[StoredTrial]]]:
    """Group events of one kind that follow each other, since a batch is quicker to replay."""
    acts = (event for event in events if event.kind != "result")
    for kind, group in itertools.groupby(acts, key=operator.itemgetter(0)):
        while trials := [event.trial for event in itertools.islice(group, _MOST_AT_ONCE)]:
            yield kind, trials


def _tell(algorithm: Any, run: AnyRun, trials: list[StoredTrial], results: list[Any]) -> None:
    pending = run.pending.by_id()
    if len(trials) == 1 and (span := pending.pop(trials[0].id, None)):
        run.tell(algorithm, trials[0].id, span, results[0])
    elif rows := [i for i, trial in enumerate(trials) if trial.id in pending]:
        joined = Results.join([results[i] for i in rows])
        run.tell_many(algorithm, [trials[i].id for i in rows], joined)


def checked(run: AnyRun, params: Params, results: Any) -> Results:
    """Return a result from elsewhere, with what its point misses the cheap constraints by."""
    if not (missed := _misses(run, params)):
        return results
    results = results[:]
    reported = 0.0 if results.violations is None else results.violations
    results.violations = np.maximum(reported, np.zeros(1)) + missed
    return results


def _misses(run: AnyRun, params: Params) -> float:
    constraints = run.config.constraints
    if constraints is None or params is None:  # None: this run asked it, so it is feasible
        return 0.0
    return constraints.violation(params)


def _coordinates(run: AnyRun, trial: StoredTrial) -> FloatArray:
    space = run.space
    x = space.encode(trial.point, bounded=False) if space.named else np.nan_to_num(trial.point)
    # The earlier run may have had no bounds.
    return x if run.config.boundary is None else np.clip(x, space.low, space.high)


def _describe(algorithm: Any) -> dict[str, Any]:
    """Note the algorithm for the reader. Replay does not depend on it."""
    arguments = algorithm.get_params(deep=False)
    for name in ("space", "journal", "random_state"):
        arguments.pop(name, None)

    def text(value: Any) -> Any:
        plain = type(value) in (bool, int, str, type(None))
        return (
            value
            if plain or (type(value) is float and math.isfinite(value))
            else stable_text(value)
        )

    return {
        "name": type(algorithm).__name__,
        "arguments": {k: text(v) for k, v in arguments.items()},
    }
