"""A run's journal, which it may share with other processes.

Writers take turns: lock, read what is new, append, unlock.
"""

import contextlib
import io
import os
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from json.encoder import encode_basestring_ascii as quoted
from typing import Any, BinaryIO, Self

from skde._version import __version__
from skde.journal import locks
from skde.journal.contents import read_events
from skde.journal.events import Events, NeedsAllTrials
from skde.journal.file import check_path
from skde.journal.format import FORMAT, VERSION, JournalError, digest, dump, spell
from skde.journal.reader import Reader
from skde.journal.revisions import Line, problem_keys
from skde.journal.stored import StoredTrial
from skde.problem.definition import Problem
from skde.results.trials import own_id
from skde.space import Space

_FLAGS = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)


class Journal:
    """Reads the file and appends to it. Reading creates nothing. A ``with`` block is one turn.

    Attributes
    ----------
    outdated : bool
        Whether the run must be built anew: others have changed earlier trials, or have overtaken
        lines that waited to be written.
    revision_was_dropped : bool
        Whether the header or a revision was among those lines.
    shared : bool
        Whether another writer has been seen since the file was opened.
    fit : str or None
        The name of this process's running fit.
    """

    def __init__(self, path: Any, space: Space) -> None:
        self.path = check_path(path, "journal")
        self.outdated = self.shared = self.revision_was_dropped = False
        self.fit: str | None = None
        self._name, self._spaces = str(self.path), {digest(space.describe()): space}
        self._reader = Reader(self.path, self._spaces)
        self._backlog: list[Line] = []  # lines that go out with the next write
        self._handle: Any = None  # during our turn
        self._depth = self._lock = 0

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_handle": None, "_depth": 0, "fit": None}

    # Reading

    @property
    def events(self) -> Events | None:
        """The state that the file has led to; None while it is empty."""
        return self._reader.events

    def read_all(self) -> Events | None:
        """Forget what was read and what waits to be written, and read the whole file."""
        self._reader, self._backlog, self.outdated = Reader(self.path, self._spaces), [], False
        if self.path.exists():
            with open(self.path, "rb", buffering=0) as handle:
                self._reader.read(handle)
        return self.events

    def contents(self, own_space: bool = True) -> Events | None:
        """Return all that the file holds, and leave our own place in it as it is."""
        spaces = self._spaces if own_space else None
        return read_events(self.path, spaces) if self.path.exists() else None

    @property
    def size(self) -> int:
        """The length of the file in bytes."""
        return self.path.stat().st_size if self.path.exists() else 0

    @property
    def pending(self) -> Mapping[int, StoredTrial]:
        """The trials that are asked and not told. Some may have a stored result."""
        events = self._reader.events
        return {} if events is None else events.pending

    def has_result(self, trial_id: int) -> bool:
        """Whether the file holds a result for a trial."""
        events = self._reader.events
        if events is None or not 0 <= trial_id < events.n_asked:
            return False
        return trial_id not in events.pending or events.pending[trial_id].result is not None

    # Sharing

    def __enter__(self) -> Self:
        """Keep other writers out, having read what they wrote."""
        self._depth += 1
        if self._depth == 1:
            self._lock = -1
            try:
                self._lock = locks.begin_turn(self._name)
                self._handle = io.FileIO(os.open(self._name, _FLAGS, 0o666), "r+")
                if self._reader.file.has_grown(self._handle):
                    self._read_on(self._handle)
            except BaseException:
                self.__exit__()
                raise
        return self

    def __exit__(self, *_: Any) -> None:
        self._depth -= 1
        if not self._depth:
            handle, self._handle = self._handle, None
            try:
                if handle is not None:
                    handle.close()
                    if self._reader.events is None and not self.size:  # nothing came of the turn
                        with contextlib.suppress(OSError):
                            self.path.unlink()
            finally:
                if self._lock >= 0:
                    locks.release(self._lock)

    def _read_on(self, handle: BinaryIO) -> None:
        n_lines, outdated = self._reader.file.n_lines, self.outdated or bool(self._backlog)
        try:
            self._reader.read(handle)
        except NeedsAllTrials:
            outdated = True
            self.read_all()
        finally:
            if self._reader.file.n_lines != n_lines:
                self.revision_was_dropped = any("fingerprint" in line for line in self._backlog)
                self.shared, self.outdated, self._backlog = True, outdated, []

    @contextlib.contextmanager
    def running_fit(self, exclusive: bool) -> Iterator[None]:
        """Mark the trials asked meanwhile as ours to evaluate. If `exclusive`, refuse to share."""
        with contextlib.ExitStack() as stack:
            with self:
                with locks.without_older_writer(self.path):
                    pass
                if exclusive and locks.running_fits(self.path, in_turn=True):
                    raise JournalError(
                        f"The journal {self.path} is in use by a running search, and two cannot "
                        "share one. To look at it meanwhile, use read_journal."
                    )
                self.fit = stack.enter_context(locks.running_fit(self.path))
            try:
                yield
            finally:
                self.fit = None

    def taken(self) -> set[int]:
        """Return the pending trials that another running fit has in hand."""
        others = locks.running_fits(self.path, self._handle is not None) - {self.fit}
        return {trial.id for trial in self.pending.values() if trial.fit in others}

    # Lines that wait for the first that this run writes, so that looking changes nothing

    def begin(self, problem: Problem, algorithm: Line, seed: int) -> None:
        """Start a new journal."""
        run = {"skde": __version__, "algorithm": algorithm, "seed": seed}
        self._backlog.append({"format": FORMAT, "version": VERSION, **run, **problem_keys(problem)})

    def revise(self, problem: Problem, changes: list[str], missed: Mapping[int, float]) -> None:
        """Record the problem as it now stands, with what points miss its cheap constraints by."""
        pairs = [[own_id(trial_id), spell(amount)] for trial_id, amount in missed.items()]
        line = {"event": "revise", "changes": changes, **problem_keys(problem), "missed": pairs}
        self._backlog.append(line)

    def restart(self, algorithm: Line, seed: int) -> None:
        """Mark all that is stored as known results."""
        line = {"event": "restart", "skde": __version__, "algorithm": algorithm, "seed": seed}
        self._backlog.append(line)

    def tell_later(self, ids: list[int]) -> None:
        """Mark stored results as told."""
        self._backlog.append({"event": "tell", "ids": ids})

    @property
    def revision_waits(self) -> bool:
        """Whether a change of the problem is yet to be written."""
        return any(line.get("changes") for line in self._backlog)

    # Writing

    def asked(
        self, trials: Iterable[Any], space: Space, with_seeds: bool, fixed: Line | None = None
    ) -> None:
        """Write trials that were handed out. If that fails, they go out with the next write."""
        fit, pending = {} if self.fit is None else {"fit": self.fit}, self.pending
        n_waiting = len(self._backlog)
        for trial in trials:
            if trial.id in pending:
                self._backlog.append({"event": "again", "ids": [trial.id], **fit})
                continue
            line = {"event": "ask", "id": trial.id, "params": space.to_json(trial.params)}
            if trial.fidelity is not None:
                line["fidelity"] = trial.fidelity
            if with_seeds:
                line["seed"] = trial.seed
            if fixed:
                line["fixed"] = fixed
            self._backlog.append(line | fit)
        if len(self._backlog) > n_waiting:
            self.write([], sync=False)

    def claim(self, ids: Sequence[int]) -> None:
        """Mark pending trials as ours to evaluate."""
        if ids := [i for i in ids if i in self.pending]:
            self.write([{"event": "claim", "skippable": True, "fit": self.fit, "ids": ids}], False)

    def store(
        self, ids: Sequence[int], keys: Sequence[Line], held: bool, changed: Container[int]
    ) -> None:
        """Write results that are told now, or `held` until their turn. `keys` are theirs.

        Of those that the file has already, only the telling is written, unless they `changed`.
        """
        with self:
            lines: list[Line] = []
            for trial_id, own in zip(map(int, ids), keys, strict=True):
                if not self.has_result(trial_id):
                    lines.append({"event": "result", "id": trial_id, **own})
                    if held:
                        lines[-1]["held"] = True
                elif held or trial_id not in self.pending:
                    continue
                elif trial_id in changed:
                    lines.append({"event": "result", "id": trial_id, **own, "replaces": True})
                elif lines and lines[-1]["event"] == "tell":
                    lines[-1]["ids"].append(trial_id)
                else:
                    lines.append({"event": "tell", "ids": [trial_id]})
            if lines:
                self.write(lines, sync=True)

    @property
    def is_quiet(self) -> bool:
        """Whether no other writer was seen, no line waits, and the file has today's version."""
        events = self._reader.events
        return (
            events is not None and events.version == VERSION and not (self.shared or self._backlog)
        )

    def store_number(self, trial_id: int, value: float, call: Any) -> None:
        """Like `store`, for one finite number that is told now, in a turn that `is_quiet`.

        `call` is None, or holds when it started and finished, and a note with only its worker.
        """
        text = f'{{"event":"result","id":{trial_id},"value":{float(value)!r},"status":"complete"'
        if call is not None:
            text += f',"started":{call[0]!r},"finished":{call[1]!r},"worker":'
            text += quoted(call[2][0]["worker"])
        self._reader.file.append(self._handle, [text + "}\n"], sync=True)
        self._reader.events.take_own_result(trial_id)  # type: ignore[union-attr]

    def store_part(self, trial_id: int, part: int, data: Line) -> None:
        """Write a finished part of a trial, such as one fold."""
        line = {"event": "part", "id": int(trial_id), "part": int(part), "data": spell(data)}
        self.write([line], sync=True)

    def write_note(self, line: Line) -> None:
        """Append a skippable line. The lines that wait go on waiting."""
        backlog, self._backlog = self._backlog, []
        try:
            self.write([line], sync=False)
        finally:
            self._backlog = backlog

    def write(self, lines: list[Line], sync: bool) -> None:
        """Append the lines that wait, and then these."""
        with self:
            reader, lines = self._reader, self._backlog + lines
            texts, events = list(map(dump, lines)), reader.events
            if events is not None and events.version == VERSION:
                reader.file.append(self._handle, texts, sync)
            else:  # once the header has today's version, older releases keep away by themselves
                with locks.without_older_writer(self.path):
                    if events is not None:
                        reader.file.upgrade(self._handle)
                        events.version = VERSION
                    reader.file.append(self._handle, texts, sync)
            self._backlog = []
            self._take_own(lines)

    def _take_own(self, lines: list[Line]) -> None:
        """Take in lines that were just written. They are no news to the run."""
        reader, first = self._reader, self._reader.file.n_lines - len(lines) + 1
        news = [] if reader.events is None else reader.events.steps
        if reader.events is not None:
            reader.events.steps = []
        try:
            for number, line in enumerate(lines, first):
                if reader.events is not None and line["event"] == "ask":
                    reader.events.take_own_ask(line)
                else:
                    reader.take(line, number)
        except NeedsAllTrials:
            self.read_all()
        if self.events is not None:
            self.events.forget()
            self.events.steps = news
