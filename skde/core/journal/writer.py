"""A journal open for writing."""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from skde._version import __version__
from skde.core.journal.file import AppendOnlyFile, JournalError, check_path
from skde.core.journal.lines import FORMAT, VERSION, Contents, StoredTrial, dump, parse, spell
from skde.core.trial import Trial
from skde.execution.protocols import Result
from skde.space import Space


class Journal:
    """Locks and reads the file, refuses one from another problem, and appends to it.

    Attributes
    ----------
    contents : Contents
        What the file held when it was opened, until `forget`.
    """

    def __init__(
        self, path: Any, space: Space, maximize: bool, problem: Mapping[str, Any] | None
    ) -> None:
        self.space = space
        self._direction = "maximize" if maximize else "minimize"
        digest = hashlib.sha256(_canonical(space.describe()).encode()).hexdigest()
        self._fingerprint = {"space": digest, "direction": self._direction, **(problem or {})}
        self._file = AppendOnlyFile(check_path(path, "journal"))
        self._backlog = ""  # lines that go out with the next write
        self._after: list[int] = []  # held results told since the last line
        try:
            text = self._file.read()
            self.contents = parse(text, self._file.path)
            self._check_problem()
        except BaseException:
            self.close()
            raise
        self._file.keep(text[: self.contents.length])
        self._held = dict(self.contents.untold)
        self._unclaimed = Counter(
            _canonical(_given_line(given))
            for event, given in self.contents.events
            if event in ("enqueue", "add")
        )

    def _check_problem(self) -> None:
        if self.contents.header is None:
            return
        ours, theirs = json.loads(dump(self._fingerprint)), self.contents.header["fingerprint"]
        changed = [key for key in {**ours, **theirs} if ours.get(key) != theirs.get(key)]
        if changed:
            raise JournalError(
                f"The journal {self._file.path} is from another problem. What differs: "
                f"{', '.join(changed)}. Give this run another path, or restore what has changed."
            )

    @property
    def trials(self) -> dict[int, StoredTrial]:
        """The trials of earlier runs, by id."""
        return self.contents.trials

    @property
    def told(self) -> list[int]:
        """The ids of the results that earlier runs told, in that order."""
        return self.contents.told

    def begin(self, algorithm: dict[str, Any], seed: int) -> None:
        """Write the header of a new journal."""
        header = {
            "format": FORMAT,
            "version": VERSION,
            "skde": __version__,
            "algorithm": algorithm,
            "seed": seed,
            "space": self.space.describe(),
            "fingerprint": self._fingerprint,
        }
        self._write([header], sync=True)

    def restart(self, algorithm: dict[str, Any], seed: int) -> None:
        """Mark all that is stored as known results, once this run has anything to write."""
        self._held.clear()
        line = {"event": "restart", "skde": __version__, "algorithm": algorithm, "seed": seed}
        self._backlog = dump(line)

    def asked(self, trials: Iterable[Trial]) -> None:
        """Write trials that were handed out. If that fails, they go out with the next write."""
        to_json = self.space.to_json
        lines = [{"event": "ask", "id": t.id, "params": to_json(t.params)} for t in trials]
        if lines:
            self._backlog += self._text(lines)
            self._after = []
            self._write([], sync=False)

    def telling(self, ids: Sequence[int], values: Any, violations: Any) -> None:
        """Write results that are about to be told, unless they are stored already."""
        lines, after = [], list(self._after)
        for i, trial_id in enumerate(ids):
            if trial_id in self._held:
                after.append(trial_id)
                continue
            violation = 0.0 if violations is None else float(violations[i])
            line = self._result_line(trial_id, float(values[i]), violation)
            lines.append(line | {"after": after} if after else line)
            after = []
        if lines:
            self._file.append(self._backlog + "".join(map(dump, lines)), sync=True)
            self._backlog = ""
        self._after = after
        for trial_id in ids:
            self._held.pop(trial_id, None)

    def store(self, results: Sequence[Result]) -> None:
        """Write results as they arrive, ahead of their turn to be told."""
        lines = [
            self._result_line(trial_id, value, 0.0) | {"held": True, **spell(dict(details))}
            for trial_id, value, details in results
        ]
        # Only an ask depends on what was told before it, so these lines carry no "after".
        self._file.append(self._backlog + "".join(map(dump, lines)), sync=True)
        self._backlog = ""
        self._held.update((result.trial_id, result.value) for result in results)

    def store_part(self, trial_id: int, part: int, data: dict[str, Any]) -> None:
        """Write a finished part of a trial, such as one fold."""
        line = {"event": "part", "id": int(trial_id), "part": int(part), "data": spell(data)}
        self._file.append(self._backlog + dump(line), sync=True)
        self._backlog = ""

    def untold(self) -> Mapping[int, float]:
        """Return the stored values of trials that are still pending."""
        return dict(self._held)

    def give(self, given: StoredTrial) -> bool:
        """Write one of the user's points. False if an earlier run of the program already has."""
        line = _given_line(given)
        key = _canonical(line)
        if self._unclaimed[key]:
            self._unclaimed[key] -= 1
            return False
        self._write([line], sync=True)
        return True

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Keep other optimizers of this process out, and release the file afterwards."""
        self._file.busy = True
        try:
            yield
        finally:
            self._file.busy = False
            self.forget()
            self.close()

    def forget(self) -> None:
        """Free the memory that `contents` takes."""
        self.contents = Contents()

    def rest(self) -> None:
        """Release the file until the next write, unless a fit is using it."""
        if not self._file.busy:
            self.close()

    def close(self) -> None:
        """Release the file until the next write."""
        self._file.close()

    def _result_line(self, trial_id: int, value: float, violation: float) -> dict[str, Any]:
        worst = -math.inf if self._direction == "maximize" else math.inf
        failed = math.isnan(value) or value == worst or not violation < math.inf
        line = {"event": "result", "id": int(trial_id), "value": spell(value)}
        if violation:
            line["violation"] = spell(violation)
        return line | {"status": "failed" if failed else "complete"}

    def _text(self, lines: list[dict[str, Any]]) -> str:
        if lines and self._after:
            lines[0] = lines[0] | {"after": self._after}
        return "".join(map(dump, lines))

    def _write(self, lines: list[dict[str, Any]], sync: bool) -> None:
        self._file.append(self._backlog + self._text(lines), sync)
        self._backlog, self._after = "", []


def _given_line(given: StoredTrial) -> dict[str, Any]:
    if given.value is None:
        return {"event": "enqueue", "params": given.params}
    numbers = spell({"value": given.value, "violation": given.violation})
    return {"event": "add", "params": given.params, **numbers}


def _canonical(data: Any) -> str:
    return json.dumps(data, sort_keys=True, separators=(",", ":"))
