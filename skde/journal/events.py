"""What the lines after the header mean: the state that they lead to, and the steps to replay."""

import dataclasses
from typing import Any, NamedTuple

from skde.journal import revisions
from skde.journal.format import read_as, read_count, read_number, unspell
from skde.journal.revisions import Line, Revision
from skde.journal.stored import StoredPoint, StoredResult, StoredTrial, read_result
from skde.problem.carrying import carry
from skde.results.trials import FIRST_ADDED, RETRY, WITHDRAWN, own_id
from skde.results.vectors import VECTORS
from skde.space import Space


class Step(NamedTuple):
    """Events of one kind that follow each other.

    The kinds are "ask", "again", "tell", "enqueue" and "add". "restart" and "amend" have no trials:
    the first begins the replay anew, and the second changes what came before.
    """

    kind: str
    trials: list[StoredTrial]


class Moment(NamedTuple):
    """What a journal held at one time: its trials, those unfinished, and the enqueued points."""

    n_asked: int = 0
    n_added: int = 0
    unfinished: dict[int, str | None] = {}  # noqa: RUF012  # each with its state
    enqueued: tuple[StoredTrial, ...] = ()


class NeedsAllTrials(Exception):
    """Raised for a line about finished trials, once those have been forgotten."""


class Events:
    """Follows the lines of a journal.

    Attributes
    ----------
    trials, told : list, or None after `forget`
        Every trial by its id, and the ids of the results in the order told.
    pending : dict of int to StoredTrial
        Those not yet told. Some have a stored result, and some are to be tried again.
    added, enqueued : list of StoredTrial
    former : list of StoredTrial
        Trials and added results as they were before each correction or retry.
    missed : dict of int to float
        By how much points miss the cheap constraints, where they do.
    start : Moment
        The last restart.
    steps : list of Step
        What has happened since then, or since the list was last emptied.
    stop_reason, to_retry
        Why the run last stopped, and the trials that the next fit is to try again.
    stopped_under : str or None
        The `sample` of the cheap constraints under which it last stopped.
    search_outcome : dict or None
        What a `DESearchCV` noted when it ended, if nothing has happened since.
    """

    def __init__(self, header: Line, spaces: dict[str, Space]) -> None:
        self.version, self.first_seed = header["version"], read_count(header["seed"], "seed")
        self.seed, self._spaces = self.first_seed, spaces
        self.revisions = [Revision(revisions.read_problem(header, spaces))]
        self._has_settings = "settings" in header
        self.n_asked = self.n_told = 0
        self.trials: list[StoredTrial] | None = []
        self.told: list[int] | None = []
        self.pending: dict[int, StoredTrial] = {}
        self.added: list[StoredTrial] = []
        self.enqueued: list[StoredTrial] = []
        self.replaced: dict[int, StoredResult] = {}  # added results as first given, by id
        self.former: list[StoredTrial] = []
        self.missed: dict[int, float] = {}
        self.start, self.steps = Moment(), list[Step]()
        self.stop_reason: str | None = None
        self.stopped_under: str | None = None
        self.to_retry: list[int] = []
        self.search_outcome: dict[str, Any] | None = None
        self._waiting: list[StoredTrial] = []  # enqueued, and not yet asked
        self._names: dict[Any, Any] = {}  # of the vectors, for each set of goals
        self._superseded: list[Revision] = []
        self._line = 0

    @property
    def revision(self) -> Revision:
        """The latest."""
        return self.revisions[-1]

    def now(self) -> Moment:
        """Return the present moment. A stored result counts as finished, told or not."""
        unfinished = {i: t.state for i, t in self.pending.items() if t.result is None}
        return Moment(self.n_asked, len(self.added), unfinished, tuple(self._waiting))

    def stored_at(self, moment: Moment) -> list[StoredTrial]:
        """Return the added results and the trials that there were at a moment, by id."""
        assert self.trials is not None
        return self.added[: moment.n_added] + self.trials[: moment.n_asked]

    def forget(self) -> None:
        """Keep only what the next lines can refer to, so that memory does not grow with the run."""
        self.trials, self.told, self.steps = None, None, []

    def take(self, line: Any, number: int) -> None:
        """Take in one line. Raises a ValueError or KeyError for anything that makes no sense."""
        event = read_as(dict, line, "content")["event"]
        if "after" in line:  # version 1
            self._tell_all({"ids": line["after"]})
        self._line = number
        if (handler := _HANDLERS.get(event) if type(event) is str else None) is not None:
            handler(self, line)
        elif line.get("skippable") is not True:
            raise ValueError(f"there is no event {event!r:.40}")

    def _step(self, kind: str, *trials: StoredTrial) -> None:
        self.search_outcome = None
        if self.steps and self.steps[-1].kind == kind:
            self.steps[-1].trials.extend(trials)
        else:
            self.steps.append(Step(kind, list(trials)))

    # Trials

    def _ask(self, line: Line, point: StoredPoint | None = None) -> None:
        if read_count(line["id"], "id") != self.n_asked:
            raise ValueError(f"trial {self.n_asked} should be next, not {line['id']}")
        if "seed" in line and not (self._has_settings or self.revision.problem.noisy):
            self._describe(dataclasses.replace(self.revision.problem, noisy=True))
        point, top = point or self._point(line), self.revision.problem.top
        trial = StoredTrial(self.n_asked, point, point, self.n_told)
        if "fit" in line:
            trial.fit = read_as(str, line["fit"], "fit")
        if "fixed" in line:
            trial.fixed = read_as(dict, line["fixed"], "fixed")
        if "seed" in line:
            trial.seed = read_count(line["seed"], "seed") % 2**63
        if top is not None:
            trial.fidelity = line["fidelity"]
            if not 0 < read_number(trial.fidelity, "fidelity") <= top:
                raise ValueError(f"its fidelity is not above 0 and at most {top}")
        for waiting in self._waiting[:_MOST_SKIPPED]:
            if self._is_same(waiting.point, point):
                self._waiting.remove(waiting)
                break
        self.pending[trial.id], self.n_asked, self.stop_reason = trial, trial.id + 1, None
        if self.trials is not None:
            self.trials.append(trial)
        self._step("ask", trial)

    def take_own_ask(self, line: Line) -> None:
        """Take in an "ask" that this process wrote, and whose point so needs no check."""
        self._ask(line, StoredPoint(line["params"], self.revision))

    def take_own_result(self, trial_id: int) -> None:
        """Take in a result that this process has told, after `forget`."""
        del self.pending[trial_id]
        self.n_told += 1

    def _is_same(self, earlier: StoredPoint, point: StoredPoint) -> bool:
        problem = point.revision.problem
        if earlier.revision.problem.space is problem.space:
            return bool(earlier.params == point.params)
        carried = carry(problem, earlier.params, False)
        return carried.counts and problem.space.to_json(carried.params) == point.params

    def _again(self, line: Line) -> None:
        for trial_id in read_as(list, line["ids"], "ids"):
            if (trial := self._awaited(trial_id)).state != RETRY:
                raise ValueError(f"trial {trial.id} was not to be tried again")
            trial.state, self.stop_reason = None, None
            trial.fit = read_as(str, line["fit"], "fit") if "fit" in line else None
            self._step("again", trial)

    def _claim(self, line: Line) -> None:
        for trial_id in read_as(list, line["ids"], "ids"):
            self._awaited(trial_id, stored=None).fit = read_as(str, line["fit"], "fit")

    def _part(self, line: Line) -> None:
        data = unspell(read_as(dict, line["data"], "data"))
        trial_id, part = self._asked(line["id"]), read_count(line["part"], "part")
        if (trial := self.pending.get(trial_id)) is not None:
            trial.parts = {**trial.parts, part: data}
            trial.part_lines = {**trial.part_lines, part: self._line}

    def _result(self, line: Line) -> None:
        trial = self._awaited(line["id"], stored="replaces" in line)
        trial.ran_under = self._fill(trial, line).revision.number
        if "held" not in line or not read_as(bool, line["held"], "held"):
            self._tell(trial)

    def _tell_all(self, line: Line) -> None:
        for trial_id in read_as(list, line["ids"], "ids"):
            self._tell(self._awaited(trial_id, stored=True))

    def _tell(self, trial: StoredTrial) -> None:
        del self.pending[trial.id]
        self.n_told += 1
        if self.told is not None:
            self.told.append(trial.id)
        self._step("tell", trial)

    # The user's own points

    def _enqueue(self, line: Line) -> None:
        point = self._point(line)
        self.enqueued.append(trial := StoredTrial(-1, point, point))
        self._waiting.append(trial)
        self._step("enqueue", trial)

    def _add(self, line: Line) -> None:
        point = self._point(line)
        trial = StoredTrial(FIRST_ADDED + len(self.added), point, point)
        trial.fidelity, trial.ran_under = self.revision.problem.top, self.revision.number
        if trial.fidelity is not None and "fidelity" in line:
            trial.fidelity = read_number(line["fidelity"], "fidelity")
        self._fill(trial, {key: item for key, item in line.items() if key != "params"})
        self.added.append(trial)
        if self.told is not None:
            self.told.append(trial.id)
        self._step("add", trial)

    # Changes to what came before

    def _revise(self, line: Line) -> None:
        problem = revisions.read_problem(revisions.as_written(line) or line, self._spaces)
        changes = [read_as(str, c, "changes") for c in read_as(list, line["changes"], "changes")]
        pairs = (read_as(list, pair, "missed") for pair in read_as(list, line["missed"], "missed"))
        self.missed = {self._any_id(i): read_number(amount, "missed") for i, amount in pairs}
        self._has_settings, self.stopped_under = True, None
        if not (changes and (self.n_asked or self.added)):
            self._describe(problem)
        else:
            new = Revision(problem, len(self.revisions), changes, self.n_told, self._line)
            self.revisions.append(new)
            self._superseded = []
        if changes:
            self._amend()
            for first in self.stored_at(self.now())[:1]:  # this shows damage to `previous_values`
                carry(problem, first.params, first.point.off_space)

    def _describe(self, problem: Any) -> None:
        """Say more of the latest revision, which keeps its number."""
        self._superseded.append(self.revision)
        for earlier in self._superseded:  # their results keep the goals that they were made with
            earlier.problem = dataclasses.replace(earlier.problem, program=problem.program)
        self.revisions[-1] = dataclasses.replace(self.revision, problem=problem)

    def _correct(self, line: Line) -> None:
        trial = self._finished(line["id"])
        if trial.id < 0 and trial.result is not None and not line.get("given"):
            self.replaced.setdefault(trial.id, trial.result)
        if line.get("withdrawn") is True:
            trial.result, trial.state = None, WITHDRAWN
        else:
            self._fill(trial, line)

    def _retry(self, line: Line) -> None:
        for trial_id in read_as(list, line["ids"], "ids"):
            trial = self.pending[trial_id] = self._finished(self._asked(trial_id))
            trial.result, trial.state, trial.fit = None, RETRY, None
            trial.parts = {k: p for k, p in trial.parts.items() if p.get("status") == "complete"}
            self.n_told, trial.n_retries = self.n_told - 1, trial.n_retries + 1
        assert self.told is not None
        self.told = [i for i in self.told if i not in self.pending]
        self.stop_reason, self.to_retry = None, []

    def _finished(self, data: Any) -> StoredTrial:
        """Return a trial or an added result that is to be changed."""
        trial_id = self._any_id(data)
        self._amend()
        assert self.trials is not None
        if (trial := self.pending.get(trial_id)) is not None:
            if trial.result is None:
                raise ValueError(f"trial {trial_id} has no result to change")
            self._tell(trial)
        trial = self.trials[trial_id] if trial_id >= 0 else self.added[trial_id - FIRST_ADDED]
        self.former += [dataclasses.replace(trial)] if trial.result is not None else []
        return trial

    def _amend(self) -> None:
        if self.trials is None:
            raise NeedsAllTrials
        self._step("amend")

    def _restart(self, line: Line) -> None:
        self.seed = read_count(line["seed"], "seed")
        for trial in [trial for trial in self.pending.values() if trial.result is not None]:
            self._tell(trial)
        if not self._has_settings:
            self._describe(revisions.with_arguments(self.revision.problem, line))
        self.start = self.now()
        if self.trials is not None:
            self.steps = []
        else:
            self._step("restart")

    # Notes

    def _stop(self, line: Line) -> None:
        reason, ids = line["reason"], read_as(list, line.get("retry", []), "retry")
        self.stop_reason = None if reason is None else read_as(str, reason, "reason")
        self.to_retry = list(map(self._asked, ids)) or self.to_retry
        self.stopped_under = read_as(str, line.get("constraints", ""), "constraints") or None

    def _note(self, line: Line) -> None:
        if line["name"] == "command" and not self._has_settings:
            self._describe(revisions.with_command(self.revision.problem, line["data"]))
        elif line["name"] == "search":
            self._asked(read_as(dict, line["data"], "data")["best"])
            self.search_outcome = line["data"]

    # Reading the keys

    def _point(self, line: Line, revision: Revision | None = None) -> StoredPoint:
        revision = revision or self.revisions[-1]
        if "off_space" not in line or line["event"] in ("ask", "enqueue"):
            return StoredPoint(revision.problem.space.check_json(line["params"]), revision)
        carry(revision.problem, read_as(dict, line["params"], "params"), True)
        return StoredPoint(line["params"], revision, True)

    def _fill(self, trial: StoredTrial, line: Line) -> StoredResult:
        """Give a trial the result of a line, with the point that was really run."""
        revision = self.revisions[-1]
        if "revision" in line:
            if (number := read_count(line["revision"], "revision")) >= len(self.revisions):
                raise ValueError(f"there is no revision {number}")
            revision = self.revisions[number]
        result = read_result(line, revision)
        names = result.more and _names(result.more)
        form = revision.problem.goals, repr(revision.problem.reported)
        if names and self._names.setdefault(form, names) != names:
            raise ValueError("its constraints or equalities have other names than before")
        if "params" in line:
            trial.point = self._point(line, revision)
            self.missed.pop(trial.id, None)
        if "missed" in line:
            self.missed[trial.id] = read_number(line["missed"], "missed")
        trial.result, trial.state = result, None
        return result

    def _asked(self, data: Any) -> int:
        if (trial_id := read_count(data, "id")) >= self.n_asked:
            raise ValueError(f"trial {trial_id} was never asked")
        return trial_id

    def _any_id(self, data: Any) -> int:
        if type(data) is not int or data >= 0:
            return self._asked(data)
        if -data > len(self.added):
            raise ValueError(f"there is no added result {data}")
        return own_id(data)

    def _awaited(self, data: Any, stored: bool | None = False) -> StoredTrial:
        """Return a trial that is not yet told, and whose result is `stored` or is not."""
        trial = self.pending.get(trial_id := self._asked(data))
        if trial is None or (stored is False and trial.result is not None):
            raise ValueError(f"trial {trial_id} has a result already")
        if stored and trial.result is None:
            raise ValueError(f"trial {trial_id} is told before it has a result")
        return trial


def _names(more: dict[str, Any]) -> dict[str, Any]:
    return {kind: more[kind].keys() | set() for kind in VECTORS if kind in more}


_MOST_SKIPPED = 100  # enqueued points that were passed over, as repeats or as infeasible

_HANDLERS: dict[str, Any] = {
    "ask": Events._ask,
    "again": Events._again,
    "claim": Events._claim,
    "part": Events._part,
    "result": Events._result,
    "tell": Events._tell_all,
    "enqueue": Events._enqueue,
    "add": Events._add,
    "revise": Events._revise,
    "correct": Events._correct,
    "retry": Events._retry,
    "restart": Events._restart,
    "stop": Events._stop,
    "note": Events._note,
}
