"""Recognizes the calls of `enqueue` and `add_result` that an earlier run of a program has made."""

import warnings
from collections import defaultdict

from skde.journal.events import Events
from skde.journal.format import canonical, spell
from skde.journal.judging import known_point
from skde.journal.stored import StoredResult, StoredTrial
from skde.problem.definition import KnownPoint, Problem
from skde.problem.identity import point_keys
from skde.results.trials import own_id


class GivenBefore:
    """Matches each call with one stored line, which no other call can then claim."""

    def __init__(self) -> None:
        self._claimed: set[tuple[str, int]] = set()  # each with its place in the journal's list
        self._events: Events | None = None
        self._is_reviewed = False

    def _at(self, kind: str, events: Events | None, problem: Problem, key: bytes) -> list[int]:
        """Return the places of the unclaimed lines of a kind at a point."""
        if events is None:
            return []
        if events is not self._events:
            self._events, self._n_indexed = events, {"enqueued": 0, "added": 0}
            self._index: dict[tuple[str, bytes], list[int]] = defaultdict(list)
        stored = getattr(events, kind)
        for i in range(self._n_indexed[kind], len(stored)):
            self._index[kind, _key(problem, known_point(problem, stored[i].asked))].append(i)
        self._n_indexed[kind] = len(stored)
        return [i for i in self._index.get((kind, key), ()) if (kind, i) not in self._claimed]

    def claim(
        self,
        events: Events | None,
        problem: Problem,
        point: KnownPoint,
        result: StoredResult | None,
    ) -> bool:
        """Claim a line with this point and result, and return whether there is one."""
        kind = "enqueued" if result is None else "added"
        for i in self._at(kind, events, problem, _key(problem, point)):
            assert events is not None
            if result is None or _text(result) in _texts(events, events.added[i]):
                self._claimed.add((kind, i))
                return True
        return False

    def claim_edited(
        self, events: Events | None, problem: Problem, point: KnownPoint
    ) -> int | None:
        """Claim an added result at this point, and return its id. Under noise, it is another."""
        found = [] if problem.noisy else self._at("added", events, problem, _key(problem, point))
        if not found or events is None:
            return None
        self._claimed.add(("added", found[0]))
        return events.added[found[0]].id

    def review(self, events: Events | None, problem: Problem) -> None:
        """Warn once of a stored result that looks like an earlier form of one of the program's."""
        if self._is_reviewed or events is None:
            return
        self._is_reviewed = True
        last = max((i for kind, i in self._claimed if kind == "added"), default=0)
        later: set[bytes | str] = set()  # the points and results of the program's own lines
        for i in range(last, -1, -1) if last else ():
            if (trial := events.added[i]).result is None:
                continue
            marks = {_text(trial.result), _key(problem, known_point(problem, trial.point))}
            if ("added", i) in self._claimed:
                later |= marks  # type: ignore[arg-type]
            elif marks & later:
                message = (
                    f"The journal also holds the added result {trial.value} at {trial.params}, "
                    "which this program has not added. If it was a mistake, withdraw it with "
                    f"correct({own_id(trial.id)}, None)."
                )
                warnings.warn(message, stacklevel=2)
                return


def _key(problem: Problem, point: KnownPoint) -> bytes:
    return point_keys(problem.space, point.x[None])[0] if point.counts else b""


def _text(result: StoredResult) -> str:
    return canonical(spell([result.value, result.more, result.note.get("info")]))


def _texts(events: Events, trial: StoredTrial) -> list[str]:
    """Return an added result as it stands, and as it was before a correction by hand."""
    return [_text(each) for each in (trial.result, events.replaced.get(trial.id)) if each]
